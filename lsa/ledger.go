package lsa

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// A hold is what one graph reserves on one resource, in work per second.
type hold struct {
	on *resource
	claim
	shape profile // the rate over the period; nil if the peak is held throughout
}

// A ledger adds up the holds on one resource.
//
// Phased graphs of one period keep their distance for ever, so their profiles
// add slot by slot. Any others drift past each other, so their peaks add.
type ledger struct {
	reserved float64  // the sum of all that drifts
	cohorts  []cohort // the phased graphs, shortest period first
	claims   []claim  // one for each hold, shortest window first
	blockers int      // how many of the claims block
}

// A cohort is the joint load of the phased graphs of one period.
type cohort struct {
	period             time.Duration
	size               int
	load               profile
	peak, mean, trough float64
}

// roundUp rounds a rate up to a whole multiple of a power of two near 2⁻⁴⁸ of
// the capacity. Sums of such rates are exact in a float64, so removing a hold
// restores the ledger bit for bit, whatever came and went in between.
func (r *resource) roundUp(rate float64) float64 {
	_, exponent := math.Frexp(r.Capacity)
	return math.Ldexp(math.Ceil(math.Ldexp(rate, 48-exponent)), exponent-48)
}

func (l *ledger) add(h hold, period time.Duration, phase int) {
	l.addClaim(h.claim)
	l.adjust(h, period, phase, +1)
}

func (l *ledger) remove(h hold, period time.Duration, phase int) {
	l.removeClaim(h.claim)
	l.adjust(h, period, phase, -1)
	if len(l.claims) == 0 {
		// Sums can round after all if the capacity has changed manyfold.
		*l = ledger{}
	}
}

func (l *ledger) adjust(h hold, period time.Duration, phase, sign int) {
	if h.shape == nil {
		l.reserved += float64(sign) * h.peak
		return
	}
	i, found := l.findCohort(period)
	if !found {
		l.cohorts = slices.Insert(l.cohorts, i, cohort{period: period})
	}
	c := &l.cohorts[i]
	l.reserved -= c.peak
	if c.size += sign; c.size == 0 {
		l.cohorts = slices.Delete(l.cohorts, i, i+1)
		return
	}
	var load table
	load.add(c.load, 0, 1)
	load.add(h.shape, phase, float64(sign))
	c.load = load.compress(c.load[:0])
	c.peak, c.mean, c.trough = c.load.summary()
	l.reserved += c.peak
}

func (l *ledger) findCohort(period time.Duration) (int, bool) {
	return slices.BinarySearchFunc(l.cohorts, period, func(c cohort, period time.Duration) int {
		return cmp.Compare(c.period, period)
	})
}

// cohort returns the cohort of a period, which may be empty.
func (l *ledger) cohort(period time.Duration) cohort {
	if i, found := l.findCohort(period); found {
		return l.cohorts[i]
	}
	return cohort{}
}

func (l *ledger) addClaim(c claim) {
	i, _ := slices.BinarySearchFunc(l.claims, c, claim.compare)
	l.claims = slices.Insert(l.claims, i, c)
	if c.blocks() {
		l.blockers++
	}
}

func (l *ledger) removeClaim(c claim) {
	i, _ := slices.BinarySearchFunc(l.claims, c, claim.compare)
	l.claims = slices.Delete(l.claims, i, i+1)
	if c.blocks() {
		l.blockers--
	}
}

// An outlook is a way to sum up in one number the room that a phased graph has
// on a resource, which varies over its period.
type outlook int

const (
	onAverage outlook = iota
	atWorst           // in the fullest slot, which is what LoadBased sees
	atBest            // in the emptiest slot
	ifAlone           // as if no other graph had its period
)

// room returns the fraction of the capacity that is open to q.
func (r *resource) room(q *request, o outlook) float64 {
	if r.Capacity == 0 {
		return 0
	}
	taken := r.reserved
	if q.phased {
		switch c := r.cohort(q.period); o {
		case onAverage:
			taken += c.mean - c.peak
		case atBest:
			taken += c.trough - c.peak
		case ifAlone:
			taken -= c.peak
		case atWorst:
		}
	}
	return max(0, 1-taken/r.Capacity) + tolerance
}
