package admit

import (
	"cmp"
	"slices"
	"time"

	"github.com/goirs/go-irs/internal/cpu"
	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/internal/transfer"
	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/tpg"
)

// reserveLocked gets g the reservation for d, in place of any that it has, and has it follow
// that from its next period on. On an error nothing has changed.
func (c *Controller) reserveLocked(g *Graph, d Demand) error {
	err := c.bookLocked(g, d)
	if err == nil {
		c.followLocked(g)
	}
	return err
}

// bookLocked is reserveLocked, but the executor is not told yet.
func (c *Controller) bookLocked(g *Graph, d Demand) error {
	c.settleLocked(g)
	d = d.clone()
	err := c.askLocked(g, &d, func(shape *tpg.Graph, opts []lsa.Option) (err error) {
		if g.reservation == nil {
			g.reservation, err = c.alloc.Admit(shape, d.Period, opts...)
			return err
		}
		err = g.reservation.Change(shape, d.Period, append(opts, lsa.Linger())...)
		if err == nil {
			c.lingering[g] = struct{}{}
		}
		return err
	})
	if err == nil {
		g.state, g.demand = reserved, d
		g.watch(&d, c.cfg.Periods)
	}
	return err
}

// followLocked hands g's executor the plan of its reservation. It starts the threads of the
// cores that the plan uses, since the executor must not wait for them.
func (c *Controller) followLocked(g *Graph) {
	if time.Now().Before(g.vacant) {
		c.awaitVacancyLocked(g)
		return
	}
	d, home := &g.demand, c.byID[g.reservation.Home()].core
	home.Start()
	d.place(home)
	p := &exec.Plan{
		State: exec.Reserved, Period: d.Period, Deadline: d.deadline(),
		Phase: g.reservation.Phase(), Clock: home, Windows: make([]exec.Window, len(d.Tasks)),
	}
	for i := range p.Windows {
		t, w, r := &d.Tasks[i], &p.Windows[i], c.byID[g.reservation.Resource(tpg.ID(i))]
		w.Start, w.End = g.reservation.Window(tpg.ID(i))
		w.Cost, w.Resource = t.cost, r.stats
		if t.onProbation() {
			p.State, w.Resource, w.Unreserved = exec.Probation, c.idle, true
		}
		if t.Func != nil {
			r.core.Start()
			w.Place, w.OnClock = t.placeOn(r.core), r.core == home
		}
	}
	if !d.Unphased {
		if c.grids[d.Period] == nil {
			c.grids[d.Period] = new(exec.Grid)
		}
		p.Grid = c.grids[d.Period]
		p.Grid.Join()
	}
	c.dropPlanLocked(g)
	c.publishLoadsLocked()
	g.grid = p.Grid
	g.Exec.SetPlan(p)
	c.settleLocked(g)
}

// placeOn gives a function a core, and returns what moves it there.
func (t *Task) placeOn(core *cpu.Core) func() {
	f, cost := t.Func, t.cost
	t.core = core
	return func() { f.Place(core, cost) }
}

// dropPlanLocked gives up what goes with g's plan, and any plan that is yet to come.
func (c *Controller) dropPlanLocked(g *Graph) {
	if g.handover != nil {
		g.handover.Stop()
	}
	if g.grid != nil {
		empty := g.grid.Leave()
		if empty {
			delete(c.grids, g.Exec.Plan().Period)
		}
	}
	g.grid, g.handover = nil, nil
}

// settleLocked returns what is left of g's former reservation, once no period runs under it.
func (c *Controller) settleLocked(g *Graph) {
	if _, ok := c.lingering[g]; !ok || g.handover != nil {
		return
	}
	if running := g.Exec.Progress().Plan; running == nil || running == g.Exec.Plan() {
		g.reservation.Settle()
		delete(c.lingering, g)
		c.freed = true
	}
}

func (c *Controller) settleAllLocked() {
	if len(c.lingering) == 0 {
		return
	}
	for g := range c.lingering {
		c.settleLocked(g)
	}
	if len(c.lingering) == 0 {
		c.lingering = map[*Graph]struct{}{} // a map that was once large is slow to range over
	}
}

// releaseLocked returns g's reservation, if it has one.
func (c *Controller) releaseLocked(g *Graph) {
	g.reservation.Release()
	g.reservation = nil
	delete(c.lingering, g)
	c.dropPlanLocked(g)
}

// demoteLocked has g do without a reservation, and run d in the time that others leave.
func (c *Controller) demoteLocked(g *Graph, d Demand, to state) {
	c.releaseLocked(g)
	g.state, g.demand = to, d.floor()
	g.watch(&g.demand, c.cfg.Periods)
	g.Exec.SetPlan(c.unreservedPlanLocked(g))
}

// unreservedPlanLocked returns a plan that draws on no reservation. The graph keeps its windows
// and its cores where it can.
func (c *Controller) unreservedPlanLocked(g *Graph) *exec.Plan {
	d := &g.demand
	p := &exec.Plan{State: exec.Demoted, Period: d.Period, Deadline: d.deadline()}
	if old := g.Exec.Plan(); old != nil && old.Deadline == p.Deadline {
		p.Windows = slices.Clone(old.Windows)
	} else {
		p.Windows = d.evenWindows()
	}
	var home *cpu.Core
	for i := range p.Windows {
		t, w := &d.Tasks[i], &p.Windows[i]
		w.Cost, w.Unreserved = t.cost, true
		if t.Func == nil {
			w.Resource = t.on.stats
			continue
		}
		w.Resource, w.Place = c.idle, t.placeOn(c.usableLocked(cmp.Or(t.core, home), d))
		home = cmp.Or(home, t.core)
		w.OnClock = t.core == home
	}
	home = c.usableLocked(home, d)
	p.Clock = home
	d.place(home)
	return p
}

// place has the threads of d's reads and writes run on the core that they are charged to.
func (d *Demand) place(home transfer.Core) {
	for i := range d.Tasks {
		if op, ok := d.Tasks[i].Op.(transfer.Placed); ok {
			op.Place(home)
		}
	}
}

// evenWindows gives each task an equal part of the deadline, parents first.
func (d *Demand) evenWindows() []exec.Window {
	shape, _ := d.shape(named) // the allocator has accepted its form
	order, _ := shape.Order()
	windows, each := make([]exec.Window, len(order)), d.deadline()/time.Duration(len(order))
	for i, id := range order {
		end := time.Duration(i+1) * each
		windows[id] = exec.Window{Start: end - min(each, cmp.Or(d.Tasks[id].Jitter, each)), End: end}
	}
	return windows
}

// usableLocked returns core, or the best one for d if that is nil or has been taken away.
func (c *Controller) usableLocked(core *cpu.Core, d *Demand) *cpu.Core {
	if core == nil || core.Capacity() == 0 {
		few := c.cores[:1+slices.Index(c.cores, c.lastCoreLocked(nil, d))]
		core = slices.MaxFunc(few, func(a, b *resource) int {
			return cmp.Or(cmp.Compare(c.alloc.Free(a.id), c.alloc.Free(b.id)), cmp.Compare(a.known.Capacity, b.known.Capacity))
		}).core
	}
	core.Start()
	return core
}
