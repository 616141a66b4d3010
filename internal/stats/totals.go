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
	periods     atomic.Int64
	responseSum atomic.Int64
	response    [bounds + 1]atomic.Int64

	skipped, merged, dropped, failed atomic.Int64
	missedBy                         [cause.Count]atomic.Int64
}

// A Total is a reading of [Totals].
type Total struct {
	Periods, Missed, Skipped, Merged, Dropped, Failed int64
	MissedBy                                          cause.Counts

	Bounds      []time.Duration
	Responses   []int64 // up to each bound, and beyond the last
	ResponseSum time.Duration
}

func (t *Totals) add(p *Period) {
	t.response[min(bits.Len64(uint64(max(0, p.Response-1)/firstBound)), bounds)].Add(1)
	t.responseSum.Add(int64(p.Response))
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
		r.MissedBy[c] = t.missedBy[c].Load()
		r.Missed += r.MissedBy[c]
	}
	r.Periods, r.Skipped, r.Merged = t.periods.Load(), t.skipped.Load(), t.merged.Load()
	r.Dropped, r.Failed, r.ResponseSum = t.dropped.Load(), t.failed.Load(), time.Duration(t.responseSum.Load())
	for i := range t.response {
		if r.Responses = append(r.Responses, t.response[i].Load()); i < bounds {
			r.Bounds = append(r.Bounds, firstBound<<i)
		}
	}
	return r
}
