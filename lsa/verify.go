package lsa

import (
	"cmp"
	"slices"
	"time"

	"github.com/goirs/go-irs/tpg"
)

// screen refuses a graph that no windows could fit. What passes is within the
// range of numbers that the solver is safe with.
func (p *problem) screen() *RejectedError {
	deadline := p.deadline().Seconds()
	var delays time.Duration
	for k := range p.uses {
		u := &p.uses[k]
		if rate := u.work / deadline; u.Capacity == 0 ||
			rate/u.Capacity > u.room(p.request, atBest) ||
			u.work/p.period.Seconds()/u.Capacity > u.room(p.request, onAverage) {
			return u.refuse(rate)
		}
		for _, i := range u.tasks {
			if jitter := p.tasks[i].jitter; jitter > 0 && jitter <= u.LeastDelay {
				return u.refuse(u.work/deadline).because(jittered, u.LeastDelay, jitter)
			}
			delays = min(delays+p.delay(i), MaxPeriod)
		}
	}
	if delays < p.deadline() {
		return nil
	}
	if total, u := p.delays(); total >= p.deadline() {
		return u.refuse(u.work/deadline).because(delayed, total, p.deadline())
	}
	return nil
}

// delays returns the most scheduling delay that lies along one path of the graph, and the
// slowest resource on that path.
func (p *problem) delays() (time.Duration, *use) {
	path, total := p.graph.LongestPath(func(id tpg.ID) float64 { return float64(p.delay(p.position[id])) })
	slowest := slices.MaxFunc(path, func(a, b tpg.ID) int {
		return cmp.Compare(p.delay(p.position[a]), p.delay(p.position[b]))
	})
	return time.Duration(min(total, 1<<62)), p.useOf(p.position[slowest])
}

// explain adds to a refusal for lack of room that delays are what drove the rate up, if
// they leave the work less than half of the deadline.
func (p *problem) explain(e *RejectedError) *RejectedError {
	if e == nil || e.cause != noRoom || !slices.ContainsFunc(p.uses, func(u use) bool { return u.LeastDelay > 0 }) {
		return e
	}
	if total, u := p.delays(); total > p.deadline()/2 {
		e.because(squeezed, total, p.deadline()).slowest = label(u.Name, u.id)
	}
	return e
}

// verify is the admission test. It turns windows into a plan if, at some phase,
// no resource would be asked for more than its capacity at any instant.
//
// That suffices: serving each task at its rate throughout its window would meet
// every deadline, and on one resource earliest deadline first meets them
// whenever any schedule does.
func (p *problem) verify(windows []window) (plan, *RejectedError) {
	if !p.ordered(windows) {
		u := &p.uses[p.bottleneck(func(int) bool { return true })]
		return plan{}, u.refuse(max(u.work/p.deadline().Seconds(), u.free()))
	}
	result := plan{period: p.period, holds: make([]hold, len(p.uses))}
	for k := range p.uses {
		result.holds[k] = p.hold(&p.uses[k], windows)
	}
	var loads []float64
	result.phase, loads = p.choosePhase(result.holds)
	if k := p.bottleneck(func(k int) bool { return !p.uses[k].carries(loads[k]) }); k >= 0 {
		return plan{}, p.uses[k].refuse(result.holds[k].peak)
	}
	for k, h := range result.holds {
		if refusal := h.on.checkBlocking(h.claim, loads[k]); refusal != nil {
			return plan{}, refusal
		}
	}
	result.tasks = make([]assignment, len(p.tasks))
	for i, t := range p.tasks {
		result.tasks[t.id] = assignment{windows[i], p.useOf(i).resource}
	}
	return result, nil
}

// ordered reports whether the windows respect precedence, the deadline and jitter.
func (p *problem) ordered(windows []window) bool {
	for i, w := range windows {
		jitter := p.tasks[i].jitter
		if w.start < 0 || w.end < w.start || w.end > p.deadline() || jitter > 0 && w.length() > jitter {
			return false
		}
		for _, parent := range p.tasks[i].parents {
			if w.start < windows[parent].end {
				return false
			}
		}
	}
	return true
}

// bottleneck returns the overloaded resource that would take longest over the
// graph's work (equation 3), or -1 if none is overloaded.
func (p *problem) bottleneck(overloaded func(k int) bool) int {
	worst, longest := -1, -1.0
	for k := range p.uses {
		u := &p.uses[k]
		if least := u.work / u.Capacity / u.room(p.request, atWorst); overloaded(k) && least > longest {
			worst, longest = k, least
		}
	}
	return worst
}

// hold returns what the windows reserve on one resource.
func (p *problem) hold(u *use, windows []window) hold {
	var peak float64
	var shape table
	p.sweep(u, windows, func(i int) float64 { return p.tasks[i].work / u.Capacity }, func(w window, share float64) {
		rate := u.roundUp(share * u.Capacity)
		peak = max(peak, rate)
		if p.phased {
			shape.raise(w, p.period, rate)
		}
	})
	h := hold{on: u.resource, claim: p.claim(u, windows, peak)}
	if p.phased {
		h.shape = shape.compress(profile{})
	}
	return h
}
