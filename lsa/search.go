package lsa

import (
	"cmp"
	"math"
	"math/bits"
	"slices"
)

const (
	// maxSearchTasks is the size of the largest graph that gets a branch and
	// bound search.
	maxSearchTasks = 16
	// maxSearchSteps is the most networks that the searches for one admission
	// may balance under each assumption, over all placements and minimum windows.
	maxSearchSteps = 600
	// searchGap is the fraction of equation 12 that the search may leave.
	searchGap = 0.01
)

// A search looks for the best way to arrange tasks that compete for a resource.
type search struct {
	*problem
	best draft
	idle float64 // the score without the graph
}

// open reports whether an arrangement with this bound is worth a try.
func (s *search) open(bound float64) bool {
	if s.equalSlack {
		return s.best.score < 0
	}
	return bound > s.worthwhile()
}

// worthwhile returns the score that would be a real gain on the best so far.
// Earlier arrangements have wider windows, so they win near ties.
func (s *search) worthwhile() float64 {
	score := s.best.score
	return score + 2*precision*min(s.idle-score, math.Abs(score))
}

// try balances a network and keeps the result if it is the best so far. It
// returns the network's bound, and its windows unless they cannot reach goal.
func (s *search) try(n *network) (bound float64, windows []window) {
	goal := s.worthwhile()
	b := n.balance(goal)
	if b.times == nil || b.bound <= goal {
		return b.bound, nil
	}
	d := n.draft(b.times)
	if d.score > goal {
		s.best = d
	}
	return b.bound, d.windows
}

// A set holds tasks of a small graph, one bit each.
type set uint16

// all yields the members, lowest first.
func (s set) all(yield func(int) bool) {
	for s != 0 && yield(bits.TrailingZeros16(uint16(s))) {
		s &= s - 1
	}
}

func (s set) has(i int) bool { return s&(1<<i) != 0 }

// choices are what the search has decided about pairs of tasks on one resource.
// A pair that is still undecided may overlap without its rates being added, so
// the score of the choices so far bounds that of all that can follow from them.
type choices struct {
	after  [maxSearchTasks]set // the tasks that each must wait for
	beside [maxSearchTasks]set // the tasks whose rates add to each one's
}

// A branch is a set of choices, with the bound and the windows that they led to.
type branch struct {
	choices
	bound   float64
	windows []window
}

func bestFirst(x, y branch) int { return cmp.Compare(y.bound, x.bound) }

// explore follows the best branch of each split to its end, and then starts
// again from the best of all that it has passed by. Backing up one split at a
// time would spend every step on the last and least choices.
func (s *search) explore(root branch) {
	for waiting := []branch{root}; len(waiting) > 0 && s.promising(waiting[0].bound); {
		for next := s.split(waiting[0]); len(next) > 0; next = s.split(next[0]) {
			waiting = append(waiting, next[1:]...)
		}
		waiting = waiting[1:]
		slices.SortStableFunc(waiting, bestFirst)
	}
}

// split finds an undecided pair that overlaps in the branch's windows, tries its
// three arrangements, and returns those that are still promising, best first.
func (s *search) split(from branch) []branch {
	a, b, found := s.conflict(&from.choices, from.windows)
	if !found {
		return nil
	}
	options := [...]choices{from.choices, from.choices, from.choices}
	options[0].beside[a] |= 1 << b
	options[0].beside[b] |= 1 << a
	options[1].after[b] |= 1 << a
	options[2].after[a] |= 1 << b
	next := make([]branch, 0, len(options))
	for _, c := range options {
		if !s.promising(from.bound) {
			return nil
		}
		s.steps[s.assumption]++
		if n := s.network(&c); n != nil {
			bound, windows := s.try(n)
			next = append(next, branch{c, bound, windows})
		}
	}
	slices.SortStableFunc(next, bestFirst)
	for i := range next {
		next[i].bound = min(next[i].bound, from.bound)
	}
	return slices.DeleteFunc(next, func(b branch) bool { return b.windows == nil || !s.promising(b.bound) })
}

// promising reports whether a branch could fit, and beat the best by searchGap.
func (s *search) promising(bound float64) bool {
	return s.steps[s.assumption] < maxSearchSteps && bound >= 0 && bound > s.best.score*(1+searchGap)
}

// conflict returns the undecided pair whose overlap weighs most on equation 12.
func (s *search) conflict(c *choices, windows []window) (a, b int, found bool) {
	rate := func(i int) float64 { return s.jobs[i].size / windows[i].length().Seconds() }
	worst := 0.0
	for _, u := range s.uses {
		for x, i := range u.tasks {
			for _, j := range u.tasks[:x] {
				shared := min(windows[i].end, windows[j].end) - max(windows[i].start, windows[j].start)
				if shared <= 0 || c.beside[i].has(j) {
					continue
				}
				harm := min(rate(i), rate(j)) * u.typical / (u.spare * u.spare)
				if harm > worst {
					a, b, found, worst = j, i, true, harm
				}
			}
		}
	}
	return a, b, found
}

// network returns the network that the choices describe. It is nil if they put
// in order two tasks that they put side by side, which another branch covers.
func (s *search) network(c *choices) *network {
	ancestors := s.ancestors(c)
	for i := range s.tasks {
		if ancestors[i]&c.beside[i] != 0 {
			return nil
		}
	}
	// A task has more ancestors than any of them has.
	nodeOf := make([]int, len(s.tasks))
	for v, i := range descending(len(s.tasks), func(i int) float64 { return -float64(bits.OnesCount16(uint16(ancestors[i]))) }) {
		nodeOf[i] = v
	}
	n := s.newNetwork(nodeOf).addTotals()
	for i := range s.tasks {
		for first := range c.after[i].all {
			n.order(nodeOf[first], nodeOf[i])
		}
	}
	if c.beside == (choices{}).beside {
		return n
	}
	c.cliques(0, set(1<<len(s.tasks)-1), 0, func(tasks set) {
		var clique []int
		for i := range tasks.all {
			clique = append(clique, nodeOf[i])
		}
		n.cliques = append(n.cliques, clique)
	})
	for total := len(s.tasks); total < len(n.nodes); total++ {
		n.cliques = append(n.cliques, []int{total})
	}
	return n
}

func (s *search) ancestors(c *choices) [maxSearchTasks]set {
	ancestors := c.after
	for i, t := range s.tasks {
		for _, parent := range t.parents {
			ancestors[i] |= 1 << parent
		}
	}
	for via := range s.tasks {
		for i := range s.tasks {
			if ancestors[i].has(via) {
				ancestors[i] |= ancestors[via]
			}
		}
	}
	return ancestors
}

// cliques visits each largest set of tasks that are all beside each other, and
// that adds some of candidates and none of done to clique (Bron and Kerbosch).
func (c *choices) cliques(clique, candidates, done set, visit func(set)) {
	if candidates|done == 0 {
		visit(clique)
	}
	for i := range candidates.all {
		c.cliques(clique|1<<i, candidates&c.beside[i], done&c.beside[i], visit)
		candidates &^= 1 << i
		done |= 1 << i
	}
}
