package admit

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/lsa"
)

// displaceLocked is reserveLocked, but demotes less important graphs if that makes room.
func (c *Controller) displaceLocked(g *Graph, d Demand) error {
	refusal := c.reserveLocked(g, d)
	if !errors.Is(refusal, lsa.ErrRejected) {
		return refusal
	}
	victims := c.victimsLocked(g, d)
	if len(victims) == 0 {
		return refusal
	}
	suspend(victims)
	err := c.bookLocked(g, d)
	resume(victims)
	if err != nil {
		return refusal
	}
	for _, v := range victims {
		c.demoteLocked(v, v.demand, waiting)
		v.Owner.Notify(Demoted, fmt.Errorf("%w any longer: a graph of importance %d needs its room", lsa.ErrRejected, d.Importance))
		if due := v.claimedUntil(); due.After(g.vacant) {
			g.vacant = due
		}
	}
	c.freed = true // they may fit elsewhere
	c.followLocked(g)
	return nil
}

// awaitVacancyLocked has g follow its reservation once the graphs that it displaced are out of the
// way. A period that has begun has drawn on its share up to its deadline, and to use that share
// again before then would be at the expense of a third graph. Until then g keeps the plan that it
// has, and a newcomer runs in idle time.
func (c *Controller) awaitVacancyLocked(g *Graph) {
	if p := g.Exec.Plan(); p == nil || p.State == exec.Demoted {
		p = c.unreservedPlanLocked(g)
		p.State = exec.Arriving
		g.Exec.SetPlan(p)
	}
	if g.handover != nil {
		return
	}
	var timer *time.Timer
	timer = time.AfterFunc(time.Until(g.vacant), func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if g.handover == timer {
			g.handover = nil
			c.followLocked(g)
		}
	})
	g.handover = timer
}

// victimsLocked returns less important graphs without which d would fit, none of which can be
// spared, or nil if there are no such.
func (c *Controller) victimsLocked(g *Graph, d Demand) []*Graph {
	candidates := c.belowLocked(d.Importance)
	if len(candidates) == 0 {
		return nil
	}
	fits := func() bool { return c.fitsLocked(d) == nil }
	if g.reservation != nil {
		defer resume(suspend([]*Graph{g}))
	}
	suspend(candidates)
	if !fits() {
		resume(candidates)
		return nil
	}
	victims := spare(candidates, fits)
	resume(victims)
	return victims
}

// spare resumes as many of the suspended graphs as leave fits true, the last ones first, and
// returns the rest. It asks about halves, so few victims among many graphs take few questions.
func spare(graphs []*Graph, fits func() bool) (rest []*Graph) {
	resume(graphs)
	if fits() {
		return nil
	}
	suspend(graphs)
	if len(graphs) == 1 {
		return []*Graph{graphs[0]}
	}
	half := len(graphs) / 2
	rest = spare(graphs[half:], fits)
	return append(spare(graphs[:half], fits), rest...)
}

// belowLocked returns the graphs of lower importance that have reservations.
func (c *Controller) belowLocked(importance int) []*Graph {
	return c.rankLocked(func(g *Graph) bool { return g.demand.Importance < importance })
}

// sortByRank puts first the graphs that are first to lose their reservations: the less important,
// then those that misbehave, the worst first, then those that can do without, then the newer.
func sortByRank(graphs []*Graph) {
	blame := make(map[*Graph]int, len(graphs)) // as it is now, since periods go on ending
	for _, g := range graphs {
		blame[g] = 2 * g.badness()
		if g.demand.BestEffort {
			blame[g]++
		}
	}
	slices.SortFunc(graphs, func(a, b *Graph) int {
		return cmp.Or(cmp.Compare(a.demand.Importance, b.demand.Importance), blame[b]-blame[a], cmp.Compare(b.serial, a.serial))
	})
}

func suspend(graphs []*Graph) []*Graph {
	for _, g := range graphs {
		g.reservation.Suspend()
	}
	return graphs
}

func resume(graphs []*Graph) {
	for _, g := range graphs {
		g.reservation.Resume()
	}
}

// claimedUntil returns the deadline of the last period that g began under a reservation.
func (g *Graph) claimedUntil() time.Time {
	if p := g.Exec.Progress(); p.Plan != nil && p.Plan != g.Exec.Plan() {
		return p.Release.Add(p.Plan.Deadline)
	}
	return g.lastDeadline()
}
