package admit

import (
	"fmt"
	"time"

	"github.com/goirs/go-irs/lsa"
)

// A Policy is what is done with a graph that misbehaves.
type Policy int

// The policies, as package irs describes them.
const (
	Remeasure Policy = iota
	Demote
	Evict
	Report
)

const (
	// A measured cost comes down once use, with its margin, is below this part of it.
	lowerBelow = 0.8
	// A function whose quantile is this many times its mean has no worst case worth reserving.
	varies = 2
)

// Review acts on what [Graph.Record] has flagged: too many strikes, or a complete measurement.
func (c *Controller) Review(g *Graph) {
	c.mu.Lock()
	defer c.mu.Unlock()
	struck, complete := g.take()
	if complete && g.state != absent {
		c.resizeLocked(g)
		g.measure(&g.demand, c.cfg.Periods, true)
	}
	if strikes := g.badness(); struck && strikes > 0 && g.state == reserved {
		c.disciplineLocked(g, fmt.Errorf("it missed or overran in %d of its last %d periods", strikes, Window))
	}
}

// disciplineLocked reports a graph that misbehaves, and applies the policy.
func (c *Controller) disciplineLocked(g *Graph, why error) {
	g.Owner.Notify(Misbehaved, why)
	switch policy := c.cfg.Policy; {
	case policy == Remeasure:
		g.suspect = true
		g.measure(&g.demand, c.cfg.Periods, false)
	case policy == Evict && !g.demand.BestEffort:
		g.end(Evicted, fmt.Errorf("%w any longer: %w: declare its true costs, or lengthen its period", lsa.ErrRejected, why))
	case policy != Report && g.state == reserved:
		c.demoteLocked(g, g.demand, barred)
		c.freed = true
		g.Owner.Notify(Demoted, why)
	}
}

func (g *Graph) end(e Event, why error) {
	g.state = absent
	g.Owner.Notify(e, why)
}

// resizeLocked asks for the costs that a graph was measured to have. If they do not fit, it keeps
// what it has; in probation that is nothing.
func (c *Controller) resizeLocked(g *Graph) {
	if !c.miscosted(g) {
		g.suspect = false
		return
	}
	d, reserve := g.demand.clone(), c.displaceLocked
	for i := range d.Tasks {
		t := &d.Tasks[i]
		t.cost = c.costOf(g, i)
		if t.Cost > 0 && t.cost > g.demand.Tasks[i].cost {
			reserve = c.reserveLocked // an overrun entitles it to nobody's declared cost
		}
		if t.Func != nil && t.Cost == 0 && !t.Elastic {
			t.Cost = t.cost
		}
	}
	if g.state != reserved {
		c.demoteLocked(g, d, g.state)
		c.promoteLocked(g)
		return
	}
	c.refreshLocked()
	err := reserve(g, d)
	switch {
	case err == nil:
		g.Owner.Notify(Promoted, nil)
	case g.demand.onProbation():
		c.failProbationLocked(g, d, fmt.Errorf("at the costs measured in probation: %w", err))
	}
}

// failProbationLocked deals with a graph that does not fit at d. If it is a rare long call that
// does not fit, the graph goes on as an elastic one would.
func (c *Controller) failProbationLocked(g *Graph, d Demand, why error) {
	for i := range d.Tasks {
		t, m := &d.Tasks[i], &g.meters[i]
		if g.demand.Tasks[i].onProbation() && m.quantile(c.cfg.Quantile) > varies*m.mean() {
			t.Cost, t.cost, t.Elastic, d.BestEffort = 0, c.withMargin(m.mean()), true, true
		}
	}
	if !d.BestEffort {
		g.end(Rejected, why)
		return
	}
	if err := c.displaceLocked(g, d); err != nil {
		c.demoteLocked(g, d, waiting)
		c.freed = true
		g.Owner.Notify(Demoted, why)
		return
	}
	g.Owner.Notify(Promoted, nil)
}

// miscosted reports whether a complete measurement calls for other costs.
func (c *Controller) miscosted(g *Graph) bool {
	for i := range g.demand.Tasks {
		if c.costOf(g, i) != g.demand.Tasks[i].cost {
			return true
		}
	}
	return false
}

// costOf returns the cost that a complete measurement calls for. Differences that are small
// beside the library's own cost are noise.
func (c *Controller) costOf(g *Graph, task int) time.Duration {
	t, m, noise := &g.demand.Tasks[task], &g.meters[task], g.demand.overhead.task
	seen := m.mean()
	if !t.Elastic {
		seen = m.quantile(c.cfg.Quantile)
	}
	cost := max(t.Cost, c.withMargin(seen))
	rose, fell := seen > t.cost+noise, float64(c.withMargin(seen)+noise) < lowerBelow*float64(t.cost)
	if t.onProbation() || m.on && m.runs > 0 && (rose || fell) {
		return cost
	}
	return t.cost
}

func (c *Controller) withMargin(seen time.Duration) time.Duration {
	return max(time.Microsecond, time.Duration(float64(seen)*(1+c.cfg.Margin)))
}
