package edf

import (
	"slices"
	"time"
)

// Work that no reservation covers does not wait for the core while another CPU could run it. After a
// moment it goes away: its thread runs on the other CPUs, as a goroutine's would. It comes back when
// the core would otherwise idle, since it has priority only there.

// mayLeave reports whether j loses nothing by going away. Without priorities no job does, but where CPU
// time is elapsed time, keeping to one at once is all that holds the order.
func (c *Core[T]) mayLeave(j *Job[T]) bool {
	return j.bestEffort || j.postponed || c.Levels == 0 && !c.Elapsed && j.state == absent
}

// leaves is when j has waited long enough for a move to pay, which costs as much as a few wake-ups.
func (j *Job[T]) leaves() time.Time {
	const atLeast, atMost = 100 * time.Microsecond, 2 * time.Millisecond
	return j.behind.Add(min(max(j.window/8, atLeast), atMost))
}

// roomAway reports whether another job may go.
func (c *Core[T]) roomAway() bool {
	room := c.MaxAway
	for _, j := range c.begun {
		if j.Away && j.state != blocked {
			room--
		}
	}
	return room > 0
}

// emigrant returns the waiting job that would begin on another CPU, or nil. A thread has to be left
// for the releases.
func (c *Core[T]) emigrant() *Job[T] {
	j := c.candidate()
	if j != nil && !c.mayLeave(j) {
		j = nil
		if e := c.bestEffort.Head(); e != nil && c.exhausted < maxExhausted {
			j = e.Value
		}
	}
	if j == nil || c.Free < 2 || !c.roomAway() {
		return nil
	}
	return j
}

// migrate sends away the jobs that have waited for the core, and fetches one that can have it.
func (c *Core[T]) migrate(now time.Time) {
	wanted := c.candidate() != nil || slices.ContainsFunc(c.begun, func(j *Job[T]) bool { return j.state == active && !j.Away })
	taken := false
	for _, j := range c.begun {
		switch {
		case j.state == blocked:
			j.behind = time.Time{}
		case j.Away && (taken || j.bestEffort && wanted):
		case j.state == active && !taken:
			j.Away, j.behind, taken = false, time.Time{}, true
		case j.behind.IsZero():
			j.behind = now
		case c.mayLeave(j) && !now.Before(j.leaves()) && c.roomAway():
			j.Away = true
		}
	}
}

// nextMigration returns when a job is next to go away, or the zero time.
func (c *Core[T]) nextMigration() (at time.Time) {
	if j := c.emigrant(); j != nil {
		at = j.leaves()
	}
	for _, j := range c.begun {
		if !j.Away && !j.behind.IsZero() && c.mayLeave(j) && c.roomAway() {
			at = Sooner(at, j.leaves())
		}
	}
	return at
}
