package irs

import (
	"errors"
	"time"

	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/tpg"
)

// Admit reserves what g needs, and returns it ready to run. That is its tasks' costs, and
// the CPU time that the library spends on releasing it and on its reads and writes. The
// error is [ErrInvalid] for a mistake in the graph, and [ErrRejected] if it does not fit;
// either way nothing has changed.
//
// A graph with a compute task of cost 0 is admitted on [Probation]. That task runs in the
// time that other graphs leave while it is measured, and then the graph is either promoted
// or ends with ErrRejected.
func (s *Scheduler) Admit(g *Graph) (*App, error) {
	return s.consider(g, func(a *App) error {
		err := a.claimBuffers(g)
		if err == nil {
			err = s.accounts.reserveLocked(a, a.demand, terms{asNew: true})
		}
		if err == nil { // starting a core's threads may have shown that the permission is gone
			if err = s.guarantor.check(); err != nil {
				s.accounts.releaseLocked(a)
			}
		}
		if a.announceLocked(err); err == nil {
			a.watched.Owner = a
			s.supervisor.monitor.Add(&a.watched, a.demand.costs, a.demand.overhead.task)
			s.events.admitted++
		}
		return err
	})
}

// changeLocked is the admission behind [App.Change]. On an error nothing has changed.
func (a *App) changeLocked(c Change, newEndpoints bool) error {
	s := a.sched
	s.supervisor.refreshLocked()
	d := a.demand
	d.costs = a.watched.Costs()
	d, declared, err := d.changed(c)
	if err == nil {
		err = s.accounts.reserveLocked(a, d, terms{asNew: a.asksMoreLocked(d, newEndpoints)})
	}
	if a.announceLocked(err); err == nil {
		a.watched.Declare(d.costs, declared)
		s.supervisor.monitor.Reserved(&a.watched, d.costs, a.demand.overhead.task)
	}
	return err
}

// announceLocked reports the outcome of the program's asking for a reservation. Mistakes are not
// events.
func (a *App) announceLocked(err error) {
	switch {
	case err == nil:
		a.sched.events.send(a.event(EventAdmitted, nil))
	case errors.Is(err, ErrRejected):
		a.sched.events.refuseLocked(a.event(EventRejected, err))
	}
}

// Fits returns what [Scheduler.Admit] would say of g now, and reserves nothing. It
// does not mind if g's buffers are in use.
func (s *Scheduler) Fits(g *Graph) error {
	return s.ask(g, func(shape *tpg.Graph, opts []lsa.Option) error {
		return s.accounts.alloc.Fits(shape, g.period, opts...)
	})
}

// ShortestPeriod returns the shortest period at which g would be admitted now,
// whatever its own is, and reserves nothing. A cost of 0 counts as next to nothing.
// Unless [Config.Overhead] is set, the answer moves a little as the library measures its
// own costs, so leave a margin.
func (s *Scheduler) ShortestPeriod(g *Graph) (period time.Duration, err error) {
	err = s.ask(g, func(shape *tpg.Graph, opts []lsa.Option) (err error) {
		period, err = s.accounts.alloc.ShortestPeriod(shape, opts...)
		return err
	})
	return period, err
}

// ask puts a question about g to the allocator.
func (s *Scheduler) ask(g *Graph, question func(*tpg.Graph, []lsa.Option) error) error {
	a, err := s.consider(g, func(a *App) error {
		_, err := s.accounts.askLocked(a, a.demand, terms{asNew: true}, question)
		return err
	})
	if err == nil {
		a.unbind()
	}
	return err
}

// consider binds g, and calls decide under mu with capacities up to date. If that
// fails, it undoes the binding.
func (s *Scheduler) consider(g *Graph, decide func(*App) error) (*App, error) {
	if g == nil {
		return nil, packageError(invalid("the graph is nil: make one with NewGraph"))
	}
	a, err := s.bind(g)
	if err != nil {
		return nil, graphError(g.name, err)
	}
	s.mu.Lock()
	if err = s.guarantor.check(); isClosed(s.draining) {
		err = ErrClosed
	}
	if err == nil {
		s.supervisor.refreshLocked()
		err = decide(a)
	}
	s.mu.Unlock()
	if err != nil {
		a.discard()
		return nil, graphError(g.name, err)
	}
	return a, nil
}
