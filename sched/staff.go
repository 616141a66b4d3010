package sched

import (
	"errors"
	"slices"
	"syscall"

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
	for {
		c.mu.Lock()
		n := len(c.workers)
		enough := c.closed || n >= maxWorkers || len(c.idle) > 0 && (n >= firstWorkers || c.lane)
		c.mu.Unlock()
		if enough {
			return
		}
		cfg := c.thread
		cfg.KeepProcs = cfg.KeepProcs || n >= maxProcs
		w := newWorker(c, cfg)
		c.mu.Lock()
		if n > 0 && errors.Is(w.thread.Refused(), syscall.EMFILE) { // not worth the guarantee: try again when next short
			w.spent = true
			c.mu.Unlock()
			w.bell.Ring()
			w.thread.Wait()
			return
		}
		c.workers, c.idle = append(c.workers, w), slices.Insert(c.idle, 0, w)
		c.dispatch()
		c.mu.Unlock()
		c.checkRights()
	}
}

// checkRights makes the core cooperative if a worker was refused its priority, and sees
// that a cooperative core in use has its watcher. It runs under staffing.
func (c *Core) checkRights() {
	c.mu.Lock()
	for _, w := range c.workers {
		c.pool.fallBack(w.thread.Refused())
	}
	if c.preemptive() && c.pool.Fallback() != nil {
		if c.thread.Class = rt.Ordinary; c.standby != nil {
			c.idle, c.standby = append(c.idle, c.standby), nil
		}
		c.dispatch()
	}
	unwatched := !c.preemptive() && !c.closed && len(c.workers) > 0 && c.watcher.thread == nil
	c.mu.Unlock()
	if unwatched {
		c.watcher.thread = rt.Start(c.thread, c.watch)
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
