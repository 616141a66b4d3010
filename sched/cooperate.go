package sched

import (
	"time"

	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/internal/rt"
)

const (
	// watchEvery is how often running functions are looked at while others wait.
	watchEvery = time.Millisecond
	// laneSlice is the budget of a function in a lane. When it is used up the
	// function goes to the back of the queue at its next Yield.
	laneSlice = 20 * time.Millisecond
	// maxLaneOverruns is how many functions of a lane may run on beside it
	// because they never yield. Each keeps a P busy. The portable build cannot
	// tell them from functions that block, and so sets no limit.
	maxLaneOverruns = 8
	// lowNice leaves a thread about a tenth of a contended core. With less it
	// would hold up the whole process each time the collector stops the world.
	lowNice = 10
)

// A watcher is the thread that notices when a function on a cooperative core
// stands in the way of others, because it blocks or overruns.
type watcher struct {
	thread *rt.Thread
	bell   rt.Bell
	awake  bool // under Core.mu
}

// running counts the functions that hold one of the core's places.
func (c *Core) running() (n int) {
	for _, job := range c.jobs.Begun() {
		if !job.Is(edf.Paused | edf.Blocked | edf.Overrun) {
			n++
		}
	}
	return n
}

// fill gives a cooperative core's free places to the jobs of first rank, and asks
// the functions that run to give way if a job outranks them.
func (c *Core) fill() {
	for c.running() < c.width {
		if !c.admitNext() {
			break
		}
	}
	next, full := c.jobs.Next(), c.running() >= c.width
	watch := next != nil
	for _, job := range c.jobs.Begun() {
		w := job.Value.worker
		if job.Is(edf.Blocked | edf.Overrun) { // it has lost its place
			w.giveWay.Store(true)
		} else {
			w.giveWay.Store(full && next != nil && next.Outranks(job))
		}
		watch = watch && (job.Is(edf.Blocked|edf.Overrun) || !w.finishing.Load())
	}
	if watch && !c.watcher.awake {
		c.watcher.awake = true
		c.watcher.bell.Ring()
	}
}

// admitNext begins or resumes one job, and reports whether there was one.
func (c *Core) admitNext() bool {
	job := c.jobs.Next()
	if job != nil && !job.Is(edf.Paused) {
		if w := c.takeIdle(); w != nil {
			c.begin(w, job)
			w.bell.Ring()
			return true
		}
		job = c.jobs.FirstPaused() // it needs no new worker, and will free one
	}
	if job == nil {
		return false
	}
	c.jobs.Resume(job)
	job.Value.worker.paused.Store(false)
	job.Value.worker.bell.Ring()
	return true
}

// yield pauses the calling worker's function until it ranks first again.
func (c *Core) yield(w *worker) {
	c.mu.Lock()
	if c.closed || w.task == nil || w.finishing.Load() {
		c.mu.Unlock()
		return
	}
	if c.lane && w.job.Is(edf.Overrun) {
		c.jobs.Postpone(&w.job, time.Now().Add(w.patience))
		w.limit.Store(int64(w.thread.CPUTime() + laneSlice))
		c.jobs.Set(&w.job, 0)
	}
	w.paused.Store(true)
	c.jobs.Pause(&w.job)
	c.dispatch()
	c.mu.Unlock()
	for w.paused.Load() {
		w.bell.Wait()
	}
}

// watch is the watcher's loop.
func (c *Core) watch(*rt.Thread) {
	for {
		c.mu.Lock()
		c.setAside()
		c.dispatch()
		awake, closed := c.jobs.Next() != nil, c.closed
		c.watcher.awake = awake
		c.mu.Unlock()
		switch {
		case closed:
			return
		case awake:
			c.watcher.bell.WaitUntil(time.Now().Add(watchEvery))
		default:
			c.watcher.bell.Wait()
		}
	}
}

// setAside takes their places from the functions that are over their budget, or
// were asleep at two looks in a row with no progress between. The runtime's own
// short stops do not count, then.
func (c *Core) setAside() {
	overruns := 0
	for _, job := range c.jobs.Begun() {
		if job.Is(edf.Overrun) {
			overruns++
		}
	}
	for i := len(c.jobs.Begun()) - 1; i >= 0; i-- {
		job := c.jobs.Begun()[i]
		w := job.Value.worker
		limit := time.Duration(w.limit.Load())
		if job.Is(edf.Paused|edf.Overrun) || limit == 0 {
			continue
		}
		cpu := w.thread.CPUTime()
		switch {
		case cpu > limit && (!c.lane || overruns < maxLaneOverruns || !rt.Native):
			overruns++
			c.jobs.Set(job, edf.Overrun)
			if !c.lane && rt.Native {
				w.thread.Lower(lowNice)
				w.spent = true
			}
		case cpu == w.lastCPU && !job.Is(edf.Blocked) && w.thread.Blocked():
			c.jobs.Set(job, edf.Blocked)
		}
		w.lastCPU = cpu
	}
}
