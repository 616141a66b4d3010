package stats

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/platform"
)

const (
	// MaxIncidents is how many incidents a [Trace] keeps.
	MaxIncidents = 64

	// An incident keeps so many spans, some of them from after its first miss.
	incidentSpans, spansAfter = 64, 16
)

// An Incident is a run of periods that one graph lost to one cause.
type Incident struct {
	ID              int64     // counts from 1
	Number          int64     // of its first release
	Start, Last     time.Time // that release, and when the latest loss was counted
	First           Miss      // its first late period, or while there is none its first skip
	Worst           time.Duration
	Missed, Skipped int64
	Spans           []Span // oldest first
}

type incident struct {
	Incident
	newer   int    // how many incidents its graph has had since
	through uint64 // its spans are those up to this count; 0 once they are copied
}

// incidents is the part of a [Trace] that keeps them.
type incidents struct {
	due atomic.Uint64 // the least of the slots' through; 0 if none

	mu     platform.Mutex
	slots  [MaxIncidents]incident
	spans  []Span // the memory of theirs
	lastID int64
}

// lose adds lost periods to the incident with the given ID, or to a new one if that is gone or has
// another cause, and returns the ID. With no periods, m tells how the latest has ended.
func (t *Trace) lose(id int64, m *Miss, missed, skipped int64) int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	in := t.findLocked(id)
	switch {
	case in != nil && missed+skipped == 0:
		if in.First.Number == m.Number {
			in.First = *m
			t.wantSpansLocked(in)
		}
	case missed+skipped == 0:
		return 0
	case in == nil || in.First.Cause != m.Cause:
		in = t.openLocked(m)
	}
	if in.Missed == 0 && missed > 0 {
		in.First = *m
	}
	in.Last, in.Worst = m.Time, max(in.Worst, m.Late)
	in.Missed, in.Skipped = in.Missed+missed, in.Skipped+skipped
	return in.ID
}

func (t *Trace) findLocked(id int64) *incident {
	for i := range t.slots {
		if id != 0 && t.slots[i].ID == id {
			return &t.slots[i]
		}
	}
	return nil
}

func (t *Trace) openLocked(m *Miss) *incident {
	for i := range t.slots {
		if in := &t.slots[i]; in.ID != 0 && in.First.Blamed.GraphID == m.Blamed.GraphID {
			in.newer++
		}
	}
	t.lastID++
	i := t.victimLocked(m.Time)
	room := len(t.spans) / MaxIncidents
	t.slots[i] = incident{Incident: Incident{ID: t.lastID, Number: m.Number, Start: m.Release, First: *m, Spans: t.spans[i*room : i*room : (i+1)*room]}}
	t.wantSpansLocked(&t.slots[i])
	return &t.slots[i]
}

// victimLocked returns the slot for a new incident. A flood displaces itself, whether it is one
// graph's or that of many at once.
func (t *Trace) victimLocked(now time.Time) int {
	const atOnce = time.Second
	if t.lastID <= MaxIncidents {
		return int(t.lastID - 1)
	}
	stalest, firstRecent, recent := 0, -1, 0
	for i := range t.slots {
		in, worst := &t.slots[i], &t.slots[stalest]
		if cmp.Or(cmp.Compare(in.newer, worst.newer), cmp.Compare(worst.ID, in.ID)) > 0 {
			stalest = i
		}
		if now.Sub(in.First.Time) < atOnce {
			recent++
			if firstRecent < 0 || in.ID < t.slots[firstRecent].ID {
				firstRecent = i
			}
		}
	}
	if t.slots[stalest].newer == 0 && recent > MaxIncidents/2 {
		return firstRecent
	}
	return stalest
}

// wantSpansLocked has the spans copied when some more have come, unless that would push the miss out of a short trace.
func (t *Trace) wantSpansLocked(in *incident) {
	if len(t.ring) > 0 {
		in.through = t.total.Load() + uint64(min(spansAfter, len(t.ring)/4))
		t.due.Store(min(cmp.Or(t.due.Load(), in.through), in.through))
	}
}

// copySpans gives their spans to the incidents that have waited for no more than total.
func (t *Trace) copySpans(total uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	var due uint64
	for i := range t.slots {
		switch in := &t.slots[i]; {
		case in.through > total:
			due = min(cmp.Or(due, in.through), in.through)
		case in.through != 0:
			in.Spans, in.through = t.fill(in.Spans[:0], in.through), 0
		}
	}
	t.due.Store(due)
}

// fill appends as many spans as there is room for, up to the given total.
func (t *Trace) fill(spans []Span, total uint64) []Span {
	t.each(total, cap(spans), func(s Span) bool {
		spans = append(spans, s)
		return true
	})
	return spans
}

// Incidents returns those that are kept, the oldest first.
func (t *Trace) Incidents() []Incident {
	var all []Incident
	for i := range t.slots { // one at a time, since executors wait for the lock
		spans := make([]Span, 0, len(t.spans)/MaxIncidents)
		t.mu.Lock()
		in := &t.slots[i]
		kept := in.Incident
		if in.through != 0 {
			kept.Spans = t.fill(spans, min(in.through, t.total.Load()))
		} else {
			kept.Spans = append(spans, in.Spans...)
		}
		t.mu.Unlock()
		if kept.ID == 0 {
			break
		}
		all = append(all, kept)
	}
	slices.SortFunc(all, func(a, b Incident) int { return cmp.Compare(a.ID, b.ID) })
	return all
}
