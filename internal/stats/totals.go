package stats

import (
	"math/bits"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/cause"
)

const (
	firstBound = 64 * time.Microsecond
	bounds     = 18 // each twice the last, up to 8.4 s
)

// Totals counts the periods of many graphs, closed ones included. No count ever falls.
// The zero Totals is ready.
type Totals struct {
	periods       atomic.Int64
	response, age sharedHistogram

	merged, dropped, failed atomic.Int64
	missedBy, skippedBy     [cause.Count]atomic.Int64
}

// A Total is a reading of [Totals].
type Total struct {
	Periods, Merged, Dropped, Failed int64
	MissedBy, SkippedBy              cause.Counts

	Response, Age Histogram
}

// A Histogram counts durations up to each bound, and beyond the last.
type Histogram struct {
	Bounds []time.Duration
	Counts []int64
	Sum    time.Duration
}

// A sharedHistogram is a [Histogram] that any thread may add to.
type sharedHistogram struct {
	sum    atomic.Int64
	counts [bounds + 1]atomic.Int64
}

func (h *sharedHistogram) add(d time.Duration) {
	h.counts[min(bits.Len64(uint64(max(0, d-1)/firstBound)), bounds)].Add(1)
	h.sum.Add(int64(d))
}

func (h *sharedHistogram) read() Histogram {
	r := Histogram{Sum: time.Duration(h.sum.Load())}
	for i := range h.counts {
		r.Counts = append(r.Counts, h.counts[i].Load())
	}
	for i := range bounds {
		r.Bounds = append(r.Bounds, firstBound<<i)
	}
	return r
}

func (t *Totals) add(p *Period) {
	t.response.add(p.Response)
	t.age.add(p.Age)
	if p.Merged > 0 {
		t.merged.Add(p.Merged)
	}
	if p.Dropped > 0 {
		t.dropped.Add(p.Dropped)
	}
}

// Read returns the counts so far.
func (t *Totals) Read() Total {
	var r Total
	for c := range t.missedBy { // before periods, so that there are never more misses
		r.MissedBy[c], r.SkippedBy[c] = t.missedBy[c].Load(), t.skippedBy[c].Load()
	}
	r.Periods, r.Merged = t.periods.Load(), t.merged.Load()
	r.Dropped, r.Failed, r.Response, r.Age = t.dropped.Load(), t.failed.Load(), t.response.read(), t.age.read()
	return r
}
