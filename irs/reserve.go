package irs

import (
	"cmp"
	"slices"
	"time"

	"github.com/goirs/go-irs/sched"
	"github.com/goirs/go-irs/tpg"
)

// reserve gets a the reservation for d, in place of any that it has, and hands the
// executor the plan. On an error nothing has changed.
func (s *Scheduler) reserve(a *App, d demand) error {
	shape, opts, err := s.request(a, d)
	if err != nil {
		return err
	}
	if a.reservation == nil {
		a.reservation, err = s.alloc.Admit(shape, d.period, opts...)
	} else if err = a.reservation.Change(shape, d.period, opts...); err == nil {
		s.roomier = true
	}
	if err != nil {
		return err
	}
	a.demand, a.conduct = d, conduct{}

	p := &plan{
		state: StateReserved, period: d.period, deadline: cmp.Or(d.deadline, d.period),
		phase: a.reservation.Phase(), windows: make([]window, len(d.costs)),
	}
	for i := range p.windows {
		t, w, id := &a.exec.tasks[i], &p.windows[i], tpg.ID(i)
		w.start, w.end = a.reservation.Window(id)
		w.resource = s.resources[slices.IndexFunc(s.resources, func(r *resource) bool { return r.id == a.reservation.Resource(id) })]
		switch w.cost = d.costs[i]; w.cost {
		case 0:
			w.cost = t.op.Cost()
		case measure:
			p.state, w.cost, w.resource, w.unreserved = StateProbation, 0, s.spare, true
		default:
			t.fn.Place(w.resource.local.(*sched.Core), w.cost)
		}
	}
	if !d.unphased {
		p.grid = s.joinGrid(d.period)
	}
	a.book.restart(p, s.cfg.Probation.Periods)
	s.leaveGrid(a)
	a.exec.replan(p)
	return nil
}

// unreserve returns a's reservation, if it has one. The graph keeps its windows,
// and runs in what is idle.
func (s *Scheduler) unreserve(a *App) {
	s.release(a)
	p := *a.exec.latest.Load()
	p.state, p.grid, p.windows = StateDemoted, nil, slices.Clone(p.windows)
	for i := range p.windows {
		if p.windows[i].unreserved = true; a.exec.tasks[i].kind == computes {
			p.windows[i].resource = s.spare
		}
	}
	a.exec.replan(&p)
}

// forget drops an app that has closed.
func (s *Scheduler) forget(a *App) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.checkFiles(a) // it may have ended before the monitor looked
	s.release(a)
	s.apps = slices.DeleteFunc(s.apps, func(o *App) bool { return o == a })
}

func (s *Scheduler) release(a *App) {
	if a.reservation != nil {
		a.reservation.Release()
		a.reservation, s.roomier = nil, true
		s.leaveGrid(a)
	}
}

func (s *Scheduler) joinGrid(period time.Duration) *grid {
	if s.grids[period] == nil {
		s.grids[period] = new(grid)
	}
	s.grids[period].graphs.Add(1)
	return s.grids[period]
}

func (s *Scheduler) leaveGrid(a *App) {
	if p := a.exec.latest.Load(); p != nil && p.grid != nil {
		if p.grid.graphs.Add(-1) == 0 {
			delete(s.grids, p.period)
		}
	}
}
