package irs

import (
	"time"

	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/internal/rt"
)

// A kernelClock fires the timers of all graphs from one thread, which sleeps in the
// kernel until an absolute monotonic time.
type kernelClock struct {
	thread *rt.Thread
	alarm  *rt.Alarm // set under mu

	mu     rt.Mutex
	timers edf.Queue[func()]
	closed bool
}

func newKernelClock(cfg rt.Config) (*kernelClock, error) {
	alarm, err := rt.NewAlarm()
	if err != nil {
		return nil, err
	}
	c := &kernelClock{alarm: alarm}
	c.thread = rt.Start(cfg, c.loop)
	return c, nil
}

func (c *kernelClock) Arm(t *exec.Timer, at time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	t.Deadline = at
	if c.timers.Push(t); c.timers.Head() == t && !c.closed {
		c.alarm.Set(at)
	}
}

func (c *kernelClock) Disarm(t *exec.Timer) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.timers.Remove(t)
}

func (c *kernelClock) loop(thread *rt.Thread) {
	for {
		thread.Renew()
		c.mu.Lock()
		first := c.timers.Head()
		switch {
		case c.closed:
			c.mu.Unlock()
			return
		case first == nil:
			c.alarm.Clear()
			c.mu.Unlock()
			c.alarm.Wait()
		case time.Until(first.Deadline) > 0:
			c.alarm.Set(first.Deadline)
			c.mu.Unlock()
			c.alarm.Wait()
		default:
			c.timers.Remove(first)
			c.mu.Unlock()
			first.Value()
		}
	}
}

func (c *kernelClock) close() {
	c.mu.Lock()
	c.closed = true
	c.alarm.Set(time.Now())
	c.mu.Unlock()
	c.thread.Wait()
	c.alarm.Close()
}
