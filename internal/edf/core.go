package edf

import (
	"slices"
	"time"
)

// Config describes a [Core].
type Config struct {
	// Levels is how many real-time priorities its threads can have. With none, a job that is
	// outranked shares the processor until it yields.
	Levels int

	// Share is the part of the time that its threads may spend at those priorities.
	Share float64

	// Background, if positive, makes it a place for long jobs without deadlines, of which so
	// many run at once. They take turns when they yield, and never preempt.
	Background int

	// Elapsed says that a [Thread]'s Used is elapsed time, so a job that is exhausted may
	// only be blocked.
	Elapsed bool

	// Slack is the part of the time that could be reserved and is not.
	Slack float64

	// MaxAway is how many jobs may run on other CPUs at once.
	MaxAway int
}

// A Core holds the jobs of one processor: many that wait, and the few that have begun.
type Core[T any] struct {
	Config

	// Free is how many threads have no job. The owner keeps it up to date.
	Free int

	reserved, bestEffort Queue[*Job[T]] // waiting
	begun                []*Job[T]      // by rank
	setAside             []*Job[T]      // what Review returns
	exhausted            int
	longBlocked          int
	lastBlock            time.Time // when a job was last found blocked
	credit               credit
	server               server[T]
}

const (
	minWindow = time.Millisecond

	// A job may use its window again beyond its budget, within these bounds. The lower one is also
	// the turn of a background job.
	minExtra, maxExtra = 20 * time.Millisecond, time.Second

	// maxExhausted is how many exhausted jobs may run before best-effort ones have to wait. Each keeps
	// one of the runtime's Ps busy.
	maxExhausted = 8
)

// Add queues a job.
func (c *Core[T]) Add(j *Job[T], r Request, now time.Time) {
	j.entry.Value, j.entry.Deadline = j, r.Deadline
	j.budget, j.window = r.Budget, max(r.Deadline.Sub(now), r.Budget, minWindow)
	j.bestEffort, j.suspect, j.behind = r.Unreserved, r.Suspect, now
	if j.bestEffort {
		j.budget = 0
	}
	c.queueOf(j).Push(&j.entry)
}

func (c *Core[T]) queueOf(j *Job[T]) *Queue[*Job[T]] {
	if j.bestEffort {
		return &c.bestEffort
	}
	return &c.reserved
}

// Withdraw removes a job that waits, and reports whether it did.
func (c *Core[T]) Withdraw(j *Job[T]) bool { return c.queueOf(j).Remove(&j.entry) }

// Head returns the first of the jobs that wait, or nil.
func (c *Core[T]) Head() *Job[T] {
	if e := c.reserved.Head(); e != nil {
		return e.Value
	}
	if e := c.bestEffort.Head(); e != nil {
		return e.Value
	}
	return nil
}

// candidate is Head, unless that has to wait for an exhausted job to end.
func (c *Core[T]) candidate() *Job[T] {
	if j := c.Head(); j != nil && (!j.bestEffort || c.exhausted < maxExhausted || c.Elapsed) {
		return j
	}
	return nil
}

// Next returns the job that a free thread should begin now, or nil. Away says that the thread is on
// another CPU already, and so can take a job there at no cost.
func (c *Core[T]) Next(now time.Time, away bool) *Job[T] {
	if j := c.candidate(); j != nil && c.mayRun(j) {
		return j
	}
	if j := c.emigrant(); j != nil && (away || !now.Before(j.leaves())) {
		return j
	}
	return nil
}

func (c *Core[T]) width() int { return max(1, c.Background) }

// mayRun reports whether there is room for a job that waits or has yielded.
func (c *Core[T]) mayRun(j *Job[T]) bool {
	n := 0
	for _, o := range c.begun {
		if o.state == active && c.Background > 0 || o.state != blocked && !o.Away && o.outranks(j) {
			n++
		}
	}
	return n < c.width()
}

