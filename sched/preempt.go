package sched

import (
	"slices"

	"github.com/goirs/go-irs/internal/edf"
)

// rank sets the kernel priorities of a preemptive core's workers by the rank of
// their jobs, with the standby at the rank of the first job that waits.
func (c *Core) rank() {
	c.noteOverruns()
	var room [maxProcs]*worker
	order := room[:0]
	for _, job := range c.jobs.Begun() {
		if !job.Is(edf.Overrun) {
			order = append(order, job.Value.worker)
		}
	}
	if len(order) > 0 && order[0].finishing.Load() {
		return // it has the core, and calls dispatch in a moment
	}
	if head := c.jobs.Head(); head != nil {
		if c.standby == nil {
			c.standby = c.takeIdle()
		}
		if c.standby != nil {
			order = slices.Insert(order, c.jobs.Rank(head), c.standby)
		}
	}
	c.chooseLevels(order)
	for _, w := range order { // from the top, since each change can preempt this thread
		w.thread.SetLevel(w.level)
		if w == c.standby {
			w.bell.Ring()
		}
	}
}

// chooseLevels gives the workers falling levels. It keeps those that are in
// order already, because each change is a system call. If levels run out, the
// last workers share the lowest.
func (c *Core) chooseLevels(order []*worker) {
	floor := 0
	for above, w := range slices.Backward(order) {
		if w == c.standby {
			w.level = 0
		}
		ceiling := max(0, w.thread.Levels()-1-above)
		w.level = min(max(w.level, floor), ceiling)
		floor = w.level + 1
	}
}

// noteOverruns ranks last the jobs whose threads the guard has demoted.
func (c *Core) noteOverruns() {
	for i := len(c.jobs.Begun()) - 1; i >= 0; i-- {
		if job := c.jobs.Begun()[i]; !job.Is(edf.Overrun) && job.Value.worker.thread.Demoted() {
			c.jobs.Set(job, edf.Overrun)
		}
	}
}

// promoteStandby is called by the standby. That the kernel runs it proves that
// every job of higher rank is blocked or demoted, so the first job that waits
// may begin.
func (c *Core) promoteStandby() {
	w := c.standby
	c.standby = nil
	if head := c.jobs.Head(); head != nil {
		c.begin(w, head)
		c.rank()
	} else {
		c.idle = append(c.idle, w)
	}
}

// carryOn gives a worker that has finished the first job that waits, if nothing
// outranks that job, so that a chain of tasks runs with no switch of threads.
func (c *Core) carryOn(w *worker) bool {
	c.noteOverruns()
	if head := c.jobs.Head(); head != nil && c.jobs.Rank(head) == 0 {
		c.begin(w, head)
		return true
	}
	// Another worker should be the standby. Were w to lower its own priority, it
	// would be preempted with the lock held.
	c.rank()
	return false
}
