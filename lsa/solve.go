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
	free := p.newNetwork(p.twins())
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
		s.try(p.newNetwork(p.listSchedule(free.topRates(ideal.times, make([]float64, len(p.uses))))).serialize())
	}
	if len(p.tasks) <= maxSearchTasks && !p.equalSlack {
		s.explore(branch{bound: ideal.bound, windows: free.windows(ideal.times)})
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
