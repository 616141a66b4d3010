package irs

import (
	"cmp"
	"slices"
	"time"

	"github.com/goirs/go-irs/internal/exec"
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

	home := s.resources[a.reservation.Home()].local.(*sched.Core)
	home.Start()
	p := &exec.Plan{
		State: exec.Reserved, Period: d.period, Deadline: cmp.Or(d.deadline, d.period),
		Phase: a.reservation.Phase(), Clock: home, Windows: make([]exec.Window, len(d.costs)),
	}
	for i := range p.Windows {
		t, w, id := &a.tasks[i], &p.Windows[i], tpg.ID(i)
		w.Start, w.End = a.reservation.Window(id)
		r := s.resources[slices.IndexFunc(s.resources, func(r *resource) bool { return r.id == a.reservation.Resource(id) })]
		switch w.Cost, w.Resource = d.costs[i], r.stats; w.Cost {
		case 0:
			w.Cost = t.op.Cost()
		case measure:
			p.State, w.Cost, w.Resource, w.Unreserved = exec.Probation, 0, s.spare, true
			w.Core = r.local.(*sched.Core)
			w.Core.Start()
		default:
			// The executor places the function between periods, where it must not wait for
			// the core's threads to start. So they are started here.
			w.Core = r.local.(*sched.Core)
			w.Core.Start()
		}
	}
	if !d.unphased {
		p.Grid = s.joinGrid(d.period)
	}
	a.history.restart(p, s.cfg.Probation.Periods)
	s.leaveGrid(a)
	a.setPlanLocked(p)
	return nil
}

// unreserve returns a's reservation, if it has one. The graph keeps its windows,
// and runs in what is idle.
func (s *Scheduler) unreserve(a *App) {
	s.release(a)
	p := *a.exec.Plan()
	p.State, p.Grid, p.Windows = exec.Demoted, nil, slices.Clone(p.Windows)
	for i := range p.Windows {
		if p.Windows[i].Unreserved = true; a.tasks[i].kind == computes {
			p.Windows[i].Resource = s.spare
		}
	}
	a.setPlanLocked(&p)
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

func (s *Scheduler) joinGrid(period time.Duration) *exec.Grid {
	if s.grids[period] == nil {
		s.grids[period] = new(exec.Grid)
	}
	s.grids[period].Join()
	return s.grids[period]
}

func (s *Scheduler) leaveGrid(a *App) {
	if p := a.exec.Plan(); p != nil && p.Grid != nil {
		if p.Grid.Leave() {
			delete(s.grids, p.Period)
		}
	}
}
