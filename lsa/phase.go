package lsa

import "slices"

// interleaves reports whether there are graphs with which this one can interleave.
func (p *problem) interleaves() bool {
	return p.phased && slices.ContainsFunc(p.uses, func(u use) bool { return u.ofPeriod(p.period).size > 0 })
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

// choosePhase returns the best phase for the holds, even if none fits.
//
// The best phase lays the windows where the load is lowest, weighing each
// resource by its scarcity. That keeps the profiles level, and a level profile
// has the lowest peak that its work allows.
func (p *problem) choosePhase(holds []hold) (phase int) {
	if p.keepsPeriod() && (p.keepPhase || !p.interleaves()) {
		return p.replaces.phase
	}
	if !p.interleaves() {
		return 0
	}
	var crowding, excess table
	for k := range holds {
		p.survey(&holds[k], &crowding, &excess)
	}
	if p.keepsPeriod() && excess[p.replaces.phase] == 0 {
		return p.replaces.phase
	}
	// The earliest of equal phases follows on from an admitted window, and leaves no gap.
	margin := tieMargin(&crowding)
	for i := range slots {
		if excess[i] < excess[phase] || excess[i] == excess[phase] && crowding[i] < crowding[phase]-margin {
			phase = i
		}
	}
	if p.shares() {
		return p.sharedPhase(holds, phase, &crowding, &excess)
	}
	return phase
}

// tieMargin keeps rounding from breaking a tie between phases.
func tieMargin(crowding *table) float64 { return 1e-9 * slices.Max(crowding[:]) }

// survey adds, for every phase, how much load the hold would lie on and by what
// fraction it would exceed the capacity.
func (p *problem) survey(h *hold, crowding, excess *table) {
	r := h.on
	c := r.ofPeriod(p.period)
	var load loop
	load.fill(c.load)
	room := r.room(p.request, onAverage)
	for _, run := range h.shape {
		load.overlap(run, run.rate/r.Capacity/r.Capacity/room/room, crowding)
	}
	others := r.sustained - c.rate
	if r.carries(others + c.peak + h.peak + h.wake) {
		return // it fits at any phase
	}
	var peaks table
	for _, run := range h.shape {
		load.slide(run, &peaks)
	}
	for i, peak := range peaks {
		if total := others + larger(c.peak, peak) + c.wakeCost(h, i); !r.carries(total) {
			excess[i] += total/r.Capacity - 1
		}
	}
}

// loadAt returns the sum of the peaks on the hold's resource, with the hold at a phase.
func (p *problem) loadAt(h *hold, phase int) float64 {
	if !p.phased {
		return h.on.peaks + h.peak
	}
	c := h.on.ofPeriod(p.period)
	return h.on.peaks - c.peak + c.peakWith(h, phase) + c.wakeCost(h, phase)
}

// peakWith returns the peak with a hold added at a phase.
func (c *periodLoad) peakWith(h *hold, phase int) (peak float64) {
	if c.size == 0 {
		return h.peak
	}
	var load table
	load.add(c.load, 0, 1)
	load.add(h.shape, phase, 1)
	for _, rate := range load {
		peak = larger(peak, rate)
	}
	return peak
}
