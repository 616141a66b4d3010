// Package monitor decides which graphs keep their reservations, and at what costs. It is
// the usage monitor of section 3.5 of Gopalan and Chiueh, "Multi-Resource Allocation and
// Scheduling for Periodic Soft Real-Time Applications": probation, strikes, reclaiming and
// promotion.
//
// It is a state machine with no clock, goroutine or I/O. Observations go in, and
// [Action] values come out for a driver to carry out. The driver answers an action that
// asks for a reservation with [Monitor.Reserved] or [Monitor.Refused]. It must make one
// call at a time, except that [Graph.Record] may be called from any thread.
package monitor

import (
	"slices"
	"time"
)

// Config says how costs are measured and what misbehavior is. It has no defaults.
type Config struct {
	Periods  int     // how many periods a measurement takes
	Quantile float64 // which of their times counts
	Margin   float64 // the part that is added to it

	Strikes      int // how many of the last Window periods may go wrong
	Policy       Policy
	ReclaimBelow float64 // the part of a capacity that misbehaving graphs must leave free
}

// A Policy is what is done with a graph that misbehaves.
type Policy int

// The policies, as package irs describes them.
const (
	Remeasure Policy = iota
	AlwaysDemote
	AlwaysEvict
	OnlyReport
)

// Unknown is the cost of a compute task that is on probation. Tasks that are not compute
// tasks have a cost of 0.
const Unknown time.Duration = -1

// An Action is something for the driver to do with a graph.
type Action[O any] struct {
	Kind  Kind
	Graph *Graph[O]
	Costs []time.Duration // by task, to reserve at; it must not be changed
	Why   error
}

// A Kind is a sort of action. The first four ask for a reservation.
type Kind int

// The kinds.
const (
	Promote  Kind = iota // reserve for a graph that was demoted or on probation
	Resize               // reserve at other costs
	Refit                // reserve at the same costs, since the machine has changed
	Recharge             // reserve at the same costs, with the overheads as they are now
	Report               // tell the program that the graph misbehaves
	Demote               // take the reservation away
	Reject               // end a graph on probation
	Evict                // end a graph that misbehaves
)

// A Monitor watches the graphs of one scheduler. O is whatever the driver knows a graph by.
type Monitor[O any] struct {
	cfg     Config
	graphs  []*Graph[O] // in order of admission, with nil where one was removed
	removed int
	added   int64

	room     int64                       // counts the times that capacity was freed
	waiting  int                         // how many graphs wait for that
	offered  int64                       // the value of room that they have all been tried at
	pass     struct{ room, after int64 } // an unfinished pass over them: its room and the last tried
	refusals int                         // in this round's part of the pass
	outdated error                       // why every reservation must be made anew, or nil
}

// A Graph is what the monitor knows of one graph.
type Graph[O any] struct {
	Owner O
	history

	serial int64
	slot   int // in Monitor.graphs
	state  state
	stuck  bool  // a function has far outrun its cost or blocks others, and has not returned
	tried  int64 // the value of Monitor.room at which it last did not fit

	blocked      int64 // the period in which a function was last seen blocked
	blockedSince time.Time

	// Costs by task. The slices are shared and never change.
	declared []time.Duration // by the program, or by the first probation
	held     []time.Duration // in its last reservation
	wanted   []time.Duration // the same, unless it was demoted for higher ones
	easing   easing
}

type state uint8

const (
	absent   state = iota // not yet added, or ended
	reserved              // possibly on probation
	waiting               // demoted until there is room
	demoted               // until the program asks again
)

// New returns a monitor with no graphs.
func New[O any](cfg Config) *Monitor[O] { return &Monitor[O]{cfg: cfg} }

// Add starts to watch a graph that has been given its first reservation.
func (m *Monitor[O]) Add(g *Graph[O], costs []time.Duration, overhead time.Duration) {
	m.added++
	g.serial, g.slot, g.declared, g.limit = m.added, len(m.graphs), costs, m.cfg.Strikes
	m.graphs = append(m.graphs, g)
	m.Reserved(g, costs, overhead)
}

// Remove forgets a graph that has closed. It takes constant time on average.
func (m *Monitor[O]) Remove(g *Graph[O]) {
	if g.state != waiting && g.state != demoted {
		m.Freed()
	}
	m.move(g, absent)
	m.graphs[g.slot] = nil
	if m.removed++; m.removed > len(m.graphs)/2 {
		m.graphs, m.removed = slices.DeleteFunc(m.graphs, func(g *Graph[O]) bool { return g == nil }), 0
		for slot, g := range m.graphs {
			g.slot = slot
		}
	}
}

// Graphs appends the graphs to buf, in order of admission.
func (m *Monitor[O]) Graphs(buf []*Graph[O]) []*Graph[O] {
	for _, g := range m.graphs {
		if g != nil {
			buf = append(buf, g)
		}
	}
	return buf
}

// Costs returns the costs that the graph should be reserved at.
func (g *Graph[O]) Costs() []time.Duration { return g.wanted }

// Declare notes that the program has set some costs itself, so that they never come down.
// Call it before [Monitor.Reserved].
func (g *Graph[O]) Declare(costs []time.Duration, tasks []int) {
	g.declared = slices.Clone(g.declared)
	for _, i := range tasks {
		g.declared[i] = costs[i]
	}
}

// Reserved notes that a graph has a new reservation, whoever asked for it. Overhead is
// what was added to each compute task's cost. The graph starts with no strikes, and a
// probation that is under way goes on.
func (m *Monitor[O]) Reserved(g *Graph[O], costs []time.Duration, overhead time.Duration) {
	m.move(g, reserved)
	if slices.Contains(g.declared, Unknown) {
		g.declared = slices.Clone(g.declared)
		for i, cost := range g.declared {
			if cost == Unknown {
				g.declared[i] = costs[i]
			}
		}
	}
	g.held, g.wanted, g.stuck = costs, costs, false
	g.easing.restart()
	g.restart(costs, overhead, m.nextSampling(g))
}

func (m *Monitor[O]) move(g *Graph[O], to state) {
	if g.state == waiting {
		m.waiting--
	}
	if g.state = to; to == waiting {
		m.waiting++
	}
}

func (g *Graph[O]) do(kind Kind, why error) Action[O] {
	return Action[O]{Kind: kind, Graph: g, Costs: g.wanted, Why: why}
}

func (g *Graph[O]) onProbation() bool { return slices.Contains(g.held, Unknown) }

// demote takes a graph's reservation, if it has one, and leaves it in the given state.
func (m *Monitor[O]) demote(g *Graph[O], to state, why error) (actions []Action[O]) {
	if g.state == reserved {
		actions = append(actions, g.do(Demote, why))
		m.Freed()
	}
	m.unreserve(g, to)
	return actions
}

func (m *Monitor[O]) unreserve(g *Graph[O], to state) {
	m.move(g, to)
	g.tried = m.room
	g.stopEasing()
}

func (m *Monitor[O]) end(g *Graph[O], kind Kind, why error) []Action[O] {
	m.move(g, absent)
	return []Action[O]{g.do(kind, why)}
}
