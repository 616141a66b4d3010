package lsa

import (
	"math"
	"slices"
)

// A balancer finds the budgets that minimize equation 12 on a network.
//
// Equation 14 solves a chain. A network has many paths, so the balancer gives
// each a weight, applies equation 14 to their weighted average, moves weight to
// the paths that came out longest, and repeats. Cliques are weighed against each
// other in the same way. The weights are the problem's Lagrange multipliers: the
// average asks less than the network does, so its score is a bound that no
// budgets can beat, and the gap to it says when to stop.
//
// Paths are too many to list. Their weights are kept as a unit flow, which
// leaves the end of the graph and divides at each node among its parents.
type balancer struct {
	*network
	split  []float64 // by edge: the part of the child's flow that goes to the parent
	sum    []float64 // of each child's splits
	flow   []float64 // the weight of all paths through each node
	weight []float64 // of each clique; those of a resource sum to 1
	cover  []float64 // the weight of all cliques that hold each node
	times  []float64 // by node
	// By resource:
	work, rates, peaks []float64
}

// A balance is the balancer's result.
type balance struct {
	times []float64 // by node; nil if the delays leave no time
	score float64   // of those times, if only cliques add up
	bound float64   // on the score of any times
}

const (
	maxRounds = 40
	// A graph too large to search stops after quickRounds, unless more could
	// decide whether it fits. Its arrangement loses more than they would gain.
	quickRounds = 12
	// precision is the gap at which the balancer stops, as a fraction of both
	// the score and what the graph takes from the score.
	precision = 0.002
	// leastWeight keeps a path or clique able to recover its weight.
	leastWeight = 1e-9
)

// balance returns the best times that it finds. It gives up as soon as it knows
// that none can score above goal.
func (n *network) balance(goal float64) balance {
	n.seal()
	if n.equalSlack {
		return n.shareEqually()
	}
	b := n.newBalancer()
	best := balance{score: math.Inf(-1), bound: math.Inf(1)}
	idle := n.score(b.peaks)
	trial := make([]float64, len(n.nodes))
	// The more nodes there are, the less of the deadline one edge can be off by.
	step, previous := 2+float64(len(n.nodes))/4, math.Inf(1)
	for round := 1; round <= maxRounds; round++ {
		if !b.average() {
			return balance{score: math.Inf(-1), bound: math.Inf(-1)}
		}
		bound := n.score(b.rates)
		best.bound = min(best.bound, bound)
		copy(trial, b.times)
		if !n.fit(trial) {
			return balance{score: math.Inf(-1), bound: math.Inf(-1)}
		}
		if score := b.scoreOf(trial); score > best.score {
			best.score, best.times = score, append(best.times[:0], trial...)
		}
		if n.chain || best.bound <= goal || best.bound-best.score <= precision*min(idle-best.bound, math.Abs(best.bound)) {
			break
		}
		if round >= quickRounds && len(n.tasks) > maxSearchTasks && (best.score > 0 || best.bound < 0) {
			break
		}
		// Take longer steps for as long as they tighten the bound.
		if bound <= previous {
			step *= 1.5
		} else {
			step = max(step/3, 1)
		}
		previous = bound
		b.shiftFlow(step)
	}
	return best
}

func (n *network) newBalancer() *balancer {
	nodes, uses := len(n.nodes), len(n.uses)
	space := make([]float64, len(n.edges)+4*nodes+2+len(n.cliques)+3*uses)
	take := func(size int) (part []float64) {
		part, space = space[:size], space[size:]
		return part
	}
	b := &balancer{
		network: n, split: take(len(n.edges)), sum: take(nodes + 1), flow: take(nodes + 1), weight: take(len(n.cliques)),
		cover: take(nodes), times: take(nodes), work: take(uses), rates: take(uses), peaks: take(uses),
	}
	for i, e := range n.edges {
		b.split[i] = 1
		b.sum[e.child]++
	}
	for c := range b.weight {
		b.weight[c] = 1
	}
	return b
}

// spreadFlow normalizes the splits, and sends a unit of flow back from the sink.
func (b *balancer) spreadFlow() {
	clear(b.flow)
	b.flow[b.sink()] = 1
	for i, e := range slices.Backward(b.edges) {
		b.split[i] = later(b.split[i]/b.sum[e.child], leastWeight)
		b.flow[e.parent] += later(b.flow[e.child], leastWeight) * b.split[i]
	}
	for v, flow := range b.flow {
		b.flow[v] = later(flow, leastWeight)
	}
}

