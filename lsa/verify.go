package lsa

import (
	"cmp"
	"slices"
	"time"

	"github.com/goirs/go-irs/tpg"
)

// bursty reports whether the graph counts for less than its peak in the long run.
func (p *problem) bursty() bool { return p.bounded && p.deadline() < p.period }

// screen refuses a graph that no windows could fit. What passes is within the
// range of numbers that the solver is safe with.
func (p *problem) screen() *RejectedError {
	deadline := p.deadline().Seconds()
	var delays time.Duration
	for k := range p.uses {
		u := &p.uses[k]
		work := u.work + p.overheadOn(u.resource)
		room := u.room(p.request, atBest)
		if p.bursty() {
			room = 1 + tolerance
		}
		if rate := work / deadline; u.Capacity == 0 || rate/u.Capacity > room ||
			work/p.period.Seconds()/u.Capacity > u.room(p.request, onAverage) {
			return p.explain(u.refuse(rate))
		}
		for _, i := range u.tasks {
			if t := &p.tasks[i]; t.jitter > 0 && t.jitter <= u.LeastDelay+t.wait {
				return u.refuse(u.work/deadline).because(jittered, u.LeastDelay+t.wait, t.jitter)
			}
			delays = min(delays+p.delay(i), MaxPeriod)
		}
	}
	if p.waker == len(p.uses) && p.home.Capacity == 0 {
		return p.home.refuse(p.overheadOn(p.home) / deadline)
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
	if e == nil || e.cause != noRoom || e.Capacity == 0 {
		return e
	}
	switch total, u := p.delays(); {
	case total >= p.deadline():
		return u.refuse(u.work/p.deadline().Seconds()).because(delayed, total, p.deadline())
	case total > p.deadline()/2:
		e.because(squeezed, total, p.deadline()).slowest = u.label()
	}
	return e
}

// verify is the admission test. It turns windows into a plan if, at some phase,
// every resource admits what they hold there.
//
// A resource does if its rates never add up to more than its capacity: serving each
// task at its rate throughout its window would then meet every deadline, and on one
// resource earliest deadline first meets them whenever any schedule does. Where a
// task blocks or a graph is bursty, the test in demand.go decides.
func (p *problem) verify(windows []window) (plan, *RejectedError) {
	if !p.ordered(windows) {
		u := &p.uses[p.bottleneck(func(int) bool { return true })]
		return plan{}, u.refuse(max(u.work/p.deadline().Seconds(), u.Capacity-u.sustained))
	}
	result := plan{period: p.period, home: p.home, holds: make([]hold, len(p.uses), max(len(p.uses), p.waker+1))}
	for k := range p.uses {
		result.holds[k] = p.hold(&p.uses[k], windows)
	}
	if p.waker == len(p.uses) {
		result.holds = append(result.holds, p.hold(&use{resource: p.home}, windows))
	}
	if h := &result.holds[p.waker]; p.phased && p.home != nil {
		h.wakes, h.wake = true, h.on.roundUp(p.overhead.Wake/p.period.Seconds())
	}
	result.phase = p.choosePhase(result.holds)
	if refusal := p.test(&result); refusal != nil {
		return plan{}, refusal
	}
	result.tasks = make([]assignment, len(p.tasks))
	for i, t := range p.tasks {
		result.tasks[t.id] = assignment{windows[i], p.useOf(i).resource}
	}
	return result, nil
}

// test puts a plan to each of its resources. If several refuse, one that lacks room
// outright is named first.
func (p *problem) test(result *plan) (refusal *RejectedError) {
	var full []bool
	for k := range result.holds {
		h := &result.holds[k]
		switch o, ok := h.on.admits(h, p.period, result.phase, p.loadAt(h, result.phase)); {
		case ok:
		case o.length > 0:
			refusal = cmp.Or(refusal, h.on.refuse(h.peak).during(o))
		case k == len(p.uses):
			refusal = h.on.refuse(h.peak+h.wake).because(overheadOnly, duration((p.overhead.Work+p.overhead.Wake)/h.on.total()), p.period)
		default:
			if full == nil {
				full = make([]bool, len(p.uses))
			}
			full[k] = true
		}
	}
	if full != nil {
		h := &result.holds[p.bottleneck(func(k int) bool { return full[k] })]
		return h.on.refuse(h.peak + h.wake)
	}
	return refusal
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

// hold returns what the windows, and any overhead, reserve on one resource.
func (p *problem) hold(u *use, windows []window) hold {
	h := hold{on: u.resource, claim: claim{window: p.deadline().Seconds()}}
	var shape table
	work := p.overheadOn(u.resource) // in one period, with least delays paid for
	overhead := u.roundUp(work / p.deadline().Seconds())
	if h.peak = overhead; p.phased && overhead > 0 {
		shape.raise(window{0, p.deadline()}, p.period, overhead)
	}
	p.sweep(u, windows, func(i int) float64 { return p.tasks[i].work / u.Capacity }, func(w window, share float64) {
		rate := u.roundUp(share * u.Capacity)
		work += rate * w.length().Seconds()
		h.peak = max(h.peak, rate+overhead)
		if w.start <= min(p.overhead.Latency, w.length()/8) {
			w.start = 0 // so short a gap would only keep like graphs from tiling
		}
		if p.phased {
			shape.raise(w, p.period, rate+overhead)
		}
	})
	if p.phased {
		h.shape = shape.compress(profile{})
	}
	for _, i := range u.tasks {
		h.window = min(h.window, max(1, p.tasks[i].busy(windows[i]).length()).Seconds())
	}
	h.block, h.selfBlock = p.blocks(u, windows)
	h.line = line{rate: h.peak}
	// A task of work w and budget t has at most w + (w/period)×(L-t) due in a length L.
	if rate := u.roundUp(work / p.period.Seconds()); p.bursty() && rate < h.peak {
		h.line = line{max(0, work-rate*h.window), rate}
	}
	return h
}
