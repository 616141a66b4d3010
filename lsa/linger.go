package lsa

import "slices"

// Linger has [Reservation.Change] keep whatever the old plan holds beyond the new one
// until [Reservation.Settle]. Use it while a period is still running under the old
// plan, so that no other graph is given what that period needs.
func Linger() Option {
	return func(q *request) error {
		q.linger = true
		return nil
	}
}

// Settle returns what [Linger] has kept. If there is nothing, it does nothing.
func (r *Reservation) Settle() {
	if r.former != nil {
		r.former.excess.withdraw()
		r.former = nil
	}
}

// A former plan is one that has been replaced, and may still be in use.
type former struct {
	plan
	excess plan // what it holds beyond the present one
}

// beyond returns holds that bring the ledgers from what they are with next to the
// greater of that and what they are with p. Neither plan may be entered.
func (p *plan) beyond(next *plan) plan {
	excess := plan{period: p.period}
	for _, h := range p.holds {
		instead := hold{on: h.on}
		if k := slices.IndexFunc(next.holds, func(n hold) bool { return n.on == h.on }); k >= 0 {
			instead = next.holds[k]
		}
		e := hold{on: h.on, claim: claim{window: h.window, line: line{burst: max(0, h.burst-instead.burst)}}}
		if h.shape != nil && instead.shape != nil && p.period == next.period {
			var more table
			more.add(h.shape, p.phase, 1)
			more.add(instead.shape, next.phase, -1)
			for i := range more {
				more[i] = max(0, more[i])
			}
			e.shape, e.peak, e.rate = more.compress(profile{}), h.peak-instead.peak, h.rate-instead.rate
		} else {
			oldPeaks, oldRate := p.sumsOn(h.on)
			newPeaks, newRate := next.sumsOn(h.on)
			e.peak, e.rate = oldPeaks-newPeaks, oldRate-newRate
		}
		e.rate = max(0, e.rate)
		e.peak = max(e.peak, e.rate)
		if h.block > instead.block {
			e.block = h.block
		}
		if e.peak > 0 || e.block > 0 || len(e.shape) > 0 {
			excess.holds = append(excess.holds, e)
		}
	}
	return excess
}

// sumsOn returns the sums of a resource's ledger with the plan entered.
func (p *plan) sumsOn(r *resource) (peaks, sustained float64) {
	p.enter()
	defer p.withdraw()
	return r.peaks, r.sustained
}
