package sched

import (
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/internal/rt"
)

const (
	// firstWorkers is enough for preemptions nested three deep and a standby.
	firstWorkers = 4
	// maxWorkers bounds the functions that can have begun on a core at once.
	maxWorkers = 256
	// maxProcs is how many of a core's workers bring a P of their own. Any more
	// are there because functions block, and those need none.
	maxProcs = 16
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
	if c.preemptive() {
		c.rank()
	} else {
		c.fill()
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
	return w.task, w.task != nil || !c.closed
}

// begin gives a job that waits to w. The worker's own entry takes its place, so
// that the task can be queued again while the worker is still announcing that it
// is done.
func (c *Core) begin(w *worker, job *entry) {
	f := job.Value.task
	f.queuedOn.Store(nil)
	c.jobs.Replace(job, &w.job)
	w.task = f
	w.giveWay.Store(false)
}

// takeIdle returns the worker that ran last, or nil if all are busy.
func (c *Core) takeIdle() (w *worker) {
	if n := len(c.idle); n > 0 {
		w, c.idle = c.idle[n-1], c.idle[:n-1]
	}
	if len(c.idle) == 0 && !c.hiring && len(c.workers) < maxWorkers {
		c.hiring = true
		c.pool.hire <- c // has room for every core
	}
	return w
}

// dismiss forgets a worker that is about to end.
func (c *Core) dismiss(w *worker) {
	c.workers = slices.DeleteFunc(c.workers, func(o *worker) bool { return o == w })
	c.dispatch()
}

// staff starts threads until the core has its first workers and one is idle.
func (c *Core) staff() {
	c.staffing.Lock()
	defer c.staffing.Unlock()
	cfg := c.thread
	cfg.Name = "irs-" + c.name
	for {
		c.mu.Lock()
		n := len(c.workers)
		enough := c.closed || n >= maxWorkers || len(c.idle) > 0 && (n >= firstWorkers || c.lane)
		c.hiring = c.hiring && !enough
		c.mu.Unlock()
		if enough {
			return
		}
		cfg.KeepProcs = c.pool.cfg.Threads.KeepGOMAXPROCS || n >= maxProcs
		if !c.preemptive() && c.watcher.thread == nil {
			c.watcher.thread = rt.Start(cfg, c.watch)
		}
		w := newWorker(c, cfg)
		c.mu.Lock()
		c.workers, c.idle = append(c.workers, w), slices.Insert(c.idle, 0, w)
		c.dispatch()
		c.mu.Unlock()
	}
}

func (c *Core) repin() {
	c.mu.Lock()
	workers := slices.Clone(c.workers)
	c.mu.Unlock()
	for _, w := range workers {
		w.thread.Pin(c.thread.CPUs)
	}
}

func (c *Core) close() {
	c.staffing.Lock()
	defer c.staffing.Unlock()
	var dropped []*Func
	var leaving []*rt.Thread

	c.mu.Lock()
	c.closed = true
	for job := c.jobs.Head(); job != nil; job = c.jobs.Head() {
		c.jobs.Withdraw(job)
		job.Value.task.queuedOn.Store(nil)
		dropped = append(dropped, job.Value.task)
	}
	for _, w := range c.workers {
		if w.task == nil || w.finishing.Load() {
			leaving = append(leaving, w.thread)
		}
		w.paused.Store(false)
		w.bell.Ring()
	}
	c.mu.Unlock()

	for _, f := range dropped {
		f.complete(Result{Err: ErrClosed})
	}
	if c.watcher.thread != nil {
		c.watcher.bell.Ring()
		leaving = append(leaving, c.watcher.thread)
	}
	for _, t := range leaving {
		t.Wait()
	}
}
