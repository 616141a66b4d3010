package exec

import "time"

// A cadence spaces a graph's releases. It takes now as an argument, and adds
// only whole periods to a release, so that nothing drifts.
//
// A reservation is a row of slots, a period apart, and each period is ranked by the deadlines
// of a slot of its own. Usually that begins at its release. One that is behind or ahead borrows
// the next that is unused. So it runs at once if nothing is more urgent, and delays nobody by
// more than its reservation allows.
type cadence struct {
	catchUp int64
	takeUp  bool // without catchUp, the latest release that has passed is still run

	running bool      // there has been a period since the run began
	plan    Plan      // of the last period
	release time.Time // of the last period
	slot    time.Time // the start of the last period's
	starved bool      // it missed because that was borrowed
}

// nextSlot is the first instant at which the reservation is unused.
func (c *cadence) nextSlot(p *Plan) time.Time { return c.slot.Add(p.Period) }

// next returns the coming release under p, and how many are skipped to reach it.
func (c *cadence) next(p *Plan, now time.Time) (release time.Time, skipped int64) {
	release = c.release.Add(p.Period)
	if !c.running {
		return p.releaseFrom(later(release, now)), 0
	}
	if p.Period != c.plan.Period || p.Grid != nil && (p.Grid != c.plan.Grid || p.Phase != c.plan.Phase) {
		// A shorter period owes nothing for the time before the old one ran out. And the
		// nearest point of a new grid may be sooner than the next, but to take it would
		// draw on the reservation twice in one period.
		release = p.releaseFrom(later(release, earlier(c.release.Add(c.plan.Period), now)))
	}
	passed := periodsIn(now.Sub(release), p.Period)
	latest := release.Add(time.Duration(passed-1) * p.Period)
	switch {
	case c.catchUp > 0:
		skipped = max(0, passed-c.catchUp)
	case c.starved: // only a release that has its own slot ends the borrowing
		skipped = max(passed, periodsIn(c.nextSlot(p).Sub(release), p.Period))
	case c.takeUp && passed > 0 && now.Sub(latest) < p.Deadline:
		skipped = passed - 1
	default:
		skipped = passed
	}
	return release.Add(time.Duration(skipped) * p.Period), skipped
}

// aim has next return the given release, which is later than it would have.
func (c *cadence) aim(p *Plan, release time.Time) { c.release = release.Add(-p.Period) }

// begin records that the period of the given release starts now, and returns how
// many releases went stale while the timer was overdue, as after SIGSTOP.
func (c *cadence) begin(p *Plan, release, now time.Time, catchingUp bool) (skipped int64) {
	skipped = c.stale(p, release, now)
	release = release.Add(time.Duration(skipped) * p.Period)
	from := later(c.nextSlot(p), rankedFrom(p, release, now, catchingUp))
	c.running, c.starved, c.plan, c.release, c.slot = true, false, *p, release, release
	c.borrow(from)
	return skipped
}

// stale is how many releases, from the given one on, it is too late for if none has begun by now.
func (c *cadence) stale(p *Plan, release, now time.Time) int64 {
	return max(0, int64(now.Sub(release)/p.Period)-c.catchUp)
}

// borrow moves the period to its first slot that does not begin before t.
func (c *cadence) borrow(t time.Time) {
	if p := &c.plan; p.staggered() { // the time between its slots is other graphs'
		t = c.slot.Add(time.Duration(periodsIn(t.Sub(c.slot), p.Period)) * p.Period)
	}
	c.slot = later(c.slot, t)
}

// rankedFrom is the release, unless that is long past. Its deadlines would then put the period
// ahead of all other graphs.
func rankedFrom(p *Plan, release, now time.Time, catchingUp bool) time.Time {
	if catchingUp || now.Sub(release) >= p.Period {
		return now
	}
	return release
}

// periodsIn is how many periods it takes to cover d.
func periodsIn(d, period time.Duration) int64 {
	if d <= 0 {
		return 0
	}
	return int64((d-1)/period) + 1
}

func later(a, b time.Time) time.Time {
	if a.Before(b) {
		return b
	}
	return a
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}
