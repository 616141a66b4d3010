package tpg

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// ErrCycle is wrapped by the error with which Depend refuses to close a cycle.
// That error names the cycle's tasks.
var ErrCycle = errors.New("dependency cycle")

// closesCycle reports whether child already leads to parent. If not, it leaves
// the levels ready for the edge from parent to child.
//
// Searching the whole graph for each edge would make building it quadratic.
// Instead every task has a level that never falls along an edge, so an edge to
// a higher level needs no search. Any other edge starts a search backward
// within one level, cut off after √m edges, and then lifts the child and its
// descendants. The method is Bender, Fineman, Gilbert and Tarjan's incremental
// cycle detection for sparse graphs.
func (g *Graph) closesCycle(parent, child ID) bool {
	if parent == child {
		return true
	}
	level := g.nodes[parent].level
	if level < g.nodes[child].level {
		return false
	}
	g.search++
	if len(g.nodes[child].children) > 0 && !g.markAncestors(parent) {
		level++
	}
	return g.nodes[child].seen == g.search || g.lift(child, level)
}

// markAncestors marks id and its ancestors on the same level. It gives up and
// returns false if there are too many.
func (g *Graph) markAncestors(id ID) bool {
	allowance := int(math.Sqrt(float64(g.edges))) + 1
	g.nodes[id].seen = g.search
	for todo := append(make([]ID, 0, 64), id); len(todo) > 0; {
		last := len(todo) - 1
		peers := g.nodes[todo[last]].peers
		todo = todo[:last]
		if allowance -= len(peers); allowance < 0 {
			return false
		}
		for _, p := range peers {
			if g.nodes[p].seen != g.search {
				g.nodes[p].seen = g.search
				todo = append(todo, p)
			}
		}
	}
	return true
}

// lift raises id and its descendants to at least level, and reports whether it
// met a marked task. It finishes even then, so that the levels stay valid.
func (g *Graph) lift(id ID, level int) (met bool) {
	first := &g.nodes[id]
	if first.level >= level {
		return false
	}
	first.level, first.peers = level, first.peers[:0]
	for todo := append(make([]ID, 0, 64), id); len(todo) > 0; {
		last := len(todo) - 1
		parent := todo[last]
		todo = todo[:last]
		for _, c := range g.nodes[parent].children {
			n := &g.nodes[c]
			met = met || n.seen == g.search
			if n.level < level {
				n.level, n.peers = level, n.peers[:0]
				todo = append(todo, c)
			}
			if n.level == level {
				n.peers = append(n.peers, parent)
			}
		}
	}
	return met
}

// cycleError describes the shortest cycle that the edge would close.
func (g *Graph) cycleError(parent, child ID) error {
	next := map[ID]ID{parent: child}
	for queue := []ID{parent}; len(queue) > 0 && queue[0] != child; queue = queue[1:] {
		for _, p := range g.nodes[queue[0]].parents {
			if _, ok := next[p]; !ok {
				next[p] = queue[0]
				queue = append(queue, p)
			}
		}
	}
	names := []string{g.quotedName(child)}
	for id := child; len(names) == 1 || id != child; {
		id = next[id]
		names = append(names, g.quotedName(id))
	}
	const shown = 32 // from each end of a long cycle
	if hidden := len(names) - 2*shown; hidden > 1 {
		names = slices.Replace(names, shown, shown+hidden, fmt.Sprintf("(%d more)", hidden))
	}
	return fmt.Errorf("%w %s: remove one of these dependencies", ErrCycle, strings.Join(names, " -> "))
}

func (g *Graph) quotedName(id ID) string { return strconv.Quote(g.name(id)) }

// name returns the task's name, or its number if it has none.
func (g *Graph) name(id ID) string {
	if name := g.nodes[id].Name; name != "" {
		return name
	}
	return "#" + strconv.Itoa(int(id))
}
