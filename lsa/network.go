package lsa

import (
	"math"
	"slices"
)

// A network is the graph plus a decision on which tasks of one resource go one
// after the other, and which side by side. Given that, finding the best budgets
// is a convex problem.
//
// The solver passes over the edges dozens of times, so they are one flat list.
// Loops over each node's parents would end at points that a processor can learn
// to predict in a small graph but not in a large one.
type network struct {
	*problem
	nodes  []node // parents first
	edges  []edge // in order of child, once sealed
	nodeOf []int  // by task
	// cliques are the sets of nodes whose rates add up. If it is nil, every
	// node is taken to have its resource to itself.
	cliques [][]int

	delayed     bool      // some node has a delay
	start, tail []float64 // the longest way to each node, and from its start
}

// A node is one window, shared by one or more tasks of the same resource. Its
// length is its delay plus a time in which it does its work.
type node struct {
	use   int
	size  float64 // 0 if it is pinned
	delay float64
}

// An edge makes one node wait for another. The child may be the sink.
type edge struct{ parent, child int32 }

// sink returns the number that stands for the end of the graph.
func (n *network) sink() int32 { return int32(len(n.nodes)) }

// newNetwork makes a network in which task i is part of node nodeOf[i]. Nodes
// must be numbered from 0 without gaps, parents first.
func (p *problem) newNetwork(nodeOf []int) *network {
	nodes, edges := slices.Max(nodeOf)+1, 0
	for i := range p.tasks {
		edges += len(p.tasks[i].parents)
	}
	n := &network{problem: p, nodeOf: nodeOf, nodes: make([]node, nodes, nodes+len(p.uses)), edges: make([]edge, 0, edges+nodes+len(p.uses))}
	for i, t := range p.tasks {
		v := &n.nodes[nodeOf[i]]
		v.use = p.jobs[i].use
		if p.jobs[i].pinned {
			v.delay = t.jitter.Seconds()
		} else {
			v.size += p.jobs[i].size
			v.delay = max(v.delay, p.delay(i).Seconds())
		}
		n.delayed = n.delayed || v.delay > 0
		for _, parent := range t.parents {
			// In a chain, an edge that skips tasks is never on the longest path.
			if !p.chain || parent == i-1 {
				n.order(nodeOf[parent], nodeOf[i])
			}
		}
	}
	return n
}

// order makes node then wait for node first.
func (n *network) order(first, then int) {
	n.edges = append(n.edges, edge{int32(first), int32(then)})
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

// seal readies the network for the solver. It sorts the edges by child, drops
// those that repeat, and leads each node that has no child to the sink.
func (n *network) seal() {
	next := make([]int32, len(n.nodes)+1) // where each child's next edge goes
	for _, e := range n.edges {
		next[e.child+1]++
	}
	for v := range n.nodes {
		next[v+1] += next[v]
	}
	sorted := make([]edge, len(n.edges))
	for _, e := range n.edges {
		sorted[next[e.child]] = e
		next[e.child]++
	}
	lastChild := make([]int32, len(n.nodes)) // node 0 is nobody's child
	n.edges = n.edges[:0]
	for _, e := range sorted {
		if lastChild[e.parent] != e.child {
			lastChild[e.parent] = e.child
			n.edges = append(n.edges, e)
		}
	}
	for v, child := range lastChild {
		if child == 0 {
			n.order(v, len(n.nodes))
		}
	}
	n.start, n.tail = make([]float64, len(next)), make([]float64, len(next))
}

func (n *network) finish(v int32, times []float64) float64 {
	return n.start[v] + (n.nodes[v].delay + times[v])
}

// forward starts every node as early as it can, and returns when all are done.
func (n *network) forward(times []float64) float64 {
	clear(n.start)
	for _, e := range n.edges {
		n.start[e.child] = later(n.start[e.child], n.finish(e.parent, times))
	}
	return n.start[n.sink()]
}

// backward finds the longest way from each node's start to the graph's end.
func (n *network) backward(times []float64) {
	clear(n.tail)
	for _, e := range slices.Backward(n.edges) {
		n.tail[e.parent] = later(n.tail[e.parent], n.tail[e.child]+(n.nodes[e.parent].delay+times[e.parent]))
	}
}

// later is max for numbers that are not negative, whose bits are in the same
// order as they are. It compiles to no branch, and so to no wrong prediction.
func later(a, b float64) float64 {
	return math.Float64frombits(max(math.Float64bits(a), math.Float64bits(b)))
}

// longest returns the working time and the delay along the longest path.
func (n *network) longest(times []float64) (working, delay float64) {
	n.forward(times)
	v := n.sink()
	for _, e := range slices.Backward(n.edges) {
		if e.child == v && n.finish(e.parent, times) == n.start[v] {
			v = e.parent
			working, delay = working+times[v], delay+n.nodes[v].delay
		}
	}
	return working, delay
}

// fit makes every path fill as much of the deadline as it can. It reports false
// if the delays leave no time.
func (n *network) fit(times []float64) bool {
	if (n.chain || n.delayed) && !n.scale(times) {
		return false
	}
	if !n.chain {
		n.stretch(times)
	}
	return true
}

// scale multiplies all times by the factor at which the longest path fills the
// deadline, and reports whether there is one.
func (n *network) scale(times []float64) bool {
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
	return true
}

// stretch multiplies each node's length by the factor that would make the
// longest path through it fill the deadline. No path outgrows the deadline that
// way, and one that was too long shrinks to fit unless it has delays.
func (n *network) stretch(times []float64) {
	deadline := n.deadline().Seconds()
	n.forward(times)
	n.backward(times)
	for v, node := range n.nodes {
		if node.size > 0 {
			factor := deadline / (n.start[v] + n.tail[v])
			times[v] = times[v]*factor + node.delay*max(0, factor-1)
		}
	}
}

// windows rounds the times to windows, by task. Each window opens when its
// parents' have closed, and closes when the first of its children's opens.
func (n *network) windows(times []float64) []window {
	deadline := n.deadline()
	n.forward(times)
	spans := make([]window, len(n.start))
	for v, start := range n.start {
		spans[v] = window{min(duration(start), deadline), deadline}
	}
	spans[n.sink()].start = deadline
	for _, e := range n.edges {
		spans[e.parent].end = min(spans[e.parent].end, spans[e.child].start)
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
