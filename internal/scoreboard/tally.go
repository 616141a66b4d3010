package main

import (
	"math"
	"math/bits"
	"sync"
	"sync/atomic"
	"time"
)

// A window is the part of a trial that counts.
type window struct{ start, end time.Time }

func (w *window) holds(t time.Time) bool { return !t.Before(w.start) && t.Before(w.end) }

// A tally judges the periods of some streams by the benchmark's own clock.
type tally struct {
	window   *window
	due, ran atomic.Int64
	kept     atomic.Int64
	lateness histogram

	mu      sync.Mutex
	streams []*stream
}

// record counts one event that was due at the given time and has just happened. It is for loads
// that have no period. It is lost if it is later than limit.
func (t *tally) record(due time.Time, limit time.Duration) { t.recordAt(due, time.Now(), limit) }

// recordAt is record for an event that happened at the given time.
func (t *tally) recordAt(due, at time.Time, limit time.Duration) {
	if !t.window.holds(due) {
		return
	}
	t.due.Add(1)
	t.ran.Add(1)
	t.lateness.add(at.Sub(due))
	if at.Sub(due) <= limit {
		t.kept.Add(1)
	}
}

// drop counts a lost event, whose lateness is taken up to the given time.
func (t *tally) drop(due, until time.Time) {
	if t.window.holds(due) {
		t.due.Add(1)
		t.lateness.add(until.Sub(due))
	}
}

// stream adds a stream that owes a period in every period of the window, whether it runs or not.
func (t *tally) stream(period time.Duration) *stream {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := &stream{tally: t, period: period}
	t.streams = append(t.streams, s)
	return s
}

// settle counts the periods that had not run by now.
func (t *tally) settle(now time.Time) {
	for _, s := range t.streams {
		if s.last.IsZero() {
			s.last = t.window.start.Add(-s.period)
		}
		for due := s.last.Add(s.period); due.Before(t.window.end); due = due.Add(s.period) {
			t.drop(due, now)
		}
	}
}

func (t *tally) percentLost() float64 {
	return 100 * float64(t.due.Load()-t.kept.Load()) / float64(t.due.Load())
}

// A stream is one periodic activity. One goroutine at a time may use it.
type stream struct {
	tally  *tally
	period time.Duration
	last   time.Time // the latest release that ran
}

// done says that the period with the given release has just ended. It is lost if the next one is
// already due. The periods that it passed over are lost too, and were late until now.
func (s *stream) done(release time.Time) { s.doneAt(release, time.Now()) }

// doneAt is done for a period that ended at the given time.
func (s *stream) doneAt(release, at time.Time) {
	since := s.tally.window.start
	if !s.last.IsZero() {
		since = s.last.Add(s.period / 2)
		if release.Before(since) {
			return // a period counts once
		}
	}
	for due := release.Add(-s.period); !due.Before(since); due = due.Add(-s.period) {
		s.tally.drop(due, at)
	}
	s.last = release
	s.tally.recordAt(release, at, s.period)
}

// A histogram counts durations to within 2 %, without allocating.
type histogram [64 * perOctave]atomic.Int64

const (
	octaveBits = 5
	perOctave  = 1 << octaveBits
)

func (h *histogram) add(d time.Duration) {
	n := uint64(max(d, 0))
	shift := max(0, bits.Len64(n)-1-octaveBits)
	h[shift*perOctave+int(n>>shift)].Add(1)
}

func (h *histogram) quantile(q float64) time.Duration {
	var total int64
	for i := range h {
		total += h[i].Load()
	}
	left := int64(math.Ceil(q * float64(total)))
	for i := range h {
		left -= h[i].Load()
		if left <= 0 {
			shift := max(0, i/perOctave-1)
			return time.Duration(i-shift*perOctave)<<shift + 1<<shift/2
		}
	}
	return 0
}
