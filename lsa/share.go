package lsa

import (
	"slices"
	"time"
)

// Waking a core costs more than a small task does. So small graphs of one period are
// released in batches, at a few evenly spaced instants, and their windows are made to
// begin and end at those instants, so that the load stays as level as with free phases.

const (
	instantEvery = 2 * time.Millisecond
	minInstants  = 4
	// batch is how many releases an instant takes before another is opened. Each waits for
	// the others, and for the graphs that those trigger.
	batch = 4
	// maxRipple is the part of a resource's spare capacity that sharing may waste by
	// making its load uneven.
	maxRipple = 0.02
)

// stride returns how many slots lie between the shared instants of a period.
func stride(period time.Duration) int {
	instants := int(min(max(period/instantEvery, minInstants), slots))
	for slots%instants != 0 {
		instants--
	}
	return slots / instants
}

// shares reports whether the graph should share the instant of its release: if its work on
// each resource fits between two instants.
func (p *problem) shares() bool {
	between := p.period.Seconds() * float64(stride(p.period)) / slots
	return p.home != nil && p.interleaves() &&
		!slices.ContainsFunc(p.uses, func(u use) bool { return u.work > between*u.Capacity })
}

// align moves each instant at which a chain passes from one resource to another onto
// a shared instant, where the tasks on both sides can afford that.
func (p *problem) align(windows []window) {
	if slices.ContainsFunc(p.tasks, func(t task) bool { return t.jitter > 0 }) {
		return
	}
	runEnd := func(i int) int {
		for use := p.jobs[i].use; i < len(p.jobs) && p.jobs[i].use == use; {
			i++
		}
		return i
	}
	step := time.Duration(stride(p.period))
	solved, trial := slices.Clone(windows), slices.Clone(windows)
	for from, mid := 0, runEnd(0); mid < len(windows); from, mid = mid, runEnd(mid) {
		to, at := runEnd(mid), windows[mid].start
		nearer := at * slots / p.period / step * step
		farther := nearer + step
		if at-nearer*p.period/slots > farther*p.period/slots-at {
			nearer, farther = farther, nearer
		}
		for _, slot := range [...]time.Duration{nearer, farther} {
			copy(trial[from:to], windows[from:to])
			rescale(trial[from:mid], window{windows[from].start, slot * p.period / slots})
			rescale(trial[mid:to], window{(slot*p.period + slots - 1) / slots, windows[to-1].end})
			if p.affords(solved, trial, from, to) {
				copy(windows[from:to], trial[from:to])
				break
			}
		}
	}
}

// rescale stretches consecutive windows to fill span.
func rescale(windows []window, span window) {
	start := windows[0].start
	factor := float64(span.length()) / float64(max(1, windows[len(windows)-1].end-start))
	at := span.start
	for i, w := range windows {
		windows[i] = window{at, span.start + time.Duration(float64(w.end-start)*factor)}
		at = windows[i].end
	}
	windows[len(windows)-1].end = span.end
}

// affords reports whether tasks from up to to keep most of their time, and lose at
// most one more percent of their windows to their resource's least delay.
func (p *problem) affords(old, changed []window, from, to int) bool {
	for i := from; i < to; i++ {
		was, is := float64(old[i].length()-p.delay(i)), float64(changed[i].length()-p.delay(i))
		if delay := float64(p.useOf(i).LeastDelay); is <= 0 || is < 0.6*was || delay/is > delay/was+0.01 {
			return false
		}
	}
	return true
}

// sharedPhase returns a phase to use in place of best: one at which others are
// released already, or else one of the shared instants, or else best itself.
func (p *problem) sharedPhase(holds []hold, best int, crowding, excess *table) int {
	var released [slots]int32
	for _, w := range holds[p.waker].on.ofPeriod(p.period).wakeUps {
		released[w.phase] = w.graphs
	}
	margin := tieMargin(crowding)
	for _, joining := range [...]bool{true, false} {
		if joining && p.keepPhase {
			continue // it may grow, and cannot leave the others' instant then
		}
		phase := -1
		for i, step := 0, stride(p.period); i < slots; i += step {
			switch {
			case excess[i] > 0 || joining && (released[i] == 0 || released[i] >= batch):
			case phase < 0 || crowding[i] < crowding[phase]-margin,
				crowding[i] <= crowding[phase]+margin && released[i] < released[phase]:
				phase = i
			}
		}
		if phase >= 0 && (crowding[phase] <= crowding[best]+margin || p.staysLevel(holds, phase)) {
			return phase
		}
	}
	return best
}

// staysLevel reports whether a phase leaves every resource nearly level.
func (p *problem) staysLevel(holds []hold, phase int) bool {
	for k := range holds {
		h := &holds[k]
		c := h.on.ofPeriod(p.period)
		_, mean, _ := h.shape.summary()
		mean += c.mean
		spare := h.on.Capacity - (h.on.sustained - c.rate + mean)
		if c.peakWith(h, phase) > mean+maxRipple*spare {
			return false
		}
	}
	return true
}
