package monitor

import (
	"math/bits"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/stats"
)

// Window is how many of a graph's latest periods its strikes are counted in.
const Window = 64

// A history is what has been seen of a graph's recent periods. Real-time threads write it.
type history struct {
	limit   int           // of strikes
	strikes atomic.Uint64 // a bit per recent period that missed or overran

	mu       platform.Mutex
	costs    []time.Duration
	overhead time.Duration // per compute task
	holdOff  int           // periods until strikes are reported again
	struck   bool          // there is such a report to make
	sampling *sampling
}

// A sampling collects the CPU times of compute tasks.
type sampling struct {
	left  int               // periods still to measure
	times [][]time.Duration // by task; nil for one that is not measured
	// easing marks one that only looks for costs to lower, and so does not hold off strikes.
	easing bool
}

// Record takes a period that has ended, and reports whether [Monitor.Review] has work to
// do. Current says whether the period ran under the graph's latest plan. Record does not
// allocate, and may be called from any thread.
func (h *history) Record(p *stats.Period, current bool) (review bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if current && p.Reserved {
		h.judgeLocked(p)
	}
	s := h.sampling
	if s == nil {
		return h.struck
	}
	if s.left > 0 {
		s.left--
		for i, times := range s.times {
			if run := &p.Runs[i]; times != nil && run.Ran {
				s.times[i] = append(times, run.Used)
			}
		}
	}
	return s.left == 0 || h.struck
}

func (h *history) judgeLocked(p *stats.Period) {
	strike := p.Missed()
	var used, cost time.Duration
	for i := range p.Runs {
		if run := &p.Runs[i]; run.Ran && h.costs[i] != 0 {
			used, cost, strike = used+run.Used, cost+run.Cost+h.overhead, strike || run.Overran
		}
	}
	strikes := h.strikes.Load() << 1
	if strike || used > platform.Tolerated(cost) { // many small tasks get no more leeway than one
		strikes |= 1
	}
	h.strikes.Store(strikes)
	h.holdOff = max(0, h.holdOff-1)
	if strikes&1 != 0 && h.holdOff == 0 && h.strikeCount() >= h.limit && (h.sampling == nil || h.sampling.easing) {
		h.struck, h.holdOff = true, Window
	}
}

func (h *history) strikeCount() int { return bits.OnesCount64(h.strikes.Load()) }

// take returns what is due for review: that the graph has too many strikes, or else a
// sampling that is complete.
func (h *history) take() (struck bool, done *sampling) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if struck, h.struck = h.struck, false; !struck && h.sampling != nil && h.sampling.left == 0 {
		done, h.sampling = h.sampling, nil
	}
	return struck, done
}

// restart clears the history for a new plan. A probation keeps the times that it has.
func (h *history) restart(costs []time.Duration, overhead time.Duration, next *sampling) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if old := h.sampling; next != nil && !next.easing && old != nil {
		next.left = old.left
		for i := range next.times {
			if next.times[i] != nil {
				next.times[i] = append(next.times[i], old.times[i]...)
			}
		}
	}
	h.strikes.Store(0)
	h.costs, h.overhead, h.holdOff, h.struck, h.sampling = costs, overhead, 0, false, next
}

func (h *history) sample(s *sampling) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.sampling = s
}

func (h *history) stopEasing() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.sampling != nil && h.sampling.easing {
		h.sampling = nil
	}
}
