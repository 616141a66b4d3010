package tpg

import (
	"fmt"
	"slices"
)

// Order returns every task, each after all its parents. The same calls to Add
// and Depend always give the same order. It fails only if the graph has more
// than MaxTasks tasks.
func (g *Graph) Order() ([]ID, error) {
	if g.Len() > MaxTasks {
		return nil, fmt.Errorf("the graph has %d tasks and the limit is %d: merge tasks or split the graph", g.Len(), MaxTasks)
	}
	return g.order(), nil
}

func (g *Graph) order() []ID {
	order := make([]ID, 0, g.Len())
	waiting := make([]int, g.Len())
	for id := range waiting {
		if waiting[id] = len(g.nodes[id].parents); waiting[id] == 0 {
			order = append(order, ID(id))
		}
	}
	for i := 0; i < len(order); i++ {
		for _, c := range g.nodes[order[i]].children {
			if waiting[c]--; waiting[c] == 0 {
				order = append(order, c)
			}
		}
	}
	return order
}

// LongestPath returns the path, first task first, along which the tasks'
// lengths have the greatest sum, and that sum. If the lengths are delays, the
// sum is the graph's end-to-end delay. Lengths must not be negative; a nil
// function measures each task by its Work.
func (g *Graph) LongestPath(length func(ID) float64) ([]ID, float64) {
	if g.Len() == 0 {
		return nil, 0
	}
	if length == nil {
		length = func(id ID) float64 { return g.nodes[id].Work }
	}
	finish := make([]float64, g.Len())
	latest := func(ids []ID) ID {
		best := ids[0]
		for _, id := range ids {
			if finish[id] >= finish[best] {
				best = id
			}
		}
		return best
	}
	order := g.order()
	for _, id := range order {
		finish[id] = length(id)
		if parents := g.nodes[id].parents; len(parents) > 0 {
			finish[id] += finish[latest(parents)]
		}
	}
	last := latest(order)
	path := []ID{last}
	for id := last; len(g.nodes[id].parents) > 0; {
		id = latest(g.nodes[id].parents)
		path = append(path, id)
	}
	slices.Reverse(path)
	return path, finish[last]
}
