package irs

import (
	"errors"
	"reflect"
	"time"

	"github.com/goirs/go-irs/internal/admit"
	"github.com/goirs/go-irs/sched"
)

// Admit reserves what g needs, and returns it ready to run. That is its tasks' costs, and
// the CPU time that the library spends on releasing it and on its reads and writes. The
// error is [ErrInvalid] for a mistake in the graph, and [ErrRejected] if it does not fit;
// either way nothing has changed. See [BestEffort] and [Importance] for other outcomes.
//
// A graph with a compute task of cost 0 is admitted on [Probation]. That task runs in the
// time that other graphs leave while it is measured, and then the graph is either promoted
// or ends with ErrRejected.
func (s *Scheduler) Admit(g *Graph) (*App, error) {
	app, err := s.consider(g, func(a *App) error {
		if err := a.claimBuffers(g); err != nil {
			return err
		}
		if err := a.reserveRings(g); err != nil {
			return a.refused(err)
		}
		a.admitted.Owner, a.admitted.Exec = (*owner)(a), a.exec
		if err := s.admission.Admit(&a.admitted, a.demand(g)); err != nil {
			return a.refused(err)
		}
		// Starting a core's threads may have shown that the permission is gone.
		if err := s.guarantor.check(); err != nil {
			s.admission.Remove(&a.admitted)
			return err
		}
		s.events.admitted.Add(1)
		s.hold() // until the app is closed
		return nil
	})
	if err == nil {
		app.prime()
	}
	return app, err
}

// refused reports err, unless it is a mistake, and returns it.
func (a *App) refused(err error) error {
	if errors.Is(err, ErrRejected) {
		a.sched.events.refuse(a.event(EventRejected, err))
	}
	return err
}

// An owner is an app as admission sees it.
type owner App

func (o *owner) Notify(e admit.Event, why error) {
	a := (*App)(o)
	if e == admit.Rejected || e == admit.Evicted {
		a.beginClose(why)
	}
	if e == admit.Rejected {
		a.sched.events.refuse(a.event(EventRejected, why))
	} else {
		a.sched.events.send(a.event(EventKind(e), why))
	}
}

// apps returns the open apps, in order of admission.
func (s *Scheduler) apps() (apps []*App) {
	for _, g := range s.admission.Graphs() {
		apps = append(apps, (*App)(g.Owner.(*owner)))
	}
	return apps
}

// Fits returns what [Scheduler.Admit] would say of g now, and reserves nothing. It
// does not mind if g's buffers are in use.
func (s *Scheduler) Fits(g *Graph) error {
	return s.ask(g, func(d admit.Demand) error { return s.admission.Fits(d) })
}

// ShortestPeriod returns the shortest period at which g would get a reservation now,
// whatever its own is, and reserves nothing. A cost of 0 counts as next to nothing.
// Unless [Config.Overhead] is set, the answer moves a little as the library measures its
// own costs, so leave a margin.
func (s *Scheduler) ShortestPeriod(g *Graph) (period time.Duration, err error) {
	err = s.ask(g, func(d admit.Demand) (err error) {
		period, err = s.admission.ShortestPeriod(d)
		return err
	})
	return period, err
}

// ask puts a question about g to admission.
func (s *Scheduler) ask(g *Graph, question func(admit.Demand) error) error {
	a, err := s.consider(g, func(a *App) error {
		if err := a.reserveRings(g); err != nil {
			return err
		}
		return question(a.demand(g))
	})
	if err == nil {
		a.unbind()
	}
	return err
}

// consider binds g, and calls decide under mu. If that fails, it undoes the binding.
func (s *Scheduler) consider(g *Graph, decide func(*App) error) (*App, error) {
	if g == nil {
		return nil, packageError(invalid("the graph is nil: make one with NewGraph"))
	}
	a, err := s.bind(g)
	if err != nil {
		return nil, graphError(g.name, err)
	}
	s.hold()
	defer s.release()
	s.mu.Lock()
	err = s.guarantor.check()
	if isClosed(s.draining) {
		err = ErrClosed
	}
	if err == nil {
		s.guarantor.updateLocked()
		err = decide(a)
	}
	s.mu.Unlock()
	if err != nil {
		a.discard()
		return nil, graphError(g.name, err)
	}
	return a, nil
}

// Register adds a resource of the program's own, such as a GPU queue, so that graphs
// can [Graph.Use] its tasks. Registering it again does nothing. Package
// sched/schedtest checks that it meets the contract.
func (s *Scheduler) Register(r sched.Resource) error {
	if err := s.checkClock(); err != nil {
		return packageError(err)
	}
	switch {
	case isNil(r) || !reflect.ValueOf(r).Comparable():
		return packageError(invalid("the resource is nil or cannot be compared: give a pointer"))
	case isClosed(s.draining):
		return packageError(ErrClosed)
	}
	return packageError(s.admission.Register(r))
}