// average solves the weighted average of the paths for rates and times. It
// reports false if even the average's delay exceeds the deadline.
func (b *balancer) average() bool {
	span := b.deadline().Seconds()
	b.spreadFlow()
	clear(b.work)
	for v, node := range b.nodes {
		span -= b.flow[v] * node.delay
		b.work[node.use] += b.flow[v] * node.size
	}
	if span <= 0 {
		return false
	}
	if b.cliques != nil {
		b.averageCliques(span)
		return true
	}
	b.divide(span, b.work, b.rates)
	for v, node := range b.nodes {
		if node.size > 0 {
			b.times[v] = node.size / b.rates[node.use] // equation 15
		}
	}
	return true
}

// averageCliques does the work of average where rates add up. The time that
// paths spend on a resource is least, for a given weighted load x, when a node
// of size w gets √(w·cover/flow)·√W/x, where √W = Σ√(w·cover·flow). That time is
// W/x, so W takes the place of the resource's work in equation 14.
func (b *balancer) averageCliques(span float64) {
	for range 2 {
		b.spreadCover()
		for c, clique := range b.cliques {
			load := b.load(clique, b.times)
			b.weight[c] *= load * load
		}
	}
	b.spreadCover()
	clear(b.work)
	for v, node := range b.nodes {
		b.work[node.use] += b.flow[v] * b.times[v]
	}
	for k, root := range b.work {
		b.work[k] = root * root
	}
	b.divide(span, b.work, b.rates)
	for v, node := range b.nodes {
		if node.size > 0 {
			b.times[v] *= math.Sqrt(b.work[node.use]) / b.rates[node.use]
		}
	}
}

// spreadCover normalizes the cliques' weights, and sets the times in proportion.
func (b *balancer) spreadCover() {
	sums := b.peaks
	clear(sums)
	clear(b.cover)
	for c, clique := range b.cliques {
		sums[b.nodes[clique[0]].use] += b.weight[c]
	}
	for c, clique := range b.cliques {
		b.weight[c] = larger(leastWeight, b.weight[c]/sums[b.nodes[clique[0]].use])
		for _, v := range clique {
			b.cover[v] += b.weight[c]
		}
	}
	for v, node := range b.nodes {
		b.times[v] = math.Sqrt(node.size * b.cover[v] / b.flow[v])
	}
}

func (n *network) load(clique []int, times []float64) (rate float64) {
	for _, v := range clique {
		if size := n.nodes[v].size; size > 0 {
			rate += size / times[v]
		}
	}
	return rate
}

// topRates stores and returns the highest rate of any node on each resource.
func (n *network) topRates(times, rates []float64) []float64 {
	clear(rates)
	for v, node := range n.nodes {
		if node.size > 0 {
			rates[node.use] = later(rates[node.use], node.size/times[v])
		}
	}
	return rates
}

func (b *balancer) scoreOf(times []float64) float64 {
	b.topRates(times, b.peaks)
	for _, clique := range b.cliques {
		k := b.nodes[clique[0]].use
		b.peaks[k] = larger(b.peaks[k], b.load(clique, times))
	}
	return b.score(b.peaks)
}

// shiftFlow takes weight from each edge by how early its parent finishes.
func (b *balancer) shiftFlow(step float64) {
	step /= b.forward(b.times)
	clear(b.sum)
	for i, e := range b.edges {
		b.split[i] /= 1 + step*(b.start[e.child]-b.finish(e.parent, b.times))
		b.sum[e.child] += b.split[i]
	}
}

// shareEqually is ESA: each node gets its least budget (equation 3) and an equal
// part of the slack (equation 5), by the path with the most nodes.
func (n *network) shareEqually() balance {
	times, depth := make([]float64, len(n.nodes)), make([]int, len(n.nodes)+1)
	for v, node := range n.nodes {
		times[v] = node.size / n.uses[node.use].spare
	}
	for _, e := range n.edges {
		depth[e.child] = max(depth[e.child], depth[e.parent]+1)
	}
	working, delay := n.longest(times)
	slack := max(0, n.deadline().Seconds()-working-delay)
	share := slack / float64(depth[n.sink()])
	for v, node := range n.nodes {
		if node.size > 0 {
			times[v] += share
		}
	}
	if !n.fit(times) {
		times = nil
	}
	return balance{times: times, bound: math.Inf(1)}
}
