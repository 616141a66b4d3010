package monitor

import (
	"cmp"
	"fmt"
	"slices"
)

// The methods in this file take the result of [Monitor.Graphs], and hand out one action at a
// time, since the next depends on its outcome. The driver may let other calls in
// between two actions: a graph that has closed or changed meanwhile is passed over.

const (
	// maxRefusals bounds the vain attempts to promote demoted graphs in one round.
	maxRefusals = 256
	// rounding is how far reservations may exceed a capacity before it counts.
	rounding = 1e-9
)

// A Resource is a core, a disk or a link as [Monitor.Reclaim] sees it.
type Resource[O any] interface {
	Name() string
	// Load returns what is reserved now, and what may be.
	Load() (reserved, capacity float64)
	// Serves reports whether a graph has a part of its reservation here.
	Serves(O) bool
}

// Reclaim takes reservations back while r is short of capacity: from graphs that
// misbehave, the worst first, and then, only if r is overcommitted, from the newest.
func (m *Monitor[O]) Reclaim(graphs []*Graph[O], r Resource[O], do func(Action[O])) {
	short := func(keepFree float64) bool {
		reserved, capacity := r.Load()
		return reserved > capacity*(1-keepFree)+rounding
	}
	if !short(m.cfg.ReclaimBelow) {
		return
	}
	holds := func(g *Graph[O]) bool { return g.state == reserved && r.Serves(g.Owner) }
	type suspect struct {
		*Graph[O]
		badness int
	}
	var suspects []suspect
	for _, g := range graphs {
		if badness := m.badness(g); badness > 0 && holds(g) {
			suspects = append(suspects, suspect{g, badness})
		}
	}
	slices.SortFunc(suspects, func(a, b suspect) int { return cmp.Or(b.badness-a.badness, cmp.Compare(b.serial, a.serial)) })
	for _, s := range suspects {
		if holds(s.Graph) && short(m.cfg.ReclaimBelow) {
			do(m.reclaim(s.Graph, fmt.Errorf("it misbehaves, and %s is short of capacity", r.Name())))
		}
	}
	for i, over := len(graphs)-1, short(0); over && i >= 0; i-- {
		if g := graphs[i]; holds(g) {
			// It may fit on another core, or with other windows.
			do(g.do(Refit, fmt.Errorf("the capacity of %s fell", r.Name())))
			over = short(0)
		}
	}
}

// reclaim demotes a graph that has a reservation, which leaves no room for others.
func (m *Monitor[O]) reclaim(g *Graph[O], why error) Action[O] {
	m.unreserve(g, waiting)
	return g.do(Demote, why)
}

// Outdate notes that the rules of admission have changed, so that no reservation can be
// relied on until it has been made anew.
func (m *Monitor[O]) Outdate(why error) { m.outdated = why }

// Readmit makes every reservation anew after [Monitor.Outdate]. It begins with the newest,
// since the first to be tried are the likeliest to be refused.
func (m *Monitor[O]) Readmit(graphs []*Graph[O], do func(Action[O])) {
	why := m.outdated
	if m.outdated = nil; why == nil {
		return
	}
	for _, g := range slices.Backward(graphs) {
		if g.state == reserved {
			do(g.do(Refit, why))
		}
	}
}

// Freed notes that capacity has been freed or added, on any resource.
func (m *Monitor[O]) Freed() { m.room++ }

// Promote offers freed capacity to the graphs that wait for it, the oldest first. After
// too many refusals it stops, and the next call goes on from there.
func (m *Monitor[O]) Promote(graphs []*Graph[O], do func(Action[O])) {
	if m.waiting == 0 || m.offered == m.room {
		return
	}
	if m.refusals = 0; m.pass.after == 0 {
		m.pass.room = m.room // room that comes during this pass calls for another
	}
	for _, g := range graphs {
		if g.state != waiting || g.stuck || g.tried == m.room || g.serial <= m.pass.after {
			continue
		}
		g.tried = m.room
		if do(g.do(Promote, nil)); m.refusals == maxRefusals {
			m.pass.after = g.serial
			return
		}
	}
	m.offered, m.pass.after = m.pass.room, 0
}
