package lsa

import (
	"slices"
	"time"
)

// A periodLoad is the joint load of the phased graphs of one period on one resource.
type periodLoad struct {
	size, bursty       int32
	load               profile
	peak, mean, trough float64
	line                        // its demand in the long run: the peak, unless a member is bursty
	wakeUps            []wakeUp // in order of phase
}

// A wakeUp is an instant at which the resource wakes to release some graphs of one period.
// It is paid for once, however many they are.
type wakeUp struct {
	phase, graphs int32
	rate          float64
}

var noLoad periodLoad

// ofPeriod returns the load of a period, which may be empty, for reading.
func (l *ledger) ofPeriod(period time.Duration) *periodLoad {
	if c := l.periods[period]; c != nil {
		return c
	}
	return &noLoad
}

func (r *resource) adjustPeriod(h *hold, period time.Duration, phase, sign int) {
	c := r.periods[period]
	if c == nil {
		if c = new(periodLoad); r.periods == nil {
			r.periods = map[time.Duration]*periodLoad{}
		}
		r.periods[period] = c
	}
	if h.wakes {
		rate := c.adjustWakeUps(phase, h.wake, sign)
		r.peaks, r.sustained = r.peaks+rate, r.sustained+rate
		r.base = r.base.plus(bound{line{rate: rate}, line{rate: rate}}, 1)
	}
	r.count(c, -1)
	if c.size += int32(sign); c.size == 0 {
		delete(r.periods, period)
		return
	}
	if h.bursty() {
		c.bursty += int32(sign)
	}
	var load table
	load.add(c.load, 0, 1)
	load.add(h.shape, phase, float64(sign))
	c.load = load.compress(c.load[:0])
	c.peak, c.mean, c.trough = c.load.summary()
	c.line = line{rate: c.peak}
	if rate := r.roundUp(c.mean); c.bursty > 0 && rate < c.peak {
		// Slots and phases are rounded to nanoseconds, at each end of an interval.
		c.line = line{load.burst(c.mean)*period.Seconds()/slots + 2e-9*c.peak, rate}
	}
	r.count(c, +1)
}

// count adds a periodLoad to the ledger's sums, or takes it out of them.
func (l *ledger) count(c *periodLoad, sign int) {
	l.peaks += float64(sign) * c.peak
	l.sustained += float64(sign) * c.rate
	l.base.together.rate += float64(sign) * c.peak
	if c.rate < c.peak {
		at, turn := c.bend(c.peak)
		l.demand = l.demand.change(&step{at: at, bound: bound{together: turn}}, sign)
	}
}

// adjustWakeUps adds or removes a release, and returns the change in what they cost.
func (c *periodLoad) adjustWakeUps(phase int, rate float64, sign int) (change float64) {
	i, found := c.findWakeUp(phase)
	if !found {
		c.wakeUps = slices.Insert(c.wakeUps, i, wakeUp{int32(phase), 1, rate})
		return rate
	}
	if c.wakeUps[i].graphs += int32(sign); c.wakeUps[i].graphs == 0 {
		change = -c.wakeUps[i].rate
		c.wakeUps = slices.Delete(c.wakeUps, i, i+1)
	}
	return change
}

func (c *periodLoad) findWakeUp(phase int) (int, bool) {
	return slices.BinarySearchFunc(c.wakeUps, phase, func(w wakeUp, phase int) int { return int(w.phase) - phase })
}

// wakeCost returns the rate that a hold adds for waking at a phase.
func (c *periodLoad) wakeCost(h *hold, phase int) float64 {
	if h.wake == 0 {
		return 0
	}
	if _, shared := c.findWakeUp(phase); shared {
		return 0
	}
	return h.wake
}
