package cpu

import (
	"slices"
	"time"
)

// A history is what a core has lately done, as far as that bears on late periods. Core.mu guards it.
type history struct {
	calls [16]call // the latest that were long, as a ring
	next  int

	busySince time.Time // zero while it has no work with a budget
}

// A call is a function's time on a core.
type call struct {
	name         *string // tells functions apart, and keeps none of them alive
	began, ended time.Time
	used, budget time.Duration
}

// endCallLocked keeps the call that the worker has ended, if that could have been in somebody's way.
func (w *worker) endCallLocked(now time.Time) {
	const long = 50 * time.Microsecond
	if h := &w.core.history; w.lastUsed >= long && !w.job.Away && w.calling.name != nil {
		w.calling.ended, w.calling.used = now, w.lastUsed
		h.calls[h.next], h.next = w.calling, (h.next+1)%len(h.calls)
	}
	w.calling = call{}
}

// noteIdleLocked is told by each turn of a worker whether a timer is about to fire.
func (c *Core) noteIdleLocked(now time.Time, firing bool) {
	switch h := &c.history; {
	case !firing && !budgeted(c.jobs.Head()) && !slices.ContainsFunc(c.jobs.Ranked(), budgeted):
		h.busySince = time.Time{}
	case h.busySince.IsZero():
		h.busySince = now
	}
}

func budgeted(j *job) bool { return j != nil && !j.BestEffort() && !j.Blocked() && !j.Away }

// IdleSince reports whether the function's core has been without reserved work at some instant since t.
func (f *Func) IdleSince(t time.Time) bool {
	c := f.Core()
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.history.busySince.IsZero() || c.history.busySince.After(t)
}

// Rivals describes the other functions that had a core during some time.
type Rivals struct {
	Used    time.Duration
	Overrun time.Duration // the part of that which was beyond their budgets
	Longest string        // the name of the one that had most
}

// Rivals looks at the latest long calls on the function's core, and at those in progress.
func (f *Func) Rivals(from, to time.Time) (r Rivals) {
	var longest time.Duration
	count := func(c call) {
		d := min(c.used, c.ended.Sub(from), to.Sub(c.began), to.Sub(from))
		if c.name == nil || c.name == f.name || d <= 0 {
			return
		}
		r.Used, r.Overrun = r.Used+d, r.Overrun+min(d, max(0, c.used-c.budget))
		if d > longest {
			longest, r.Longest = d, *c.name
		}
	}
	c := f.Core()
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, past := range c.history.calls {
		count(past)
	}
	for _, w := range c.workers {
		if !w.job.Away && w.calling.name != nil {
			count(call{name: w.calling.name, began: w.calling.began, ended: to, used: w.Used(), budget: w.calling.budget})
		}
	}
	return r
}
