package exec

import (
	"time"

	"github.com/goirs/go-irs/lsa"
)

// A cadence spaces a graph's releases. It takes now as an argument, and adds
// only whole periods to a release, so that nothing drifts.
type cadence struct {
	catchUp int64

	// heldUp says that Go's runtime made the last period late. The graph is not at fault, so
	// like a ticker it takes up the latest release that it may still keep.
	heldUp bool

	running bool      // there has been a period since the run began
	plan    Plan      // of the last period
	release time.Time // of the last period
	base    time.Time // that the last period's tasks were scheduled from
	claimed time.Time // the last base that drew on the reservation
}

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
		owedFrom := c.release.Add(c.plan.Period)
		if owedFrom.After(now) {
			owedFrom = now
		}
		release = p.releaseFrom(later(release, owedFrom))
	}
	if late := now.Sub(release); late > 0 {
		passed := int64((late-1)/p.Period) + 1
		if skipped = max(0, passed-c.catchUp); c.heldUp && (late-1)%p.Period < p.Deadline {
			skipped = min(skipped, passed-1)
		}
	}
	return release.Add(time.Duration(skipped) * p.Period), skipped
}

// aim has next return the given release, which is later than it would have.
func (c *cadence) aim(p *Plan, release time.Time) { c.release = release.Add(-p.Period) }

// begin records that the period of the given release starts now, and returns how
// many releases went stale while the timer was overdue, as after SIGSTOP.
func (c *cadence) begin(p *Plan, release, now time.Time, catchingUp bool) (skipped int64) {
	skipped = max(0, int64(now.Sub(release)/p.Period)-c.catchUp)
	c.running, c.plan, c.release = true, *p, release.Add(time.Duration(skipped)*p.Period)
	// Deadlines in the past would put a period that catches up ahead of all other graphs.
	// It counts from now instead, unless that would draw on the reservation twice in one
	// period, or out of its phase.
	switch {
	case !catchingUp:
		c.base, c.claimed = c.release, c.release
	case now.Sub(c.claimed) >= p.Period && !p.staggered():
		c.base, c.claimed = now, now
	default:
		c.base = leftover(now)
	}
	return skipped
}

func later(a, b time.Time) time.Time {
	if a.Before(b) {
		return b
	}
	return a
}

// leftover is a deadline so far off that it gets only the time that other graphs leave.
func leftover(now time.Time) time.Time { return now.Add(lsa.MaxPeriod) }
