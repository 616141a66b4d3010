package irs

import (
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/lsa"
)

// A plan is what admission decided for a graph. It never changes; a new one takes
// its place between periods.
type plan struct {
	state    State
	period   time.Duration
	deadline time.Duration
	phase    time.Duration
	grid     *grid // nil: the graph may be released at any phase
	windows  []window
}

// A window is a task's part of a plan.
type window struct {
	start, end time.Duration // from the release
	cost       time.Duration
	resource   *resource
	unreserved bool
}

// A grid is the epoch that staggered graphs of one period count their phases from.
// The first of them to run sets it, and so starts at once.
type grid struct {
	epoch  atomic.Pointer[time.Time]
	graphs atomic.Int32
}

// staggered reports whether other graphs count on this one's keeping to its windows.
// Otherwise its rates are its own for the whole period.
func (p *plan) staggered() bool { return p.grid != nil && p.grid.graphs.Load() > 1 }

// leftover is a deadline so far off that it gets only the time that other graphs leave.
func leftover(now time.Time) time.Time { return now.Add(lsa.MaxPeriod) }

// releaseFrom returns the plan's first release that is not before t.
func (p *plan) releaseFrom(t time.Time) time.Time {
	if p.grid == nil {
		return t
	}
	if p.grid.epoch.Load() == nil {
		epoch := t.Add(-p.phase)
		p.grid.epoch.CompareAndSwap(nil, &epoch)
	}
	wait := (p.grid.epoch.Load().Sub(t) + p.phase) % p.period
	if wait < 0 {
		wait += p.period
	}
	return t.Add(wait)
}

// A cadence works out a graph's releases. It takes now as an argument, and adds
// only whole periods to a release, so that nothing drifts.
type cadence struct {
	catchUp int64

	plan    *plan     // of the last period; nil: there was none, or the run was stopped
	release time.Time // of the last period
	base    time.Time // that the last period's tasks were scheduled from
	claimed time.Time // the last base that drew on the reservation
}

// next returns the coming release under p, and how many are skipped to reach it.
func (c *cadence) next(p *plan, now time.Time) (release time.Time, skipped int64) {
	release = c.release.Add(p.period)
	if c.plan == nil {
		return p.releaseFrom(later(release, now)), 0
	}
	if p.period != c.plan.period || p.grid != nil && (p.grid != c.plan.grid || p.phase != c.plan.phase) {
		// A shorter period owes nothing for the time before the old one ran out. And the
		// nearest point of a new grid may be sooner than the next, but to take it would
		// draw on the reservation twice in one period.
		owedFrom := c.release.Add(c.plan.period)
		if owedFrom.After(now) {
			owedFrom = now
		}
		release = p.releaseFrom(later(release, owedFrom))
	}
	if late := now.Sub(release); late > 0 {
		passed := int64((late-1)/p.period) + 1
		skipped = max(0, passed-c.catchUp)
	}
	return release.Add(time.Duration(skipped) * p.period), skipped
}

// begin records that the period of the given release starts now, and returns how
// many releases went stale while the timer was overdue, as after SIGSTOP.
func (c *cadence) begin(p *plan, release, now time.Time, catchingUp bool) (skipped int64) {
	skipped = max(0, int64(now.Sub(release)/p.period)-c.catchUp)
	c.plan, c.release = p, release.Add(time.Duration(skipped)*p.period)
	// Deadlines in the past would put a period that catches up ahead of all other graphs.
	// It counts from now instead, unless that would draw on the reservation twice in one
	// period, or out of its phase.
	switch {
	case !catchingUp:
		c.base, c.claimed = c.release, c.release
	case now.Sub(c.claimed) >= p.period && !p.staggered():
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
