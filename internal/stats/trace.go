package stats

import (
	"iter"
	"math"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/cause"
	"github.com/goirs/go-irs/internal/platform"
)

// A Trace keeps the latest runs of tasks in a ring, and the latest incidents.
type Trace struct {
	origin time.Time

	ring  []place
	total atomic.Uint64 // spans ever added
	incidents
}

// A place holds a span. Each has a lock of its own, so that cores do not wait for each other.
type place struct {
	mu    platform.Mutex
	count uint32 // the trace's total with this span, as far as it fits
	span  Span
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
	t := &Trace{origin: origin, ring: make([]place, spans)}
	t.spans = make([]Span, MaxIncidents*min(spans, incidentSpans))
	return t
}

// add keeps the runs of a period.
func (t *Trace) add(p *Period) {
	if len(t.ring) == 0 {
		return
	}
	var ran uint64
	for i := range p.Runs {
		if p.Runs[i].Ran {
			ran++
		}
	}
	total := t.total.Add(ran)
	next := total - ran
	s := Span{Release: p.Release.Sub(t.origin), Cause: p.Cause, Merged: clip(p.Merged), Dropped: clip(p.Dropped), Queued: clip(int64(p.Queued))}
	for i := range p.Runs {
		if r := &p.Runs[i]; r.Ran {
			s.Label, s.Resource, s.Ready, s.Began, s.Ended, s.Due, s.Used = r.Label, r.Resource, r.Ready, r.Began, r.Ended, r.Due, r.Used
			s.Backlog, s.Failed, s.Blamed = int32(r.Backlog), r.Failed, i == p.Blamed
			at := &t.ring[next%uint64(len(t.ring))]
			next++
			at.mu.Lock()
			at.count, at.span = uint32(next), s
			at.mu.Unlock()
			s.Merged, s.Dropped, s.Queued = 0, 0, 0
		}
	}
	if due := t.due.Load(); due != 0 && total >= due {
		t.copySpans(total)
	}
}

func clip(n int64) int32 { return int32(min(n, math.MaxInt32)) }

// Latest yields the last n spans, or all that are kept, the oldest first.
func (t *Trace) Latest(n int) iter.Seq[Span] {
	return func(yield func(Span) bool) { t.each(t.total.Load(), n, yield) }
}

// each yields up to n spans that end where the total was the given one. It leaves out those that
// have been overwritten, or are yet to be written.
func (t *Trace) each(total uint64, n int, yield func(Span) bool) {
	for next := total - min(total, uint64(min(max(0, n), len(t.ring)))); next < total; next++ {
		at := &t.ring[next%uint64(len(t.ring))]
		at.mu.Lock()
		count, span := at.count, at.span
		at.mu.Unlock()
		if count == uint32(next+1) && !yield(span) {
			return
		}
	}
}
