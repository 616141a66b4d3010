package lsa

import "slices"

// hasCohort reports whether there are graphs with which this one can interleave.
func (p *problem) hasCohort() bool {
	return p.phased && slices.ContainsFunc(p.uses, func(u use) bool { return u.cohort(p.period).size > 0 })
}

// snap moves each instant at which a chain passes from one resource to another
// onto a slot boundary, so that no slot is held for only a part of its length.
// It changes no budget by more than the fraction leeway at either end.
func (p *problem) snap(windows []window, leeway float64) {
	for i := 1; i < len(windows); i++ {
		before, after := &windows[i-1], &windows[i]
		if p.jobs[i-1].use == p.jobs[i].use || before.end != after.start {
			continue
		}
		slot := (after.start*slots + p.period/2) / p.period
		down, up := slot*p.period/slots, (slot*p.period+slots-1)/slots
		working := min(before.length()-p.delay(i-1), after.length()-p.delay(i))
		if float64((after.start - down).Abs()) < leeway*float64(working) {
			before.end, after.start = down, up
		}
	}
	p.trim(windows)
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
	// The margin keeps rounding from breaking a tie. The earliest of equal
	// phases follows on from an admitted window, and leaves no gap.
	margin := 1e-9 * slices.Max(crowding[:])
	for i := range slots {
		if excess[i] < excess[phase] || excess[i] == excess[phase] && crowding[i] < crowding[phase]-margin {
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
	c := r.cohort(p.period)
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
	c := h.on.cohort(p.period)
	var load table
	load.add(c.load, 0, 1)
	load.add(h.shape, phase, 1)
	peak := 0.0
	for _, rate := range load {
		peak = larger(peak, rate)
	}
	return h.on.reserved - c.peak + peak
}
