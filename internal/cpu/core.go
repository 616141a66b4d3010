package cpu

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/cost"
	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/internal/platform"
)

// An owner is whose job it is: a function's while it waits, and a worker's once it has begun.
type owner struct {
	fn     *Func
	worker *worker
}

type job = edf.Job[owner]

// A Core is one processor of a [Pool].
type Core struct {
	pool     *Pool
	name     string
	capacity atomic.Uint64
	started  atomic.Bool // it has its first workers
	affinity

	spawning sync.Mutex      // held while threads start, stop or are checked; taken before mu
	thread   platform.Config // for new workers; under spawning

	nextRelease func(time.Time) time.Time // timers.After, bound once

	mu         platform.Mutex
	jobs       edf.Core[owner]
	timers     edf.Queue[func()]
	idle       edf.IdleList[*worker]
	unused     *Func   // requests for timers, in a list
	unreserved float64 // of the whole core; see SetReserved
	workers    []*worker
	overflow   overflow
	history    history
	meter      *cost.Meter // nil: costs are not measured
	loss       cost.Loss
	releases   int  // wake-ups for a timer, since the pool last asked
	wanted     int  // workers, when the core was last short of them
	growing    bool // a goroutine is about to start workers
	full       bool // there is no room for another thread
	closed     bool
}

// Name is "cpu" and the number of the CPU that the core first had.
func (c *Core) Name() string { return c.name }

// LeastDelay is zero. Without preemption a request also waits for the running
// function, which admission must count from the functions' own costs.
func (c *Core) LeastDelay() time.Duration { return 0 }

// SetReserved tells the core the least capacity that would keep every reserved deadline. Functions that
// overrun may then have the rest ahead of less urgent ones.
func (c *Core) SetReserved(load float64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unreserved = 1 - load
}

// Wanted reports whether a release or a function with a budget would have the core, if a thread above
// the workers left it.
func (c *Core) Wanted(now time.Time) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	running := func(j *job) bool { return budgeted(j) && !j.Value.worker.finishing.Load() }
	timer := c.timers.Head()
	return c.jobs.Levels > 0 && (timer != nil && !timer.Deadline.After(now) || budgeted(c.jobs.Head()) || slices.ContainsFunc(c.jobs.Ranked(), running))
}

// add queues a request, and reports false if the core is closed.
func (c *Core) add(f *Func, r edf.Request) bool {
	now := time.Now()
	c.mu.Lock()
	if c.closed {
		c.mu.Unlock()
		return false
	}
	c.jobs.Add(&f.job, r, now)
	f.queuedOn.Store(c)
	if c.aboutToLookLocked() {
		c.mu.Unlock()
	} else {
		c.unlockAndWake(now)
	}
	return true
}

// withdraw removes a request if it still waits here.
func (c *Core) withdraw(f *Func) bool {
	c.mu.Lock()
	if !f.queuedOn.CompareAndSwap(c, nil) {
		c.mu.Unlock()
		return false
	}
	if !c.jobs.Withdraw(&f.job) {
		c.overflow.remove(f)
	}
	c.unlockAndWake(time.Now())
	return true
}

// aboutToLookLocked reports whether the worker that has the processor is only announcing the
// end of its function. What that starts, it will find itself, with no change of thread.
func (c *Core) aboutToLookLocked() bool {
	ranked := c.jobs.Ranked()
	return len(ranked) > 0 && ranked[0].Value.worker.finishing.Load() && !ranked[0].BestEffort() && !ranked[0].Blocked() &&
		(ranked[0].Level != edf.Normal || c.jobs.Levels == 0)
}

// needLocked returns when the core next needs a free worker, or the zero time.
func (c *Core) needLocked(now time.Time) time.Time {
	c.jobs.Free = len(c.idle.Free())
	if c.jobs.Next(now, false) != nil {
		return now
	}
	need := c.jobs.NextCheck()
	if first := c.timers.Head(); first != nil {
		need = edf.Sooner(need, first.Deadline)
	}
	return need
}

// unlockAndWake ends each change of the core. It has the threads follow the decisions of package
// edf, and wakes a worker after unlocking, or that would wake only to wait for the lock.
func (c *Core) unlockAndWake(now time.Time) {
	c.followLocked(now)
	s := c.idle.Cover(c.needLocked(now))
	c.raiseIdleLocked()
	if c.shortLocked() {
		c.growLocked()
	}
	c.mu.Unlock()
	if s != nil {
		s.Value.event.Signal()
	}
}

// followLocked tells the workers that have begun a job what the ranking means for them.
func (c *Core) followLocked(now time.Time) {
	c.jobs.Prioritise(now)
	for {
		j := c.jobs.Resume(len(c.idle.Free()) > 0 || !c.full, now)
		if j == nil {
			break
		}
		w := j.Value.worker
		w.thread.Paused(now.Sub(w.yielded))
		w.resume()
	}
	for _, j := range c.jobs.Ranked() { // from the top, since each change can preempt this thread
		j.Value.worker.followLocked()
	}
}

// raiseIdleLocked lets the free workers that are due to look at the core preempt any job.
// While there is none to preempt, that system call is saved.
func (c *Core) raiseIdleLocked() {
	if c.jobs.Levels == 0 || !c.jobs.Busy() {
		return
	}
	for _, s := range c.idle.Free() {
		if s.Expected() && !s.Value.job.Away {
			s.Value.setLevelLocked(c.jobs.Top())
		}
	}
}

// reviewLocked looks for functions that have overrun or blocked.
func (c *Core) reviewLocked(now time.Time) {
	c.jobs.Slack = c.unreserved - (1 - c.Capacity()) - max(c.loss.Withheld(), c.Taken())
	for _, j := range c.jobs.Review(now) {
		w := j.Value.worker
		w.followLocked()
		if j.Exhausted() && c.jobs.Levels == 0 && w.reserved && !w.thread.Plain() {
			w.thread.Lower(lowNice)
			w.spent = true
		}
	}
}

// yield pauses the calling worker's function until it ranks first again.
func (c *Core) yield(w *worker) {
	now := time.Now()
	c.mu.Lock()
	if c.closed || w.finishing.Load() || !c.jobs.ShouldYield(&w.job) {
		c.mu.Unlock()
		return
	}
	w.paused.Store(true)
	w.yielded = now
	c.jobs.Yield(&w.job, now)
	c.unlockAndWake(now)
	for w.paused.Load() {
		w.event.Wait()
	}
}
