package lsa

import (
	"cmp"
	"time"

	"github.com/goirs/go-irs/tpg"
)

// Admit reserves what g needs to finish once in every period. It returns
// ErrInvalid if the request is malformed and a [*RejectedError] if it does not
// fit. In both cases nothing changes.
func (a *Allocator) Admit(g *tpg.Graph, period time.Duration, options ...Option) (*Reservation, error) {
	q, err := a.newRequest(g, period, options)
	if err != nil {
		return nil, err
	}
	p, refusal := a.plan(q)
	if refusal != nil {
		return nil, a.advise(q, refusal)
	}
	p.enter()
	p.prove()
	a.remember(q, p)
	return &Reservation{allocator: a, plan: p}, nil
}

// remember adds an admitted graph to the history of each resource it uses.
func (a *Allocator) remember(q *request, p plan) {
	work := make(map[*resource]float64)
	for _, t := range q.tasks {
		work[p.tasks[t.id].on] += t.work
	}
	for r, w := range work {
		r.demands.record(w/q.period.Seconds(), a.history)
	}
}

// Fits returns the error that Admit would return, and reserves nothing.
func (a *Allocator) Fits(g *tpg.Graph, period time.Duration, options ...Option) error {
	q, err := a.newRequest(g, period, options)
	if err != nil {
		return err
	}
	if _, refusal := a.plan(q); refusal != nil {
		return a.advise(q, refusal)
	}
	return nil
}

// plan tries one placement after another. If none fits, it returns the refusal
// of the most promising.
func (a *Allocator) plan(q *request) (plan, *RejectedError) {
	var first *RejectedError
	clear(q.steps[:])
	for places, telling := range q.placements {
		p, refusal := a.newProblem(q, places).plan()
		if refusal == nil {
			return p, nil
		}
		if first == nil || telling {
			first = refusal
		}
	}
	return plan{}, first
}

// plan proposes windows in one way after another until a set fits.
func (p *problem) plan() (plan, *RejectedError) {
	first := p.screen()
	if first != nil {
		return plan{}, first
	}
	// A change that cannot keep its phase is held back in case another can.
	var moved plan
	for windows := range p.proposals {
		result, refusal := p.verify(windows)
		switch {
		case refusal != nil:
			first = cmp.Or(first, refusal)
		case !p.keepsPeriod() || result.phase == p.replaces.phase:
			return result, nil
		case moved.tasks == nil:
			moved = result
		}
	}
	if moved.tasks != nil {
		return moved, nil
	}
	return plan{}, p.explain(first)
}

// keepsPeriod reports whether q changes a reservation but not its period, so
// that its phase is worth keeping.
func (q *request) keepsPeriod() bool {
	return q.phased && q.replaces != nil && q.replaces.period == q.period
}

// proposals yields sets of windows, the most desirable first.
//
// A graph that can interleave first tries the windows it would have if it were
// alone in its period. Like graphs then have like windows, which tile well and
// stay wide as the resources fill. Its last try is what LoadBased would do, so
// Phased never refuses a graph for which LoadBased would find room.
func (p *problem) proposals(yield func([]window) bool) {
	assumptions, leeway := []assumption{atWorst}, 0.0
	switch {
	case p.interleaves():
		assumptions, leeway = []assumption{ifAlone, onAverage, atWorst}, 0.05
	case p.phased && p.chain:
		// It may never have company, so it gives up no more than rounding.
		assumptions, leeway = []assumption{ifAlone, atWorst}, 1e-5
	}
	for _, o := range assumptions {
		for _, c := range minWindows {
			if !p.assume(o, c) {
				continue
			}
			windows := p.solve()
			if o == ifAlone && p.chain {
				if p.shares() {
					p.align(windows)
				}
				p.snap(windows, leeway)
			}
			if !yield(windows) {
				return
			}
		}
	}
	if windows := p.formerWindows(); windows != nil {
		yield(windows)
	}
}

// formerWindows returns the windows of the reservation being changed, if they
// suit the new graph. With them, asking for less does not fail merely because
// the heuristics would now choose differently.
func (p *problem) formerWindows() []window {
	if p.replaces == nil || len(p.replaces.tasks) != len(p.tasks) {
		return nil
	}
	windows := make([]window, len(p.tasks))
	for i, t := range p.tasks {
		windows[i] = p.replaces.tasks[t.id].window
	}
	p.trim(windows)
	if !p.ordered(windows) {
		return nil
	}
	return windows
}
