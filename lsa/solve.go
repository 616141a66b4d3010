package lsa

import "math"

// A draft is a set of windows, by task and not yet trimmed to any jitter.
type draft struct {
	windows []window
	score   float64
}

// solve returns the best windows it can find, even if they do not seem to fit.
//
// A task whose budget comes out longer than its jitter window cannot use the
// excess, so it is pinned to that window and the others are solved again.
func (p *problem) solve() []window {
	windows := p.arrange()
	for round := 0; round < 4 && windows != nil && p.pin(windows); round++ {
		again := p.arrange()
		if again == nil {
			break
		}
		windows = again
	}
	if windows == nil {
		return make([]window, len(p.tasks))
	}
	p.trim(windows)
	return windows
}

func (p *problem) pin(windows []window) (changed bool) {
	for i, t := range p.tasks {
		if t.jitter > 0 && windows[i].length() > t.jitter && !p.jobs[i].pinned {
			p.jobs[i].pinned, changed = true, true
		}
	}
	return changed
}

// arrange returns windows, or nil if the delays leave no time.
//
// A chain takes one application of equation 14. In other graphs, parallel tasks
// may compete for a resource, and whether they should overlap or take turns is
// as hard as job-shop scheduling. So arrange first ignores the competition,
// which gives a bound, and then tries arrangements until one is close to it.
func (p *problem) arrange() []window {
	free := p.newNetwork(count(len(p.tasks)))
	if !p.chain && !p.equalSlack {
		free.addTotals()
	}
	ideal := free.balance(math.Inf(-1))
	switch {
	case ideal.times == nil:
		return nil
	case p.chain:
		return free.windows(ideal.times)
	}

	s := search{problem: p, idle: p.score(make([]float64, len(p.uses))), best: free.draft(ideal.times)}
	if s.open(ideal.bound) {
		s.try(p.newNetwork(p.layers()).serialize())
	}
	if s.open(ideal.bound) {
		s.try(p.newNetwork(free.listSchedule(ideal.times)).serialize())
	}
	if len(p.tasks) <= maxSearchTasks && !p.equalSlack {
		s.branch(choices{}, ideal.bound, free.windows(ideal.times))
	}
	return s.best.windows
}

// draft turns times into windows, and scores them by the rates that really add.
func (n *network) draft(times []float64) draft {
	for range 3 {
		n.stretch(times)
	}
	d := draft{windows: n.windows(times)}
	trimmed := append([]window(nil), d.windows...)
	n.trim(trimmed)
	peaks := make([]float64, len(n.uses))
	for k := range peaks {
		n.sweep(&n.uses[k], trimmed, func(i int) float64 { return n.jobs[i].size }, func(_ window, rate float64) {
			peaks[k] = larger(peaks[k], rate)
		})
	}
	d.score = n.score(peaks)
	return d
}

// layers gives one node to all tasks at the same depth on the same resource.
// Sharing a window suits the branches of a fork: they pay the least delay once,
// and none has a deadline earlier than it needs.
func (p *problem) layers() []int {
	depth := make([]int, len(p.tasks))
	for i, t := range p.tasks {
		for _, parent := range t.parents {
			depth[i] = max(depth[i], depth[parent]+1)
		}
	}
	nodeOf, nodes := make([]int, len(p.tasks)), 0
	latest := make([]struct{ depth, node int }, len(p.uses)) // depth counts from 1
	for _, i := range descending(len(depth), func(i int) float64 { return -float64(depth[i]) }) {
		switch l := &latest[p.jobs[i].use]; {
		case p.jobs[i].pinned:
			nodeOf[i] = nodes
			nodes++
		case l.depth != depth[i]+1:
			l.depth, l.node = depth[i]+1, nodes
			nodes++
			fallthrough
		default:
			nodeOf[i] = l.node
		}
	}
	return nodeOf
}

// listSchedule numbers the tasks in the order in which they would start if each
// resource, whenever it is idle, took the ready task with the longest way to go.
// The network must have a node for each task.
func (n *network) listSchedule(times []float64) (nodeOf []int) {
	lengths := n.briskLengths(times)
	waiting := make([]int, len(n.tasks))
	ready := make([]queue, len(n.uses))
	busy := make([]bool, len(n.uses))
	var running queue
	var woken []int // resources that may be able to start a task
	release := func(i int) {
		ready[n.jobs[i].use].push(-n.tail[i], i)
		woken = append(woken, n.jobs[i].use)
	}
	for i, t := range n.tasks {
		if waiting[i] = len(t.parents); waiting[i] == 0 {
			release(i)
		}
	}
	nodeOf = make([]int, len(n.tasks))
	for started, now := 0, 0.0; ; {
		for _, k := range woken {
			if !busy[k] && len(ready[k]) > 0 {
				_, i := ready[k].pop()
				running.push(now+lengths[i], i)
				busy[k], nodeOf[i] = true, started
				started++
			}
		}
		if started == len(n.tasks) {
			return nodeOf
		}
		var done int
		now, done = running.pop()
		busy[n.jobs[done].use] = false
		woken = append(woken[:0], n.jobs[done].use)
		for _, child := range n.graph.Children(n.tasks[done].id) {
			i := n.position[child]
			if waiting[i]--; waiting[i] == 0 {
				release(i)
			}
		}
	}
}

// briskLengths returns how long each task would take at the highest rate that
// any node has on its resource, and sets the tails to match.
func (n *network) briskLengths(times []float64) []float64 {
	rates := make([]float64, len(n.uses))
	for v, node := range n.nodes {
		if node.size > 0 {
			rates[node.use] = larger(rates[node.use], node.size/times[v])
		}
	}
	lengths := make([]float64, len(n.nodes))
	for v, node := range n.nodes {
		if node.size > 0 {
			lengths[v] = node.size / rates[node.use]
		}
	}
	n.backward(lengths)
	for v, node := range n.nodes {
		lengths[v] += node.delay
	}
	return lengths
}
