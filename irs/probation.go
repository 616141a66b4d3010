package irs

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"
)

// review acts on what a graph's history has flagged: a finished measurement, or too
// many strikes. The goroutine in Run or Exec calls it.
func (s *Scheduler) review(a *App) {
	s.mu.Lock()
	defer s.mu.Unlock()
	b := &a.history
	var measured *sampling
	b.mu.Lock()
	struck := b.struck
	if b.struck = false; b.sampling != nil && b.sampling.left == 0 {
		measured, b.sampling = b.sampling, nil
	}
	b.mu.Unlock()

	switch {
	case isClosed(a.closing) || a.exec.Err() != nil:
	case measured != nil:
		s.promote(a, measured)
	case struck:
		s.discipline(a, fmt.Errorf("it missed or overran in %d of its last %d periods", b.strikeCount(), strikeWindow), false)
	}
}

// promote admits a graph at its measured costs. A cost that was known only rises. If
// the graph no longer fits it is measured again, as the rise may have been a spike.
func (s *Scheduler) promote(a *App, m *sampling) {
	former := cmp.Or(a.conduct.former, new(a.demand))
	d := *former
	onProbation := slices.Contains(d.costs, measure)
	d.costs = slices.Clone(d.costs)
	for i, times := range m.times {
		if times == nil {
			continue
		}
		if seen := s.cfg.Probation.quantile(times); seen > d.costs[i] {
			d.costs[i] = max(time.Microsecond, time.Duration(float64(seen)*(1+s.cfg.Probation.Margin)))
		}
	}
	if a.reservation != nil && slices.Equal(d.costs, a.demand.costs) {
		return
	}
	s.refresh()
	switch err := s.reserve(a, d); {
	case err == nil:
		s.announce(a, EventPromoted, nil)
	case onProbation:
		s.expel(a, EventRejected, fmt.Errorf("at the costs measured in probation: %w", err))
	default:
		a.demand, a.conduct.former = d, former
		s.demote(a, fmt.Errorf("at the costs that it was measured to have: %w", err), true)
		s.remeasure(a)
	}
}

// quantile returns the least of times that the configured share of them do not exceed.
func (p Probation) quantile(times []time.Duration) time.Duration {
	if len(times) == 0 {
		return 0
	}
	slices.Sort(times)
	return times[max(0, int(math.Ceil(p.Quantile*float64(len(times))))-1)]
}

// remeasure starts to measure all of a graph's compute tasks.
func (s *Scheduler) remeasure(a *App) {
	m := newSampling(len(a.demand.costs), s.cfg.Probation.Periods, func(i int) bool { return a.demand.costs[i] != 0 })
	a.history.mu.Lock()
	a.history.sampling = m
	a.history.mu.Unlock()
}
