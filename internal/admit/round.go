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

const (
	// maxRefusals bounds the vain attempts to promote demoted graphs in one round.
	maxRefusals = 256
	// rounding is how far reservations may exceed a capacity before it counts.
	rounding = 1e-9
)

var errCooperative = errors.New("the process can no longer use SCHED_FIFO, and without preemption the graph does not fit")

// Round follows the changes in capacity, which no period announces. Call it a few times a second,
// from one goroutine.
func (c *Controller) Round() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.refreshLocked()
	if c.freed && len(c.offers) == 0 {
		// What this round reclaims is not on the list, and so is not given straight back.
		c.freed, c.offers = false, c.listLocked(func(g *Graph) bool { return g.state == waiting })
		slices.SortFunc(c.offers, func(a, b *Graph) int {
			return cmp.Or(cmp.Compare(b.demand.Importance, a.demand.Importance), cmp.Compare(a.serial, b.serial))
		})
	}
	if c.preemptive && c.cfg.Pool.Fallback() != nil {
		c.preemptive = false
		for _, g := range c.rankLocked(func(*Graph) bool { return true }) {
			c.refitLocked(g, g.demand.floor(), errCooperative)
		}
	}
	c.repriceLocked()
	for _, r := range c.resources {
		r.sample(time.Now())
		c.reclaimLocked(r)
	}
	for refusals := 0; len(c.offers) > 0 && refusals < maxRefusals; {
		g := c.offers[0]
		c.offers[0], c.offers = nil, c.offers[1:]
		c.promoteLocked(g)
		if g.state == waiting {
			refusals++
		}
		c.pauseLocked()
	}
	c.stopUnusedCoresLocked()
}

// repriceLocked charges reads and writes the CPU time that they turned out to take. Nothing holds
// those to a cost, so a graph for which there is no room is demoted.
func (c *Controller) repriceLocked() {
	for _, g := range c.rankLocked(func(g *Graph) bool { return slices.ContainsFunc(g.demand.Tasks, Task.overpriced) }) {
		if g.state == reserved {
			_ = c.reserveLocked(g, g.demand) // or else it keeps more than it needs
		}
		c.pauseLocked()
	}
	underpriced := c.rankLocked(func(g *Graph) bool { return slices.ContainsFunc(g.demand.Tasks, Task.underpriced) })
	for _, g := range slices.Backward(underpriced) {
		d := g.demand.floor()
		for i := range d.Tasks {
			d.Tasks[i].costlier = d.Tasks[i].underpriced()
		}
		c.refitLocked(g, d, errors.New("its reads and writes take more CPU time than they were admitted with"))
	}
}

// stopUnusedCoresLocked ends the threads of the cores that have no graph, but for the first.
func (c *Controller) stopUnusedCoresLocked() {
	if len(c.cores) == 1 {
		return
	}
	used := map[exec.Clock]bool{}
	for _, g := range c.graphs {
		used[g.Exec.Plan().Clock] = true
		for i := range g.demand.Tasks {
			used[g.demand.Tasks[i].core] = true
		}
	}
	for _, r := range c.cores[1:] {
		if !used[r.core] && c.alloc.Reserved(r.id) == 0 {
			r.core.Stop()
		}
	}
}

// pauseLocked lets admissions in during a long round. Any graph may have closed or changed after it.
func (c *Controller) pauseLocked() {
	c.mu.Unlock()
	c.mu.Lock()
}

func (c *Controller) listLocked(keep func(*Graph) bool) (graphs []*Graph) {
	for _, g := range c.graphs {
		if keep(g) {
			graphs = append(graphs, g)
		}
	}
	return graphs
}

// rankLocked lists the graphs that have reservations, in the order in which they lose them.
func (c *Controller) rankLocked(keep func(*Graph) bool) []*Graph {
	graphs := c.listLocked(func(g *Graph) bool { return g.state == reserved && keep(g) })
	sortByRank(graphs)
	return graphs
}

// reclaimLocked takes reservations back while r is short of capacity. Graphs that behave are moved
// if they can be, and only while r is overcommitted.
func (c *Controller) reclaimLocked(r *resource) {
	short := func(keepFree float64) bool { return c.alloc.Reserved(r.id) > r.known.Capacity*(1-keepFree)+rounding }
	if !short(c.cfg.ReclaimBelow) {
		return
	}
	for _, g := range c.rankLocked(func(g *Graph) bool { return g.holds(r) }) {
		switch {
		case g.state != reserved || !g.holds(r):
		case g.badness() > 0 && short(c.cfg.ReclaimBelow):
			c.demoteLocked(g, g.demand, waiting)
			g.Owner.Notify(Demoted, fmt.Errorf("it misbehaves, and %s is short of capacity", r.known.Name))
		case short(0):
			c.refitLocked(g, g.demand.floor(), fmt.Errorf("the capacity of %s fell", r.known.Name))
		case c.cfg.ReclaimBelow == 0:
			return
		}
	}
}

// refitLocked admits a graph anew for d, or else demotes it. It may fit on another core, or with
// other windows.
func (c *Controller) refitLocked(g *Graph, d Demand, why error) {
	defer c.pauseLocked()
	if g.state != reserved {
		return
	}
	if err := c.displaceLocked(g, d); err != nil {
		c.demoteLocked(g, g.demand, waiting)
		g.Owner.Notify(Demoted, fmt.Errorf("%w: %w", why, err))
		return
	}
	g.reservation.Settle() // what its period in progress holds is not there to be held
}

func (c *Controller) promoteLocked(g *Graph) {
	if g.state != waiting {
		return
	}
	if err := c.displaceLocked(g, g.demand); err == nil {
		g.Owner.Notify(Promoted, nil)
	}
}

// Check looks at a period that is overdue for what its end would show too late: an endless loop,
// or a blocked function that keeps a thread while the pool has run out of them.
func (c *Controller) Check(g *Graph, p exec.Progress) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if g.state != reserved || g.stuck == p.Serial {
		return
	}
	why := c.stuckLocked(g, p.Plan.Period)
	if why == nil {
		return
	}
	g.stuck = p.Serial
	g.strikeOut()
	c.disciplineLocked(g, why)
	if g.state == reserved && g.demand.onProbation() && !g.demand.BestEffort {
		g.end(Rejected, fmt.Errorf("%w: %w: shorten its work or lengthen the period", lsa.ErrRejected, why))
	}
}

func (c *Controller) stuckLocked(g *Graph, period time.Duration) error {
	for i := range g.demand.Tasks {
		t := &g.demand.Tasks[i]
		if t.Func == nil {
			continue
		}
		if used := t.Func.Using(); !t.Elastic && used/time.Duration(c.cfg.Strikes) > period {
			return fmt.Errorf("task %q has used %v of CPU time in one period of %v", t.Name, used.Round(time.Microsecond), period)
		}
		if !t.Func.Blocked() {
			continue
		}
		if err := c.cfg.Pool.Exhausted(); err != nil {
			return fmt.Errorf("task %q is blocked: %w", t.Name, err)
		}
	}
	return nil
}
