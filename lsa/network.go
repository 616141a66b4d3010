package lsa

import (
	"math"
	"slices"
)

// A network is the graph plus a decision on which tasks of one resource go one
// after the other, and which side by side. Given that, finding the best budgets
// is a convex problem.
type network struct {
	*problem
	nodes  []node // parents first
	nodeOf []int  // by task
	// cliques are the sets of nodes whose rates add up. If it is nil, every
	// node is taken to have its resource to itself.
	cliques [][]int

	start, tail []float64 // the longest way to each node, and from its end
}

// A node is one window, shared by one or more tasks of the same resource. Its
// length is its delay plus a time in which it does its work.
type node struct {
	use     int
	size    float64 // 0 if it is pinned
	delay   float64
	parents []int
}

// newNetwork makes a network in which task i is part of node nodeOf[i]. Nodes
// must be numbered from 0 without gaps, parents first.
func (p *problem) newNetwork(nodeOf []int) *network {
	n := &network{problem: p, nodeOf: nodeOf, nodes: make([]node, slices.Max(nodeOf)+1)}
	degree, edges := make([]int, len(n.nodes)), len(n.nodes)
	for i, t := range p.tasks {
		degree[nodeOf[i]] += len(t.parents)
		edges += len(t.parents)
	}
	parents := make([]int, edges)
	for v, d := range degree {
		n.nodes[v].parents, parents = parents[:0:d+1], parents[d+1:] // one spare for order
	}
	for i, t := range p.tasks {
		v := &n.nodes[nodeOf[i]]
		v.use = p.jobs[i].use
		if p.jobs[i].pinned {
			v.delay = t.jitter.Seconds()
		} else {
			v.size += p.jobs[i].size
			v.delay = max(v.delay, p.delay(i).Seconds())
		}
		for _, parent := range t.parents {
			v.parents = append(v.parents, nodeOf[parent])
		}
	}
	if len(n.nodes) < len(p.tasks) {
		for v := range n.nodes {
			slices.Sort(n.nodes[v].parents)
			n.nodes[v].parents = slices.Compact(n.nodes[v].parents)
		}
	}
	return n
}

// order makes node then wait for node first.
func (n *network) order(first, then int) {
	if v := &n.nodes[then]; !slices.Contains(v.parents, first) {
		v.parents = append(v.parents, first)
	}
}

// serialize makes the nodes of each resource go one after the other.
func (n *network) serialize() *network {
	previous := slices.Repeat([]int{-1}, len(n.uses))
	for v, node := range n.nodes {
		if u := previous[node.use]; u >= 0 {
			n.order(u, v)
		}
		previous[node.use] = v
	}
	return n
}

// addTotals adds for each resource a node, unrelated to any other, that does
// all its work. However tasks overlap, that much must fit in the deadline.
func (n *network) addTotals() *network {
	totals := make([]node, len(n.uses))
	for _, v := range n.nodes {
		totals[v.use].size += v.size
	}
	for k, total := range totals {
		if u := n.uses[k]; len(u.tasks) > 1 && total.size > 0 {
			n.nodes = append(n.nodes, node{use: k, size: total.size, delay: u.LeastDelay.Seconds()})
		}
	}
	return n
}

func (n *network) finish(v int, times []float64) float64 {
	return n.start[v] + n.nodes[v].delay + times[v]
}

// forward starts every node as early as it can, and returns the one that
// finishes last.
func (n *network) forward(times []float64) (last int) {
	if n.start == nil {
		n.start = make([]float64, len(n.nodes))
	}
	latest := 0.0
	for v := range n.nodes {
		start := 0.0
		for _, parent := range n.nodes[v].parents {
			start = larger(start, n.finish(parent, times))
		}
		n.start[v] = start
		if end := n.finish(v, times); end >= latest {
			last, latest = v, end
		}
	}
	return last
}

// backward finds the longest way from the end of each node to the graph's end.
func (n *network) backward(times []float64) {
	if n.tail == nil {
		n.tail = make([]float64, len(n.nodes))
	}
	clear(n.tail)
	for v := len(n.nodes) - 1; v >= 0; v-- {
		way := n.tail[v] + n.nodes[v].delay + times[v]
		for _, parent := range n.nodes[v].parents {
			n.tail[parent] = larger(n.tail[parent], way)
		}
	}
}

// longest returns the working time and the delay along the longest path.
func (n *network) longest(times []float64) (working, delay float64) {
	for v := n.forward(times); v >= 0; {
		working, delay = working+times[v], delay+n.nodes[v].delay
		child := v
		v = -1
		for _, parent := range n.nodes[child].parents {
			if n.finish(parent, times) == n.start[child] {
				v = parent
			}
		}
	}
	return working, delay
}

// fit scales the times so that the longest path fills the deadline, and then
// stretches the shorter paths. It reports false if the delays leave no time.
func (n *network) fit(times []float64) bool {
	deadline := n.deadline().Seconds()
	// Delays do not scale, so another path may become the longest. This is
	// Newton's method on a convex function of few pieces.
	for range 16 {
		working, delay := n.longest(times)
		if delay >= deadline && working > 0 || delay > deadline {
			return false
		}
		factor := (deadline - delay) / working
		if working == 0 || math.Abs(factor-1) < 1e-12 {
			break
		}
		for v := range times {
			times[v] *= factor
		}
	}
	if !n.chain {
		n.stretch(times)
	}
	return true
}

// stretch lengthens each node by the factor by which the longest path through
// it falls short of the deadline. No path can outgrow the deadline that way.
func (n *network) stretch(times []float64) {
	deadline := n.deadline().Seconds()
	n.forward(times)
	n.backward(times)
	for v, node := range n.nodes {
		if through := n.finish(v, times) + n.tail[v]; through < deadline && node.size > 0 {
			times[v] += (times[v] + node.delay) * (deadline/through - 1)
		}
	}
}

// windows rounds the times to windows, by task. Each window opens when its
// parents' have closed, and closes when the first of its children's opens.
func (n *network) windows(times []float64) []window {
	deadline := n.deadline()
	n.forward(times)
	spans := make([]window, len(n.nodes))
	for v := range spans {
		spans[v] = window{min(duration(n.start[v]), deadline), deadline}
		for _, parent := range n.nodes[v].parents {
			spans[parent].end = min(spans[parent].end, spans[v].start)
		}
	}
	windows := make([]window, len(n.tasks))
	for i, v := range n.nodeOf {
		windows[i] = spans[v]
	}
	return windows
}

// trim cuts each window down to its task's jitter.
func (p *problem) trim(windows []window) {
	for i, t := range p.tasks {
		if t.jitter > 0 {
			windows[i].start = max(windows[i].start, windows[i].end-t.jitter)
		}
	}
}
