package cpu

import (
	"time"

	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/internal/platform"
)

// A Timer calls its Value, which must not block, on a worker. A function that it starts on the same
// core then runs on the same thread.
type Timer = edf.Entry[func()]

// Arm sets a timer.
func (c *Core) Arm(t *Timer, at time.Time) {
	c.mu.Lock()
	c.timers.Remove(t)
	t.Deadline = at
	c.timers.Push(t)
	if c.timers.Head() != t || c.aboutToLookLocked() {
		c.mu.Unlock()
		return
	}
	c.unlockAndWake(time.Now())
}

// Disarm reports whether it kept a timer from firing.
func (c *Core) Disarm(t *Timer) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.timers.Remove(t)
}

// dueLocked removes the timers that are due, up to the first that has to fire at once, and returns that
// or nil. The others take their turn among the jobs, as requests with nothing to do but announce their
// end. Hundreds of releases at one instant so delay no function that is more urgent.
func (c *Core) dueLocked(now time.Time) *Timer {
	for t := c.timers.Head(); t != nil && !t.Deadline.After(now); t = c.timers.Head() {
		c.timers.Remove(t)
		if t.Window == 0 {
			return t
		}
		f := c.unused
		if f == nil {
			f = new(Func)
			f.job.Value.fn = f
		}
		c.unused, f.done = f.next, t.Value
		c.jobs.Add(&f.job, edf.Request{Deadline: t.Deadline.Add(t.Window), Budget: platform.Tolerated(0), Unreserved: t.Unreserved}, now)
	}
	return nil
}

// isTimer reports whether a request is from dueLocked.
func (f *Func) isTimer() bool { return f.fn == nil }

// recycleLocked returns the function of a timer, whose request can then be used again.
func (c *Core) recycleLocked(f *Func) (fire func()) {
	fire = f.done
	f.done, f.next, c.unused = nil, c.unused, f
	return fire
}
