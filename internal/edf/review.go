package edf

import (
	"slices"
	"time"
)

const (
	// leastGap is the least time between two readings of a job's clock.
	leastGap = 25 * time.Microsecond

	// A job is long blocked when it has been blocked for so long, or so many have blocked since.
	longBlockedAfter = 100 * time.Millisecond
	maxBlocked       = 8

	// How long the core may stand idle behind a job that blocks.
	idleFor, idleAtMost = time.Millisecond, 4 * time.Millisecond

	// A job that has lost this much time may get a new deadline.
	lostTime = time.Millisecond
)

// Review looks at the ranked jobs, and ranks anew those that have overrun, blocked or fallen
// behind. It returns those that it has set aside, with their last Level, in a slice that the
// next call reuses.
func (c *Core[T]) Review(now time.Time) (setAside []*Job[T]) {
	c.account(now)
	c.setAside = c.setAside[:0]
	wanted := c.contested()
	ahead, asleep := 0, 0
	for _, j := range c.begun {
		if j.state != paused && now.Sub(j.seen) >= leastGap {
			c.review(j, now, wanted && (j.Away || ahead < c.width()))
		}
		if j.state == active && !j.Away {
			ahead++
		}
	}
	for _, j := range slices.Backward(c.begun) {
		if j.state == blocked {
			if asleep++; asleep > maxBlocked || now.Sub(j.moved) > longBlockedAfter {
				j.state = longBlocked
			}
		}
	}
	c.begun = slices.DeleteFunc(c.begun, func(j *Job[T]) bool {
		switch j.state {
		case exhausted:
			c.exhausted, j.Level, j.Away = c.exhausted+1, Normal, c.MaxAway > 0
		case longBlocked:
			c.longBlocked, j.Level = c.longBlocked+1, min(0, j.Level)
		default:
			return false
		}
		c.setAside = append(c.setAside, j)
		return true
	})
	slices.SortFunc(c.begun, func(a, b *Job[T]) int {
		if a.outranks(b) {
			return -1
		}
		return 1
	})
	return c.setAside
}

// contested reports whether some job can only go on when a thread is told so.
func (c *Core[T]) contested() bool {
	return c.candidate() != nil || slices.ContainsFunc(c.begun, func(j *Job[T]) bool { return j.state == paused })
}

// review looks at one job. Only if it is inTheWay does it matter whether it has blocked.
func (c *Core[T]) review(j *Job[T], now time.Time, inTheWay bool) {
	used := j.thread.Used()
	progress, elapsed := used-j.used, now.Sub(j.seen)
	j.used, j.seen = used, now
	if used > j.budget && !j.bestEffort {
		j.bestEffort = !c.server.postpone(j, c.Slack, now)
	}

	// The runtime stops any thread for a moment now and then. Where beginning another job in
	// vain would be a real rival to this one, it has to be found still twice.
	still := progress <= 0 || c.Levels > 0 && elapsed-progress > max(elapsed/2, 2*leastGap)
	switch {
	case used > j.allowance:
		j.state = exhausted
	case j.state == blocked && progress <= 0:
	case still && inTheWay && j.thread.Asleep():
		j.state, c.lastBlock = blocked, now
	default:
		j.state, j.moved = active, now
	}

	// With its old deadline, a job that has lost time and can no longer keep it would rank first
	// for all that is left of its budget, and make others late too. One that merely began late
	// keeps its place: the queue behind it is late too, and would only preempt it.
	left := j.entry.Deadline.Sub(now)
	if c.Background == 0 && (j.bestEffort && left < 0 || left < j.budget-used && now.Sub(j.began)-used >= lostTime) {
		j.entry.Deadline = now.Add(j.window)
	}
}

// NextCheck returns when Review should next be called, or the zero time for never. A job that
// is alone needs none, as long as its allowance is within the core's share.
func (c *Core[T]) NextCheck() (at time.Time) {
	contested, running := c.contested(), 0
	at = c.nextMigration()
	for i, j := range c.begun {
		switch {
		case j.state != active:
			continue
		case j.Away:
			if contested { // it may block, and keep another from going
				at = Sooner(at, j.seen.Add(idleAtMost))
			}
			continue
		}
		at, running = Sooner(at, c.creditCheck(j)), running+1
		if victim := c.nextAfter(i); victim != nil && running <= c.width() {
			at = Sooner(at, j.seen.Add(c.checkInterval(j, victim, contested)))
		}
	}
	return at
}

// nextAfter returns the job that would have the core if it were not for begun[i] and those before it.
func (c *Core[T]) nextAfter(i int) *Job[T] {
	waiting := c.candidate()
	for _, j := range c.begun[i+1:] {
		if !j.Away && (waiting == nil || j.outranks(waiting)) {
			return j
		}
	}
	return waiting
}

// checkInterval is how long j may go unobserved while victim is the next in rank.
//
// A look costs as much as a small job, so a run of those should go by with none but that of the
// next release. The price is that a first overrun is found late: by a quarter of the victim's
// window, but by no more than 2 ms where that is over a sixteenth of it.
func (c *Core[T]) checkInterval(j, victim *Job[T], contested bool) time.Duration {
	const waryFor = 10 * time.Millisecond // jobs tend to block in crowds
	left, leeway := j.budget-j.used, max(min(victim.window/4, 2*time.Millisecond), victim.window/16)
	switch {
	case contested && c.Levels > 0 && j.used == 0 && j.began.Sub(c.lastBlock) < waryFor:
		return 2 * leastGap
	case j.bestEffort:
		left = j.allowance - j.used
	case j.suspect:
		leeway = 2 * leastGap
	}
	if contested {
		return min(max(leeway, min(left+leeway, idleFor)), idleAtMost)
	}
	return left + leeway
}
