package stats

import (
	"iter"
	"math"
	"time"

	"github.com/goirs/go-irs/internal/cause"
	"github.com/goirs/go-irs/internal/platform"
)

// A Trace keeps the latest runs of tasks in a ring, and the latest incidents.
type Trace struct {
	origin time.Time

	mu    platform.Mutex
	ring  []Span
	total uint64 // ever added
	incidents
}

// A Span is a run in a [Trace].
type Span struct {
	*Label
	Resource *Resource
	Release  time.Duration // from the trace's origin

	Ready, Began, Ended, Due time.Duration // from the release
	Used                     time.Duration
	Backlog                  int32
	Merged, Dropped, Queued  int32 // the period's, on the first of its spans
	Failed                   bool
	Blamed                   bool        // for a missed period
	Cause                    cause.Cause // of that miss
}

// NewTrace returns a trace of so many spans, whose releases count from origin.
func NewTrace(spans int, origin time.Time) *Trace {
	t := &Trace{origin: origin, ring: make([]Span, spans)}
	t.spans = make([]Span, MaxIncidents*min(spans, incidentSpans))
	return t
}

// add keeps the runs of a period.
func (t *Trace) add(p *Period) {
	if len(t.ring) == 0 {
		return
	}
	release := p.Release.Sub(t.origin)
	t.mu.Lock()
	next := int(t.total % uint64(len(t.ring)))
	first := true
	for i := range p.Runs {
		if r := &p.Runs[i]; r.Ran {
			s := &t.ring[next]
			*s = Span{
				Label: r.Label, Resource: r.Resource, Release: release,
				Ready: r.Ready, Began: r.Began, Ended: r.Ended, Due: r.Due, Used: r.Used,
				Backlog: int32(r.Backlog), Failed: r.Failed, Blamed: i == p.Blamed, Cause: p.Cause,
			}
			if first {
				s.Merged, s.Dropped, s.Queued, first = clip(p.Merged), clip(p.Dropped), clip(int64(p.Queued)), false
			}
			t.total, next = t.total+1, next+1
			if next == len(t.ring) {
				next = 0
			}
			if t.due != 0 && t.total >= t.due {
				t.copySpansLocked()
			}
		}
	}
	t.mu.Unlock()
}

func clip(n int64) int32 { return int32(min(n, math.MaxInt32)) }

// Latest yields the last n spans, or all that are kept, the oldest first.
func (t *Trace) Latest(n int) iter.Seq[Span] {
	return func(yield func(Span) bool) {
		if n <= 0 {
			return
		}
		size := uint64(len(t.ring))
		t.mu.Lock()
		end := t.total
		t.mu.Unlock()

		// Executors wait while the ring is locked, so it is copied a piece at a time.
		var piece [128]Span
		for next := end - min(end, size, uint64(n)); next < end; {
			copied := 0
			t.mu.Lock()
			for next = max(next, t.total-min(t.total, size)); next < end && copied < len(piece); next, copied = next+1, copied+1 {
				piece[copied] = t.ring[next%size]
			}
			t.mu.Unlock()
			for _, span := range piece[:copied] {
				if !yield(span) {
					return
				}
			}
		}
	}
}
