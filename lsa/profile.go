package lsa

import "time"

// slots is the number of equal parts into which Phased divides a period. Slot i
// begins at i*period/slots, rounded down. A window counts in every slot that it
// touches, so rounding can overstate a load, but never beyond its peak.
//
// 240 has many divisors, so that halves, thirds and tenths tile exactly.
const slots = 240

// A profile is a rate that varies over a period, as runs of equal slots. Most
// graphs need two or three runs, which keeps reservations small.
type profile []run

// A run is the slots from up to, but not including, to.
type run struct {
	from, to int32
	rate     float64
}

// A table is a profile with every slot spelled out.
type table [slots]float64

// add adds p, delayed by phase slots and multiplied by factor.
func (t *table) add(p profile, phase int, factor float64) {
	for _, r := range p {
		for i := int(r.from) + phase; i < int(r.to)+phase; i++ {
			if i < slots {
				t[i] += factor * r.rate
			} else {
				t[i-slots] += factor * r.rate
			}
		}
	}
}

// raise lifts the slots that w touches to at least rate.
//
// Because slot boundaries and phases both round down, w stays within the same
// slots, shifted, at every phase.
func (t *table) raise(w window, period time.Duration, rate float64) {
	for i := w.start * slots / period; i*period < w.end*slots; i++ {
		if t[i] < rate {
			t[i] = rate
		}
	}
}

// compress appends the table's runs to p, leaving out those of rate 0.
func (t *table) compress(p profile) profile {
	for from, to := 0, 0; from < slots; from = to {
		for to++; to < slots && t[to] == t[from]; {
			to++
		}
		if t[from] != 0 {
			p = append(p, run{int32(from), int32(to), t[from]})
		}
	}
	return p
}

func (p profile) summary() (peak, mean, trough float64) {
	covered := int32(0)
	for i, r := range p {
		if r.rate > peak {
			peak = r.rate
		}
		if i == 0 || r.rate < trough {
			trough = r.rate
		}
		mean += r.rate * float64(r.to-r.from) / slots
		covered += r.to - r.from
	}
	if covered < slots {
		trough = 0
	}
	return peak, mean, trough
}

// A loop is a table twice over, so that a span may run past the period's end.
type loop [2 * slots]float64

func (l *loop) fill(p profile) {
	for _, r := range p {
		for i := r.from; i < r.to; i++ {
			l[i], l[i+slots] = r.rate, r.rate
		}
	}
}

// slide lays r on the loop at every phase, and lifts peaks[phase] to the
// highest sum that results.
//
// It cuts the loop into blocks as long as r. Wherever r lies, it covers the
// tail of one block and the head of the next, so two running maxima suffice.
func (l *loop) slide(r run, peaks *table) {
	width := int(r.to - r.from)
	span := l[r.from:]
	for block := 0; block < slots; block += width {
		highest := 0.0
		for i := block + width - 1; i >= block; i-- {
			if span[i] > highest {
				highest = span[i]
			}
			if i < slots && highest+r.rate > peaks[i] {
				peaks[i] = highest + r.rate
			}
		}
		highest = 0
		for i := block + 1; i < min(block+width, slots); i++ {
			if span[i+width-1] > highest {
				highest = span[i+width-1]
			}
			if highest+r.rate > peaks[i] {
				peaks[i] = highest + r.rate
			}
		}
	}
}

// overlap adds to sums[phase] the load that lies under r at that phase, times
// weight.
func (l *loop) overlap(r run, weight float64, sums *table) {
	under := 0.0
	for _, load := range l[r.from:r.to] {
		under += load
	}
	for phase := range sums {
		sums[phase] += weight * under
		under += l[int(r.to)+phase] - l[int(r.from)+phase]
	}
}

// burst returns the most by which the load in any run of slots exceeds the mean, as
// a rate times a number of slots.
func (t *table) burst(mean float64) float64 {
	var ahead, most, least float64
	for _, rate := range t {
		ahead += rate - mean
		most, least = max(most, ahead), min(least, ahead)
	}
	return most - least
}
