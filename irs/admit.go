package irs

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/tpg"
)

// Admit reserves what g needs, and returns it ready to run. The error is
// [ErrInvalid] for a mistake in the graph, and [ErrRejected] if it does not fit;
// either way nothing has changed.
//
// A graph with a compute task of cost 0 is admitted on [Probation]. That task runs
// in idle time while it is measured, and then the graph is either promoted or ends
// with ErrRejected.
func (s *Scheduler) Admit(g *Graph) (*App, error) {
	return s.consider(g, func(a *App) error {
		err := a.claimBuffers(g)
		if err == nil {
			err = s.reserve(a, a.demand)
		}
		if err == nil { // starting a core's threads may have shown that the right is gone
			if err = s.meetsRequirement(); err != nil {
				s.release(a)
			}
		}
		s.announce(a, EventAdmitted, err)
		if err == nil {
			i, _ := slices.BinarySearchFunc(s.apps, a, func(a, b *App) int { return cmp.Compare(a.id, b.id) })
			s.apps = slices.Insert(s.apps, i, a)
			if s.uncalm == nil { // only the monitor ends it, so that it does not flap
				s.checkCalm()
			}
		}
		return err
	})
}

// changeLocked is the admission behind [App.Change]. On an error nothing has changed.
func (s *Scheduler) changeLocked(a *App, c Change) error {
	s.refresh()
	d, err := a.demand.changed(c)
	if err == nil {
		err = s.reserve(a, d)
	}
	s.announce(a, EventAdmitted, err)
	return err
}

// Fits returns what [Scheduler.Admit] would say of g now, and reserves nothing. It
// does not mind if g's buffers are in use.
func (s *Scheduler) Fits(g *Graph) error {
	return s.ask(g, func(shape *tpg.Graph, opts []lsa.Option) error { return s.alloc.Fits(shape, g.period, opts...) })
}

// ShortestPeriod returns the shortest period at which g would be admitted now,
// whatever its own is, and reserves nothing. A cost of 0 counts as next to nothing.
func (s *Scheduler) ShortestPeriod(g *Graph) (period time.Duration, err error) {
	err = s.ask(g, func(shape *tpg.Graph, opts []lsa.Option) (err error) {
		period, err = s.alloc.ShortestPeriod(shape, opts...)
		return err
	})
	return period, err
}

// ask puts a question about g to the allocator.
func (s *Scheduler) ask(g *Graph, question func(*tpg.Graph, []lsa.Option) error) error {
	a, err := s.consider(g, func(a *App) error {
		shape, opts, err := s.request(a, a.demand)
		if err != nil {
			return err
		}
		return cmp.Or(s.meetsRequirement(), question(shape, opts))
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
		return nil, fmt.Errorf("irs: %w", invalid("the graph is nil: make one with NewGraph"))
	}
	a, err := s.bind(g)
	if err != nil {
		return nil, graphError(g.name, err)
	}
	s.mu.Lock()
	if err = ErrClosed; !isClosed(s.draining) {
		s.refresh()
		err = decide(a)
	}
	s.mu.Unlock()
	if err != nil {
		a.discard()
		return nil, graphError(g.name, err)
	}
	return a, nil
}
