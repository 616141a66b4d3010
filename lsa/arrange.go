package lsa

import "slices"

// This file has the quick ways to arrange a graph of any size. Each returns the
// node of every task, for newNetwork.

// twins gives one node to the tasks of one resource that have the same only
// parent and the same only child, as the branches of a fork do. All their work
// must be done between those two, so a bound found this way still holds.
func (p *problem) twins() []int {
	if p.chain {
		return count(len(p.tasks))
	}
	type family struct{ use, parent, child int }
	families := make(map[family]int)
	nodeOf, nodes := make([]int, len(p.tasks)), 0
	for i, t := range p.tasks {
		nodeOf[i] = nodes
		if children := p.graph.Children(t.id); len(t.parents) <= 1 && len(children) <= 1 && !p.jobs[i].pinned {
			f := family{p.jobs[i].use, -1, -1}
			for _, parent := range t.parents {
				f.parent = parent
			}
			for _, child := range children {
				f.child = int(child)
			}
			if node, ok := families[f]; ok {
				nodeOf[i] = node
				continue
			}
			families[f] = nodes
		}
		nodes++
	}
	return nodeOf
}

// layers gives one node to all tasks at the same depth on the same resource.
// Tasks that share a window pay the least delay once, and none of them has a
// deadline earlier than it needs.
func (p *problem) layers() []int {
	depth := make([]int, len(p.tasks))
	for i, t := range p.tasks {
		for _, parent := range t.parents {
			depth[i] = max(depth[i], depth[parent]+1)
		}
	}
	type layer struct{ depth, node int }
	latest := slices.Repeat([]layer{{depth: -1}}, len(p.uses))
	nodeOf, nodes := make([]int, len(p.tasks)), 0
	for _, i := range descending(len(depth), func(i int) float64 { return -float64(depth[i]) }) {
		l := &latest[p.jobs[i].use]
		switch {
		case p.jobs[i].pinned:
			nodeOf[i] = nodes
			nodes++
		case l.depth == depth[i]:
			nodeOf[i] = l.node
		default:
			*l, nodeOf[i] = layer{depth[i], nodes}, nodes
			nodes++
		}
	}
	return nodeOf
}

// listSchedule gives each task a node of its own, in the order in which the
// tasks would start if each resource went at the given rate and, whenever it was
// idle, took the ready task with the longest way to go.
func (p *problem) listSchedule(rates []float64) []int {
	lengths, tails := make([]float64, len(p.tasks)), make([]float64, len(p.tasks))
	for i, t := range slices.Backward(p.tasks) {
		lengths[i] = t.jitter.Seconds()
		if job := p.jobs[i]; !job.pinned {
			lengths[i] = job.size/rates[job.use] + p.delay(i).Seconds()
		}
		for _, parent := range t.parents {
			tails[parent] = larger(tails[parent], tails[i]+lengths[i])
		}
	}

	waiting := make([]int, len(p.tasks))
	ready, busy := make([]queue, len(p.uses)), make([]bool, len(p.uses))
	var running queue
	var woken []int // resources that may be able to start a task
	release := func(i int) {
		ready[p.jobs[i].use].push(-tails[i], i)
		woken = append(woken, p.jobs[i].use)
	}
	for i, t := range p.tasks {
		if waiting[i] = len(t.parents); waiting[i] == 0 {
			release(i)
		}
	}
	nodeOf := make([]int, len(p.tasks))
	for started, now := 0, 0.0; ; {
		for _, k := range woken {
			if !busy[k] && len(ready[k]) > 0 {
				_, i := ready[k].pop()
				running.push(now+lengths[i], i)
				busy[k], nodeOf[i] = true, started
				started++
			}
		}
		if started == len(p.tasks) {
			return nodeOf
		}
		var done int
		now, done = running.pop()
		busy[p.jobs[done].use] = false
		woken = append(woken[:0], p.jobs[done].use)
		for _, child := range p.graph.Children(p.tasks[done].id) {
			i := p.position[child]
			if waiting[i]--; waiting[i] == 0 {
				release(i)
			}
		}
	}
}
