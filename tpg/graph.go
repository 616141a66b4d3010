// Package tpg builds task precedence graphs: the tasks that an application runs
// once in every period, and the order among them.
//
// A task is one use of one resource, such as a disk read or a computation. It
// may start when all its parents have finished. A Graph is acyclic at all
// times, because [Graph.Depend] refuses the edge that would close a cycle.
//
// A graph says nothing about time. Package lsa turns it and a period into a
// deadline for each task, so one graph can be tried at many periods. The model
// is from section 2 of Gopalan and Chiueh, "Multi-Resource Allocation and
// Scheduling for Periodic Soft Real-Time Applications".
package tpg

import (
	"fmt"
	"slices"
)

// MaxTasks is the size of the largest graph that can be ordered or admitted.
const MaxTasks = 100_000

// An ID identifies a task within its graph. IDs count from 0 in order of Add.
type ID int

// A Task is one use of one resource in each period.
type Task struct {
	Name     string  // for messages and drawings; need not be unique
	Resource int     // which resource it uses
	Work     float64 // how much of it, in that resource's own unit
}

// A Graph is a set of tasks and the precedence among them. The zero Graph is
// empty and ready to use. Several goroutines may read a graph at once, provided
// that none calls Add or Depend.
type Graph struct {
	nodes  []node
	edges  int
	search int // number of the latest search for a cycle
}

type node struct {
	Task
	parents, children []ID

	// The state of cycle detection; see cycle.go.
	level int
	peers []ID // the parents on the same level
	seen  int  // the latest search that came here
}

// Add adds a task that depends on nothing, and returns its ID.
func (g *Graph) Add(t Task) ID {
	g.nodes = append(g.nodes, node{Task: t})
	return ID(len(g.nodes) - 1)
}

// Depend makes task wait for on in every period. Repeating an edge does
// nothing. If either ID is unknown, or if the edge would close a cycle
// ([ErrCycle]), Depend returns an error and leaves the graph as it was.
//
// Adding m edges takes O(m√m) time at worst, in whatever order they come.
func (g *Graph) Depend(task, on ID) error {
	for _, id := range [...]ID{task, on} {
		if !g.has(id) {
			return fmt.Errorf("task %d is not in this graph of %d tasks: use an ID that its Add returned", id, g.Len())
		}
	}
	if g.linked(on, task) {
		return nil
	}
	if g.closesCycle(on, task) {
		return g.cycleError(on, task)
	}
	parent, child := &g.nodes[on], &g.nodes[task]
	parent.children = append(parent.children, task)
	child.parents = append(child.parents, on)
	if parent.level == child.level {
		child.peers = append(child.peers, on)
	}
	g.edges++
	return nil
}

// linked reports whether the edge exists. It scans the shorter of the two lists
// that would hold it, which keeps wide forks and joins cheap to build.
func (g *Graph) linked(parent, child ID) bool {
	down, up := g.nodes[parent].children, g.nodes[child].parents
	if len(down) < len(up) {
		return slices.Contains(down, child)
	}
	return slices.Contains(up, parent)
}

// Len returns the number of tasks. A nil graph has none.
func (g *Graph) Len() int {
	if g == nil {
		return 0
	}
	return len(g.nodes)
}

// Task returns the task with this ID, or the zero Task if there is none.
func (g *Graph) Task(id ID) Task {
	if !g.has(id) {
		return Task{}
	}
	return g.nodes[id].Task
}

// Parents returns the tasks that id waits for. The caller must not change the
// slice's elements.
func (g *Graph) Parents(id ID) []ID {
	if !g.has(id) {
		return nil
	}
	return slices.Clip(g.nodes[id].parents)
}

// Children returns the tasks that wait for id. The caller must not change the
// slice's elements.
func (g *Graph) Children(id ID) []ID {
	if !g.has(id) {
		return nil
	}
	return slices.Clip(g.nodes[id].children)
}

func (g *Graph) has(id ID) bool { return id >= 0 && int(id) < g.Len() }