// Begin takes a job that waits, and has it run on a thread as the job as. The one that waited
// may then be added again, even before as ends.
func (c *Core[T]) Begin(j, as *Job[T], thread Thread, now time.Time) {
	c.Withdraw(j)
	c.account(now)
	as.Away, as.postponed, as.behind = !c.mayRun(j), false, time.Time{}
	as.entry.Deadline, as.entry.arrival = j.entry.Deadline, j.entry.arrival
	as.budget, as.window, as.bestEffort, as.suspect = j.budget, j.window, j.bestEffort, j.suspect
	as.thread, as.state, as.allowance = thread, active, j.budget+min(max(j.window, minExtra), maxExtra)
	if c.Background > 0 {
		as.allowance = minExtra
	}
	as.began, as.seen, as.moved, as.used = now, now, now, 0
	c.insert(as)
}

// End removes a job that has begun.
func (c *Core[T]) End(j *Job[T], now time.Time) {
	c.account(now)
	c.remove(j)
	c.server.end(j)
	j.state = absent
}

func (c *Core[T]) insert(j *Job[T]) {
	rank := 0
	for rank < len(c.begun) && c.begun[rank].outranks(j) {
		rank++
	}
	c.begun = slices.Insert(c.begun, rank, j)
}

func (c *Core[T]) remove(j *Job[T]) {
	switch j.state {
	case exhausted:
		c.exhausted--
	case longBlocked:
		c.longBlocked--
	default:
		if i := slices.Index(c.begun, j); i >= 0 {
			c.begun = slices.Delete(c.begun, i, i+1)
		}
	}
}

// Ranked lists the jobs that have begun, by rank, less those that [Core.Review] has set aside.
// It is valid until the next change.
func (c *Core[T]) Ranked() []*Job[T] { return c.begun }

// Busy reports whether any job has begun and not ended.
func (c *Core[T]) Busy() bool { return len(c.begun)+c.exhausted+c.longBlocked > 0 }

// Blocked counts the jobs that are.
func (c *Core[T]) Blocked() int {
	n := c.longBlocked
	for _, j := range c.begun {
		if j.state == blocked {
			n++
		}
	}
	return n
}

// ShouldYield reports whether a job that has begun is in another's way, where the kernel does
// not see to that.
func (c *Core[T]) ShouldYield(j *Job[T]) bool {
	switch {
	case j.state >= exhausted:
		return c.Background > 0
	case c.Levels > 0 || j.Away:
		return false
	}
	n := 0
	if head := c.candidate(); head != nil && head.outranks(j) {
		n++
	}
	for _, o := range c.begun {
		if o == j || n >= c.width() {
			break
		}
		if o.state != blocked && !o.Away {
			n++
		}
	}
	return n >= c.width()
}

// Yield pauses a job until [Core.Resume] returns it. A background job that has had its turn
// goes to the back.
func (c *Core[T]) Yield(j *Job[T], now time.Time) {
	c.remove(j)
	if j.state == exhausted {
		j.entry.Deadline, j.allowance = now.Add(j.window), j.thread.Used()+minExtra
	}
	j.state = paused
	c.insert(j)
}

// Resume returns a paused job that is to go on now, or nil. If no thread is free, a job that
// waits cannot go first.
func (c *Core[T]) Resume(threadFree bool, now time.Time) *Job[T] {
	i := slices.IndexFunc(c.begun, func(j *Job[T]) bool { return j.state == paused && j.Away })
	if i < 0 {
		i = slices.IndexFunc(c.begun, func(j *Job[T]) bool { return j.state == paused })
	}
	if i < 0 {
		return nil
	}
	j := c.begun[i]
	if head := c.candidate(); !j.Away && (!c.mayRun(j) || threadFree && head != nil && head.outranks(j)) {
		return nil
	}
	j.state, j.seen, j.moved = active, now, now
	return j
}

// Top is the level above those of all jobs.
func (c *Core[T]) Top() int { return c.Levels - 1 }

// Prioritise places the ranked jobs, and gives those on the core falling levels, between Top and the 0 of long blocked jobs. It keeps
// those that are in order already, because each change is a system call. If levels run out, the
// last jobs share the lowest.
func (c *Core[T]) Prioritise(now time.Time) {
	c.migrate(now)
	floor := 1
	for above, j := range slices.Backward(c.begun) {
		ceiling := max(1, c.Top()-1-above)
		switch {
		case c.Levels == 0 || j.Away || c.throttled(j, now):
			j.Level = Normal
			continue
		case j.Level < floor || j.Level > ceiling:
			j.Level = min(floor, ceiling)
		}
		floor = j.Level + 1
	}
}
