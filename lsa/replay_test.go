package lsa_test

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/goirs/go-irs/tpg"
)

// A replay runs admitted graphs in virtual time on resources of capacity 1 that
// serve earliest deadline first. Tasks start as soon as their parents finish.
// A task that blocks keeps its resource for that long once it has it. A resource
// with a least delay is taken for that long whenever it falls idle.
type replay struct {
	rng    *rand.Rand
	now    time.Duration
	graphs []*replayed
	lanes  []lane
}

type replayed struct {
	admitted
	release time.Duration
	left    []time.Duration // work, by task, and then the overhead; all 0 between periods
	waits   bool            // tasks are kept waiting for as long as they may be
}

type lane struct {
	delay   time.Duration
	graph   *replayed // nil unless a task is running
	task    tpg.ID
	settled time.Duration // it cannot be preempted before this
}

// replayAll returns an error for the first deadline missed before the end.
func replayAll(rng *rand.Rand, all []admitted, delays []time.Duration, end time.Duration) error {
	r := replay{rng: rng}
	for _, delay := range delays {
		r.lanes = append(r.lanes, lane{delay: delay})
	}
	for _, ad := range all {
		g := &replayed{admitted: ad, release: ad.Phase(), left: make([]time.Duration, ad.graph.Len()+1)}
		if ad.drifts && (!ad.sporadic || rng.IntN(4) == 0) { // released together, they are at their worst
			g.release = time.Duration(rng.Int64N(int64(ad.period)))
		}
		r.load(g)
		r.graphs = append(r.graphs, g)
	}
	for r.now < end {
		next := end
		for i := range r.lanes {
			next = min(next, r.dispatch(i))
		}
		if err := r.advance(next); err != nil {
			return err
		}
	}
	return nil
}

// load sets the work of a period. Some tasks finish early, which lets a blocker
// in sooner than its window suggests.
func (r *replay) load(g *replayed) {
	g.left[g.graph.Len()], g.waits = g.overhead, r.rng.IntN(4) > 0
	for id := range g.graph.Len() {
		g.left[id] = max(1, time.Duration(g.graph.Task(tpg.ID(id)).Work*1e9))
		if r.rng.IntN(8) == 0 {
			g.left[id] = 1 + time.Duration(r.rng.Int64N(int64(g.left[id])))
		}
	}
}

// eligible returns when the task may start, or false if it is done or waiting.
func (g *replayed) eligible(id tpg.ID) (time.Duration, bool) {
	if g.isOverhead(id) {
		return g.release, g.left[id] > 0
	}
	for _, parent := range g.graph.Parents(id) {
		if g.left[parent] > 0 {
			return 0, false
		}
	}
	from := g.release
	if jitter, ok := g.jitter[id]; ok {
		from = max(from, g.due(id)-jitter)
	}
	if start, _ := g.Window(id); g.waits && g.wait[id] > 0 {
		from = max(from, g.release+start+g.wait[id])
	}
	return from, g.left[id] > 0
}

func (g *replayed) isOverhead(id tpg.ID) bool { return int(id) == g.graph.Len() }

func (g *replayed) due(id tpg.ID) time.Duration {
	if g.isOverhead(id) {
		return g.release + g.deadline
	}
	_, end := g.Window(id)
	return g.release + end
}

func (g *replayed) place(id tpg.ID) int {
	if g.isOverhead(id) {
		return g.Home()
	}
	return g.Resource(id)
}

// dispatch chooses what a resource does now, and returns when to ask again.
func (r *replay) dispatch(resource int) time.Duration {
	l := &r.lanes[resource]
	if r.now < l.settled {
		return l.settled
	}
	next := r.now + time.Hour
	l.graph = nil
	for _, g := range r.graphs {
		for id := range tpg.ID(len(g.left)) {
			switch from, ok := g.eligible(id); {
			case !ok || g.place(id) != resource:
			case from > r.now:
				next = min(next, from)
			case l.graph == nil || g.due(id) < l.graph.due(l.task):
				l.graph, l.task = g, id
			}
		}
	}
	switch {
	case l.graph != nil:
		l.settled = r.now + min(l.graph.blocking[l.task], l.graph.left[l.task])
		next = min(next, r.now+l.graph.left[l.task])
	case l.delay > 0:
		l.settled = r.now + l.delay
	}
	if l.settled > r.now {
		return l.settled
	}
	return next
}

func (r *replay) advance(to time.Duration) error {
	elapsed := to - r.now
	r.now = to
	for i := range r.lanes {
		l := &r.lanes[i]
		g := l.graph
		if g == nil {
			continue
		}
		if late := r.now - g.due(l.task); late > 0 {
			return fmt.Errorf("task %d of a graph of period %v is %v late on resource %d", l.task, g.period, late, i)
		}
		if g.left[l.task] -= elapsed; g.left[l.task] == 0 {
			l.graph = nil
			r.finishPeriod(g)
		}
	}
	return nil
}

func (r *replay) finishPeriod(g *replayed) {
	for _, left := range g.left {
		if left > 0 {
			return
		}
	}
	if g.release += g.period; g.sporadic && r.rng.IntN(3) == 0 {
		g.release += time.Duration(r.rng.Int64N(int64(g.period)))
	}
	r.load(g)
}
