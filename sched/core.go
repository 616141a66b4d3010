package sched

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/internal/rt"
)

// A claim on a core is a task's while its request waits, and a worker's once it
// has begun.
type claim struct {
	task   *Func
	worker *worker
}

type entry = edf.Entry[claim]

// A Core is one processor of a [Pool], as a [Resource].
type Core struct {
	pool     *Pool
	name     string
	thread   rt.Config // for its workers
	width    int       // how many functions run at once
	lane     bool      // serves work without a reservation
	capacity atomic.Uint64

	staffing sync.Mutex // held while threads start or stop; taken before mu
	watcher  watcher

	mu      rt.Mutex
	jobs    edf.Core[claim]
	workers []*worker
	idle    []*worker
	standby *worker // preemptive only
	hiring  bool    // the core is in pool.hire
	closed  bool
}

// Name is "cpu" and the core's number.
func (c *Core) Name() string { return c.name }

// CPU is the core's number.
func (c *Core) CPU() int { return c.thread.CPUs[0] }

// Capacity is the part of the core that may be reserved. It is zero while the
// process is not allowed the core.
func (c *Core) Capacity() float64 { return math.Float64frombits(c.capacity.Load()) }

// LeastDelay is zero. On a cooperative core a request also waits for the running
// function, which admission must count from the functions' own costs.
func (c *Core) LeastDelay() time.Duration { return 0 }

func (c *Core) preemptive() bool { return c.thread.Class == rt.Worker }

// add queues a request, and reports false if the core is closed.
func (c *Core) add(f *Func) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.closed {
		c.jobs.Add(&f.job)
		f.queuedOn.Store(c)
		c.dispatch()
	}
	return !c.closed
}

// withdraw removes a request if it still waits here.
func (c *Core) withdraw(f *Func) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return f.queuedOn.CompareAndSwap(c, nil) && c.jobs.Withdraw(&f.job)
}

// dispatch has the threads follow the order of the jobs. It runs under mu after
// each change.
func (c *Core) dispatch() {
	c.postponeLate()
	if c.preemptive() {
		c.rank()
	} else {
		c.fill()
	}
}

// postponeLate gives a new deadline to each job that has lost time since it began, as
// by blocking, and can no longer keep its own. With the old one it would rank first for
// all that is left of its cost, and make others late too. A job that merely began late
// keeps its place: the queue behind it is late too, and would only preempt it.
func (c *Core) postponeLate() {
	const lost = time.Millisecond
	if begun := len(c.jobs.Begun()); c.lane || begun == 0 || begun == 1 && c.jobs.Head() == nil {
		return
	}
	for i := len(c.jobs.Begun()) - 1; i >= 0; i-- {
		job := c.jobs.Begun()[i]
		w := job.Value.worker
		if w.limit.Load() == 0 {
			continue
		}
		now := time.Now()
		left, age := job.Deadline.Sub(now), now.Sub(epoch)-time.Duration(w.began.Load())
		if left >= w.cost || age < lost {
			continue
		}
		if used := w.using(); left < w.cost-used && age-used >= lost {
			c.jobs.Postpone(job, now.Add(w.patience))
		}
	}
}

// next returns what w is to run now that it is free, or nil if it is to sleep.
// It returns false if w is to end.
func (c *Core) next(w *worker) (*Func, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if w.finishing.Load() {
		w.finishing.Store(false)
		c.jobs.End(&w.job)
		w.task = nil
		if w.spent {
			c.dismiss(w)
			return nil, false
		}
		if !c.preemptive() || !c.carryOn(w) {
			c.idle = append(c.idle, w)
		}
		c.dispatch()
	} else if c.standby == w {
		c.promoteStandby()
	}
	return w.task, w.task != nil || !c.closed && !w.spent
}

// begin gives a job that waits to w. The worker's own entry takes its place, so
// that the task can be queued again while the worker is still announcing that it
// is done.
func (c *Core) begin(w *worker, job *entry) {
	f := job.Value.task
	f.queuedOn.Store(nil)
	c.jobs.Replace(job, &w.job)
	w.task, w.cost, w.patience = f, f.cost, max(f.patience, f.cost, watchEvery)
	w.giveWay.Store(false)
}
