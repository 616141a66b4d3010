package lsa

import "math"

// hasCohort reports whether there are graphs with which this one can interleave.
func (p *problem) hasCohort() bool {
	for _, u := range p.uses {
		if p.phased && u.cohorts[p.period].size > 0 {
			return true
		}
	}
	return false
}

// choosePhase returns the best phase for the holds, and what would then be
// reserved on each resource. If no phase fits, some load is above its capacity.
//
// The best phase lays the windows where the load is lowest, weighing each
// resource by its scarcity. That keeps the profiles level, and a level profile
// has the lowest peak that its work allows.
func (p *problem) choosePhase(holds []hold) (phase int, loads []float64) {
	loads = make([]float64, len(holds))
	if !p.hasCohort() {
		for k, h := range holds {
			loads[k] = h.on.reserved + h.peak
		}
		if p.keepsPeriod() {
			phase = p.replaces.phase
		}
		return phase, loads
	}

	var crowding, excess table
	for _, h := range holds {
		p.survey(h, &crowding, &excess)
	}
	for i := range slots {
		// The margin keeps rounding from breaking a tie. The earliest of equal
		// phases follows on from an admitted window, and leaves no gap.
		if excess[i] < excess[phase] || excess[i] == excess[phase] && crowding[i] < crowding[phase]-1e-9*math.Abs(crowding[0]) {
			phase = i
		}
	}
	if p.keepsPeriod() && excess[p.replaces.phase] == 0 {
		phase = p.replaces.phase
	}
	for k, h := range holds {
		loads[k] = p.loadAt(h, phase)
	}
	return phase, loads
}

// survey adds, for every phase, how much load the hold would lie on and by what
// fraction it would exceed the capacity.
func (p *problem) survey(h hold, crowding, excess *table) {
	r := h.on
	c := r.cohorts[p.period]
	var load loop
	load.fill(c.load)
	room := r.room(p.request, onAverage)
	for _, run := range h.shape {
		load.overlap(run, run.rate/r.Capacity/r.Capacity/room/room, crowding)
	}
	if r.carries(r.reserved + h.peak) {
		return // it fits at any phase
	}
	var peaks table
	for _, run := range h.shape {
		load.slide(run, &peaks)
	}
	for i, peak := range peaks {
		if total := r.reserved - c.peak + larger(c.peak, peak); !r.carries(total) {
			excess[i] += total/r.Capacity - 1
		}
	}
}

// loadAt returns what would be reserved with the hold at the given phase.
func (p *problem) loadAt(h hold, phase int) float64 {
	c := h.on.cohorts[p.period]
	var load table
	load.add(c.load, 0, 1)
	load.add(h.shape, phase, 1)
	peak := 0.0
	for _, rate := range load {
		peak = larger(peak, rate)
	}
	return h.on.reserved - c.peak + peak
}
