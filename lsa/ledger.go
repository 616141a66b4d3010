package lsa

import (
	"math"
	"time"
)

// A hold is what one graph reserves on one resource, in work per second.
type hold struct {
	on *resource
	claim
	shape profile // the rate over the period; nil if the peak is held throughout
	// wake is the rate that waking for this graph's release costs, if no other graph
	// of its period is released at the same instant. It counts if wakes is set.
	wake  float64
	wakes bool
}

// A claim is what the demand test needs to know of one graph on one resource.
type claim struct {
	window float64 // its shortest budget, in seconds
	peak   float64 // its highest rate
	line           // its demand in the long run: the peak, unless it is bursty
	block  float64 // the most work that one of its tasks does without preemption
	// selfBlock is the same, among tasks that can overtake a more urgent task
	// of their own graph.
	selfBlock float64
}

// bursty reports whether the graph counts for less than its peak in the long run.
func (c claim) bursty() bool { return c.rate < c.peak }

// A ledger adds up the holds on one resource. Entering or removing one takes time
// logarithmic in their number, at most.
//
// Phased graphs of one period keep their distance for ever, so their profiles
// add slot by slot. Any others drift past each other, so their peaks add.
type ledger struct {
	peaks     float64 // the sum of all that drifts
	sustained float64 // the same, with what is bursty at its long-run rate
	base      bound   // the demand that has no shortest window: phased graphs and wake-ups
	demand    *curve  // the rest of it
	periods   map[time.Duration]*periodLoad
	// proven is the capacity at which the holds last passed the test. It still suffices
	// when one has left, though the bound on the demand of one period may then have risen.
	proven float64

	holds, blocking, bursty int // how many holds there are, and of each sort
}

// roundUp rounds a rate up to a whole multiple of a power of two near 2⁻⁴⁸ of
// the capacity. Sums of such rates are exact in a float64, so removing a hold
// restores the ledger bit for bit, whatever came and went in between.
func (r *resource) roundUp(rate float64) float64 {
	_, exponent := math.Frexp(r.Capacity)
	return math.Ldexp(math.Ceil(math.Ldexp(rate, 48-exponent)), exponent-48)
}

// adjust enters a hold if sign is 1, and removes it if sign is -1.
func (r *resource) adjust(h *hold, period time.Duration, phase, sign int) {
	if r.holds += sign; r.holds == 0 {
		// Sums can round after all if the capacity has changed manyfold.
		r.ledger = ledger{proven: r.proven}
		return
	}
	if h.block > 0 {
		r.blocking += sign
	}
	if h.bursty() {
		r.bursty += sign
	}
	r.adjustDemand(h, sign)
	if h.shape != nil {
		r.adjustPeriod(h, period, phase, sign)
		return
	}
	r.peaks += float64(sign) * h.peak
	r.sustained += float64(sign) * h.rate
}

func (l *ledger) adjustDemand(h *hold, sign int) {
	change := func(s step) {
		if h.shape == nil {
			s.together = s.apart
		}
		l.demand = l.demand.change(&s, sign)
	}
	opening := step{at: h.window, bound: bound{apart: h.line}, opens: true, rate: h.rate, block: h.block, selfBlock: h.selfBlock}
	if at, turn := h.bend(h.peak); h.bursty() && at > h.window {
		opening.apart = line{rate: h.peak}
		change(step{at: at, bound: bound{apart: turn}})
	}
	change(opening)
}

// bend returns the length from which l is less than peak×L, and what to add to that
// to make it l.
func (l line) bend(peak float64) (at float64, turn line) {
	return l.burst / (peak - l.rate), line{l.burst, l.rate - peak}
}

// reserved returns the least capacity with which the resource keeps its deadlines.
func (l *ledger) reserved() float64 {
	if l.bursty == 0 {
		return min(l.peaks, l.proven)
	}
	return min(l.demand.highest(l.base, l.sustained), l.proven)
}

// admits tests the resource with a hold added, whose peaks would then sum to load.
func (r *resource) admits(h *hold, period time.Duration, phase int, load float64) (o overload, ok bool) {
	all := r.demand.summary()
	switch block := larger(all.block, h.block); {
	case r.carries(load + block/min(all.first, h.window)):
		return o, true
	case !r.carries(h.peak): // entering so great a rate would also round the sums
		return o, false
	case !r.carries(load) && r.bursty == 0 && !h.bursty():
		return o, false
	}
	r.adjust(h, period, phase, +1)
	defer r.adjust(h, period, phase, -1)
	if !r.carries(r.sustained) {
		return o, false
	}
	test := demandTest{r, r.demand.summary()}
	o, found := test.search(r.demand, r.base, blockers{}, blockers{})
	return o, !found
}

// An assumption is a way to sum up in one number the room that a phased graph has
// on a resource, which varies over its period.
type assumption int

const (
	onAverage assumption = iota
	atWorst              // in the fullest slot, which is what LoadBased sees
	atBest               // in the emptiest slot
	ifAlone              // as if no other graph had its period
)

// room returns the fraction of the capacity that is open to q.
func (r *resource) room(q *request, o assumption) float64 {
	if r.Capacity == 0 {
		return 0
	}
	taken := r.sustained
	if q.phased {
		switch c := r.ofPeriod(q.period); o {
		case onAverage:
			taken += c.mean - c.rate
		case atBest:
			taken += c.trough - c.rate
		case ifAlone:
			taken -= c.rate
		case atWorst:
		}
	}
	return max(0, 1-taken/r.Capacity) + tolerance
}
