package lsa

import (
	"math"
	"time"
)

// A problem is a request whose tasks have been placed, as the solver sees it.
// Here work is in seconds of a whole resource, and a rate is a fraction of one.
// Equation 12 has the same value in any unit.
type problem struct {
	*request
	equalSlack bool
	bounded    bool // by demand: see Config.DemandBound
	assumption assumption
	home       *resource // that bears the overhead; nil if there is none
	waker      int       // the index of the hold that counts the graph's wake-up
	uses       []use
	jobs       []job   // parallel to tasks
	events     []event // scratch space for sweep
}

// A use is one resource that the graph needs.
type use struct {
	*resource
	tasks   []int
	work    float64 // W, in the resource's unit
	typical float64 // Wtyp
	spare   float64 // Y, under the present assumption
}

type job struct {
	use    int
	size   float64 // the work that the solver makes room for
	pinned bool    // its budget is its jitter window
}

func (a *Allocator) newProblem(q *request, places []*resource) *problem {
	p := &problem{request: q, equalSlack: a.policy == EqualSlack, bounded: a.demandBound, jobs: make([]job, len(places))}
	p.uses = make([]use, 0, min(len(places), 4))
	index := make(map[*resource]int)
	for i, r := range places {
		k, ok := index[r]
		if !ok {
			k, index[r] = len(p.uses), len(p.uses)
			p.uses = append(p.uses, use{resource: r})
		}
		p.jobs[i].use = k
		p.uses[k].tasks = append(p.uses[k].tasks, i)
		p.uses[k].work += q.tasks[i].work
	}
	for k := range p.uses {
		u := &p.uses[k]
		typical := a.typicalDemand(u.resource, u.work/q.period.Seconds())
		u.typical = min(max(typical/u.Capacity, negligible), 1/negligible)
	}
	if p.home = q.chooseHome(places); p.home != nil {
		k, used := index[p.home]
		if p.waker = k; !used && q.overhead.Work+q.overhead.Wake > 0 {
			p.waker = len(p.uses)
		}
	}
	return p
}

// negligible is the least size or typical demand that the solver works with. It
// keeps products and quotients of them far from 0 and infinity.
const negligible = 1e-24

func (p *problem) useOf(task int) *use { return &p.uses[p.jobs[task].use] }

// delay returns the part of a task's budget that does no work.
func (p *problem) delay(task int) time.Duration {
	t, u := &p.tasks[task], p.useOf(task)
	if t.work < 1e-6*u.Capacity {
		// Rounding to nanoseconds must not take much of so short a budget.
		return t.wait + u.LeastDelay + 2*time.Nanosecond
	}
	return t.wait + u.LeastDelay
}

// A minWindow widens the windows of small tasks on a resource where some task
// blocks. Equation 15 alone would give them budgets shorter than the wait.
type minWindow int

const (
	// ampleMinimum has the tasks share ampleShare of the deadline at least, so
	// that a first graph of small tasks does not shut out every later blocker.
	ampleMinimum minWindow = iota
	// balancedMinimum treats each of k small tasks as 1/√k of the longest
	// block, which minimizes the graph's peak plus block/window.
	balancedMinimum
	fullMinimum // as the whole block
	noMinimum
)

// Wide windows cost capacity elsewhere, so only a resource's first graphs get them.
const (
	ampleShare  = 1.0 / 16
	ampleGraphs = 16
)

var minWindows = [...]minWindow{ampleMinimum, balancedMinimum, fullMinimum, noMinimum}

// assume sets the free capacities and the sizes for the next run of the solver.
// It reports false if the minWindow makes no difference from the one before.
func (p *problem) assume(o assumption, c minWindow) (differs bool) {
	p.assumption, differs = o, c == minWindows[0]
	for k := range p.uses {
		u := &p.uses[k]
		u.spare = max(tolerance, u.room(p.request, o)-p.overheadOn(u.resource)/p.deadline().Seconds()/u.Capacity)
		least := p.leastWork(u, c)
		for _, i := range u.tasks {
			size := max(max(p.tasks[i].work, least)/u.Capacity, negligible)
			differs = differs || size != p.jobs[i].size
			p.jobs[i].size, p.jobs[i].pinned = size, false
		}
	}
	return differs
}

func (p *problem) leastWork(u *use, c minWindow) float64 {
	if c == noMinimum {
		return 0
	}
	block := u.demand.summary().block
	for _, i := range u.tasks {
		block = max(block, p.tasks[i].block(u.resource))
	}
	if c == fullMinimum {
		return block
	}
	small := 0.0
	for _, i := range u.tasks {
		if p.tasks[i].work < block {
			small++
		}
	}
	least := block / math.Sqrt(max(small, 1))
	if c == ampleMinimum && block > 0 && u.blocking < ampleGraphs {
		return max(least, ampleShare*p.deadline().Seconds()*u.Capacity/float64(len(u.tasks)))
	}
	return least
}

// score returns how many typical applications would still fit if the graph had
// these peaks (equation 11), the inverse of the objective in equation 12. If the
// peaks do not fit, it is negative, and the lower the worse they are.
func (p *problem) score(peaks []float64) float64 {
	var inverse, overload float64
	for k, peak := range peaks {
		u := &p.uses[k]
		inverse += u.typical / (u.spare - peak)
		overload = max(overload, peak/u.spare)
	}
	if overload >= 1 {
		return 1 - overload
	}
	return 1 / inverse
}

// divide shares a span among resources that do the given work one after the
// other, and stores the rate at which each must go. It is equation 14:
//
//	T = L + S·kL/ΣkL, where L = W/Y, S = span - ΣL and k = √(Wtyp/W).
//
// If the slack S is negative (equation 4 fails), every resource is overloaded
// by the same factor. Phased may still find room for that.
func (p *problem) divide(span float64, work, rates []float64) {
	weight := func(k int) float64 { return math.Sqrt(p.uses[k].typical*work[k]) / p.uses[k].spare }
	var least, weights float64
	for k, w := range work {
		least += w / p.uses[k].spare
		weights += weight(k)
	}
	for k, w := range work {
		budget := w / p.uses[k].spare
		switch {
		case w == 0:
			rates[k] = 0
			continue
		case least <= span:
			budget += (span - least) * weight(k) / weights
		default:
			budget *= span / least
		}
		rates[k] = w / budget
	}
}
