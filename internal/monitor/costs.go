package monitor

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"
)

// Review acts on what [Graph.Record] has flagged. Rise tells how much more CPU time the
// library now spends on each of the graph's periods than the graph is charged.
func (m *Monitor[O]) Review(g *Graph[O], rise func() time.Duration) []Action[O] {
	switch struck, done := g.take(); {
	case g.state == absent:
	case struck && g.state == reserved && g.undercharged(rise()):
		// That is no fault of the graph's, and a core that is overfull makes every graph late.
		return []Action[O]{g.do(Recharge, errRecharged)}
	case struck:
		return m.discipline(g, fmt.Errorf("it missed or overran in %d of its last %d periods", g.strikeCount(), Window))
	case done != nil && done.easing:
		return m.ease(g, done)
	case done != nil:
		return m.raise(g, done)
	}
	return nil
}

// undercharged reports whether a rise in overhead is more than noise, and matters beside
// the graph's own costs.
func (g *Graph[O]) undercharged(rise time.Duration) bool {
	var total time.Duration
	for _, cost := range g.held {
		total += max(0, cost)
	}
	return rise > max(time.Microsecond, total/50)
}

// Refused notes that the reservation which an action asked for does not fit, and that
// the graph still has any that it had.
func (m *Monitor[O]) Refused(a Action[O], err error) []Action[O] {
	switch g := a.Graph; {
	case a.Kind == Refit || a.Kind == Recharge:
		return []Action[O]{m.reclaim(g, fmt.Errorf("%w: %w", a.Why, err))}
	case a.Why == nil && a.Kind == Promote: // it was only offered room
		m.refusals++
	case a.Why == nil: // it keeps the higher costs
	case g.onProbation():
		return m.end(g, Reject, fmt.Errorf("%w: %w", a.Why, err))
	default:
		// It is measured again, as the rise may have been a spike.
		actions := m.demote(g, waiting, fmt.Errorf("%w: %w", a.Why, err))
		g.wanted = a.Costs
		m.remeasure(g)
		return actions
	}
	return nil
}

var (
	errProbation = errors.New("at the costs measured in probation")
	errRecharged = errors.New("it keeps missing, and the library now costs it more than when it was admitted")
	errMeasured  = errors.New("at the costs that it was measured to have")
)

// raise asks for the costs that a graph was measured to have, where they are above those
// of its last reservation.
func (m *Monitor[O]) raise(g *Graph[O], s *sampling) []Action[O] {
	costs := slices.Clone(g.held)
	for i, times := range s.times {
		if seen := m.quantile(times); times != nil && seen > costs[i] {
			costs[i] = m.withMargin(seen)
		}
	}
	a := Action[O]{Kind: Promote, Graph: g, Costs: costs, Why: errMeasured}
	switch {
	case g.onProbation():
		a.Why = errProbation
	case g.state == reserved && slices.Equal(costs, g.held):
		g.sample(m.nextSampling(g))
		return nil
	case g.state == reserved:
		a.Kind = Resize
		g.easing.raises++
	}
	return []Action[O]{a}
}

// An easing follows a graph whose costs were raised, to lower them when its use falls.
type easing struct {
	raises  int
	calm    int             // measurements in a row that would have allowed lower costs
	highest []time.Duration // by task: the cost that those measurements call for
}

const (
	// A cost comes down once use, with its margin, is below this part of it.
	easeBelow = 0.8
	// Each raise doubles the calm measurements that are needed, up to 1<<maxDoublings, so
	// that a graph whose use comes and goes soon keeps the higher cost.
	maxDoublings = 6
)

func (e *easing) restart() {
	e.calm = 0
	clear(e.highest)
}

// ease lowers raised costs, but never below the declared ones. While it has nothing to do
// it allocates nothing.
func (m *Monitor[O]) ease(g *Graph[O], s *sampling) []Action[O] {
	e := &g.easing
	if e.highest == nil {
		e.highest = make([]time.Duration, len(g.held))
	}
	falls := func(i int) bool {
		return s.times[i] != nil && float64(e.highest[i]) < easeBelow*float64(g.held[i])
	}
	calm := false
	for i, times := range s.times {
		if len(times) == 0 {
			e.highest[i] = g.held[i] // it did not run, which says nothing
			continue
		}
		e.highest[i], s.times[i] = max(e.highest[i], m.withMargin(m.quantile(times))), times[:0]
		calm = calm || falls(i)
	}
	s.left = m.cfg.Periods
	g.sample(s)
	if !calm {
		e.restart()
		return nil
	}
	if e.calm++; e.calm < 1<<min(e.raises, maxDoublings) {
		return nil
	}
	costs := slices.Clone(g.held)
	for i := range costs {
		if falls(i) {
			costs[i] = max(g.declared[i], e.highest[i])
		}
	}
	e.restart()
	return []Action[O]{{Kind: Resize, Graph: g, Costs: costs}}
}

// nextSampling returns what is to be measured under a graph's reservation: the tasks on
// probation, or else those whose costs were raised, or else nothing.
func (m *Monitor[O]) nextSampling(g *Graph[O]) *sampling {
	if g.onProbation() {
		return m.newSampling(g, func(i int) bool { return g.held[i] == Unknown })
	}
	if slices.Equal(g.held, g.declared) {
		return nil
	}
	s := m.newSampling(g, func(i int) bool { return g.held[i] > g.declared[i] })
	s.easing = true
	return s
}

// remeasure starts to measure all of a graph's compute tasks.
func (m *Monitor[O]) remeasure(g *Graph[O]) {
	g.sample(m.newSampling(g, func(i int) bool { return g.held[i] != 0 }))
}

func (m *Monitor[O]) newSampling(g *Graph[O], measured func(task int) bool) *sampling {
	s := &sampling{left: m.cfg.Periods, times: make([][]time.Duration, len(g.held))}
	for i := range s.times {
		if measured(i) {
			s.times[i] = make([]time.Duration, 0, s.left)
		}
	}
	return s
}

// quantile returns the least of times that the configured share of them do not exceed.
func (m *Monitor[O]) quantile(times []time.Duration) time.Duration {
	if len(times) == 0 {
		return 0
	}
	slices.Sort(times)
	return times[max(0, int(math.Ceil(m.cfg.Quantile*float64(len(times))))-1)]
}

func (m *Monitor[O]) withMargin(seen time.Duration) time.Duration {
	return max(time.Microsecond, time.Duration(float64(seen)*(1+m.cfg.Margin)))
}
