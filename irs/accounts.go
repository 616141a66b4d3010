package irs

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/goirs/go-irs/internal/cpu"
	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/internal/stats"
	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/sched"
	"github.com/goirs/go-irs/tpg"
)

// accounts keeps a scheduler's reservations. It puts graphs to the allocator, and turns its
// answers into plans for their executors. Scheduler.mu guards all of it.
type accounts struct {
	pool   *cpu.Pool
	events *events
	alloc  *lsa.Allocator

	resources []*resource // the cores, then the others in order of first use
	cores     []*resource // their ids are their indexes
	byLocal   map[sched.Resource]*resource
	byID      map[int]*resource
	anyCore   int             // the allocator's group of all cores
	spare     *stats.Resource // where unreserved compute tasks are counted

	grids     map[time.Duration]*exec.Grid // by period
	lingering map[*App]struct{}            // whose period in progress still needs a former reservation
	freed     func()                       // is called when there may be room for demoted graphs
}

func newAccounts(pool *cpu.Pool, events *events, freed func()) (*accounts, error) {
	alloc, err := lsa.New(lsa.Config{Policy: lsa.Phased, DemandBound: true})
	if err != nil {
		return nil, err
	}
	b := &accounts{
		pool: pool, events: events, alloc: alloc, freed: freed, spare: &stats.Resource{Name: "cpu, unreserved"},
		byLocal: map[sched.Resource]*resource{}, byID: map[int]*resource{},
		grids: map[time.Duration]*exec.Grid{}, lingering: map[*App]struct{}{},
	}
	var ids []int
	for _, core := range pool.Cores() {
		r, err := b.addLocked(core)
		if err != nil {
			return nil, err
		}
		r.core, b.cores, ids = core, append(b.cores, r), append(ids, r.id)
	}
	b.anyCore, err = alloc.AddGroup("cpu", ids...)
	return b, err
}

// terms say how a graph is put to the allocator.
type terms struct {
	// asNew charges today's overheads, and keeps clear of the capacity that is withheld.
	// Otherwise the graph has the terms of its present reservation.
	asNew bool
	// atOnce gives up the present reservation even if a period is in progress.
	atOnce bool
}

// askLocked puts a question about a demand to the allocator, and returns the demand with the
// overheads that it was charged.
func (b *accounts) askLocked(a *App, d demand, t terms, question func(*tpg.Graph, []lsa.Option) error) (demand, error) {
	if t.asNew {
		d.overhead = a.overhead(b.pool.Costs())
	}
	shape, opts, err := b.requestLocked(a, d)
	if err != nil {
		return d, err
	}
	if !t.asNew {
		return d, question(shape, opts)
	}
	restore := b.withholdLocked()
	defer restore()
	err = question(shape, opts)
	if short, ok := errors.AsType[*lsa.RejectedError](err); ok {
		if note := b.byID[short.Resource].withheldNote(); note != "" {
			err = fmt.Errorf("%w (%s)", err, note)
		}
	}
	return d, err
}

// reserveLocked gets a the reservation for d, in place of any that it has, and hands its
// executor the plan. On an error nothing has changed.
func (b *accounts) reserveLocked(a *App, d demand, t terms) error {
	b.settleLocked(a)
	d, err := b.askLocked(a, d, t, func(shape *tpg.Graph, opts []lsa.Option) (err error) {
		if a.reservation == nil {
			a.reservation, err = b.alloc.Admit(shape, d.period, opts...)
			return err
		}
		if !t.atOnce {
			opts = append(opts, lsa.Linger())
		}
		if err = a.reservation.Change(shape, d.period, opts...); err == nil && !t.atOnce {
			b.lingering[a] = struct{}{}
		}
		return err
	})
	if err != nil {
		return err
	}
	a.demand = d
	b.setPlanLocked(a, b.planLocked(a))
	b.settleLocked(a)
	b.publishLocked()
	return nil
}

// planLocked describes a's reservation to its executor. It starts the threads of the cores
// that the plan uses, since the executor must not wait for them.
func (b *accounts) planLocked(a *App) *exec.Plan {
	d, home := a.demand, b.byID[a.reservation.Home()].core
	home.Start()
	p := &exec.Plan{
		State: exec.Reserved, Period: d.period, Deadline: cmp.Or(d.deadline, d.period),
		Phase: a.reservation.Phase(), Clock: home, Windows: make([]exec.Window, len(d.costs)),
	}
	for i := range p.Windows {
		w, r := &p.Windows[i], b.byID[a.reservation.Resource(tpg.ID(i))]
		w.Start, w.End = a.reservation.Window(tpg.ID(i))
		if w.Cost, w.Resource = d.costs[i], r.stats; w.Cost == 0 {
			w.Cost = a.tasks[i].op.Cost()
			continue
		}
		if w.Cost == measure {
			p.State, w.Cost, w.Resource, w.Unreserved = exec.Probation, 0, b.spare, true
		}
		w.Core = r.core
		w.Core.Start()
	}
	if !d.unphased {
		if b.grids[d.period] == nil {
			b.grids[d.period] = new(exec.Grid)
		}
		p.Grid = b.grids[d.period]
		p.Grid.Join()
	}
	return p
}

func (b *accounts) setPlanLocked(a *App, p *exec.Plan) {
	b.leaveGridLocked(a)
	a.grid = p.Grid
	a.exec.SetPlan(p)
}

func (b *accounts) leaveGridLocked(a *App) {
	if a.grid != nil && a.grid.Leave() {
		delete(b.grids, a.exec.Plan().Period)
	}
	a.grid = nil
}

// settleLocked returns what is left of a's former reservation, once no period runs under it.
func (b *accounts) settleLocked(a *App) {
	if _, ok := b.lingering[a]; !ok {
		return
	}
	if running := a.exec.Progress().Plan; running == nil || running == a.exec.Plan() {
		a.reservation.Settle()
		delete(b.lingering, a)
		b.freed()
	}
}

// releaseLocked returns a's reservation, if it has one.
func (b *accounts) releaseLocked(a *App) {
	a.reservation.Release()
	a.reservation = nil
	delete(b.lingering, a)
	b.leaveGridLocked(a)
	b.publishLocked()
}

// demoteLocked returns a's reservation. The graph keeps its windows, and runs in the time
// that others leave, on cores that the process still has.
func (b *accounts) demoteLocked(a *App) {
	p, home := *a.exec.Plan(), b.usable(b.byID[a.reservation.Home()].core)
	b.releaseLocked(a)
	p.State, p.Grid, p.Clock, p.Windows = exec.Demoted, nil, home, slices.Clone(p.Windows)
	for i := range p.Windows {
		w := &p.Windows[i]
		if w.Unreserved = true; w.Core != nil {
			w.Resource, w.Core = b.spare, b.usable(w.Core)
		}
	}
	b.setPlanLocked(a, &p)
}

// usable returns core, or if that has been taken away another that has not.
func (b *accounts) usable(core *cpu.Core) *cpu.Core {
	for i := 0; core.Capacity() == 0 && i < len(b.cores); i++ {
		if other := b.cores[i].core; other.Capacity() > 0 {
			other.Start()
			return other
		}
	}
	return core
}
