package cpu

import (
	"fmt"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/internal/platform"
)

// A worker is a thread of a core. It sleeps until a release, fires the timers that are due,
// and runs the functions that they start, one at a time. So a period needs no other thread.
type worker struct {
	core   *Core
	thread *platform.Thread
	event  platform.Event

	start     atomic.Int64 // its CPU time when its function began
	finishing atomic.Bool  // its function has returned
	giveWay   atomic.Bool  // Yield has something to do
	paused    atomic.Bool  // Yield waits for this to clear
	blocked   atomic.Bool  // its function was asleep when the core last looked

	// Under core.mu.
	job     job
	sleeper edf.Sleeper[*worker]
	yielded time.Time
	spent   bool // the thread cannot serve again

	shift shift
}

// suspectFor is for how many calls a function that has overrun is watched closely.
const suspectFor = 16

// A shift is what a worker has done since it woke, for the core's meter.
type shift struct {
	cpu, transfers  time.Duration // the thread's totals when it last slept
	used            time.Duration // by functions
	tasks, releases int
	due             time.Time     // when it was needed
	late            time.Duration // how long after its timeout it woke

	// The last timer or function, if the time since then tells what one costs.
	mark          time.Time
	markTransfers time.Duration
	afterTask     bool
}

// Used implements [edf.Thread].
func (w *worker) Used() time.Duration { return w.thread.CPUTime() - time.Duration(w.start.Load()) }

// Asleep implements [edf.Thread].
func (w *worker) Asleep() bool { return w.thread.Asleep() }

func (w *worker) loop() {
	c := w.core
	for woke := true; ; {
		now := time.Now()
		w.thread.Lease(now, platform.DefaultLease)
		c.mu.Lock()
		w.returnLocked(now, woke)
		timer, next := c.timers.Head(), c.jobs.Next()
		switch woke = false; {
		case c.closed || w.spent:
			c.dismissAndUnlock(w, now)
			return
		case timer != nil && !timer.Deadline.After(now):
			w.fireAndUnlock(timer, now)
		case next != nil && c.mustOverflowLocked(next):
			c.overflowAndUnlock(next)
		case next != nil:
			w.runAndUnlock(next, now)
		case len(c.standby.Free()) > maxFreeWorkers:
			w.spent = true
			c.mu.Unlock()
		default:
			w.sleepAndUnlock(now)
			woke = true
		}
	}
}

// returnLocked is what a worker does first each time that it has the core's lock.
func (w *worker) returnLocked(now time.Time, woke bool) {
	c := w.core
	if w.job.Begun() {
		c.jobs.End(&w.job, now)
		c.standby.Join(&w.sleeper)
		w.finishing.Store(false)
		if w.job.Level == edf.Normal {
			w.setLevelLocked(c.jobs.Top())
		}
	}
	if c.meter != nil {
		w.measureLocked(now, woke)
	}
	if w.sleeper.Woke(); !c.jobs.Busy() {
		return
	}
	if at := c.jobs.Attention(); woke || !at.IsZero() && !at.After(now) {
		c.reviewLocked(now)
	}
}

// measureLocked tells the meter how late the worker woke, or what its last timer cost.
func (w *worker) measureLocked(now time.Time, woke bool) {
	c, s := w.core, &w.shift
	switch {
	case woke && s.late > 0 && !platform.NoIdleP():
		if c.meter.Woke(s.late); c.jobs.Levels > 0 && c.timers.Head() != nil && c.timers.Head().Deadline.Equal(s.due) {
			c.loss.Late(s.late)
		}
	case !woke && !s.afterTask && !s.mark.IsZero():
		if s.releases > 1 {
			c.meter.Release(w.sinceMark(now))
		}
		s.mark = time.Time{}
	}
}

func (w *worker) setMark(now time.Time, afterTask bool) {
	w.shift.mark, w.shift.markTransfers, w.shift.afterTask = now, w.thread.Transfers, afterTask
}

func (w *worker) sinceMark(now time.Time) time.Duration {
	return now.Sub(w.shift.mark) - (w.thread.Transfers - w.shift.markTransfers)
}

func (w *worker) fireAndUnlock(timer *edf.Entry[func()], now time.Time) {
	c := w.core
	c.timers.Remove(timer)
	if w.shift.releases++; w.shift.releases == 1 {
		c.releases++
	}
	c.mu.Unlock()
	w.setMark(now, false)
	timer.Value()
}

func (w *worker) sleepAndUnlock(now time.Time) {
	c, s := w.core, &w.shift
	cpu := w.thread.Lease(now, platform.DefaultLease)
	if c.meter != nil && s.cpu > 0 {
		c.meter.Slept(cpu-s.cpu-s.used-(w.thread.Transfers-s.transfers), s.tasks, s.releases)
	}
	c.followLocked(now)
	until := c.standby.Sleep(&w.sleeper, c.needLocked(now), c.nextRelease)
	c.raiseStandbyLocked()
	var lead time.Duration
	if c.meter != nil && c.jobs.Levels > 0 && !c.jobs.Busy() {
		lead = c.meter.Lead()
	}
	c.mu.Unlock()

	*s = shift{cpu: cpu, transfers: w.thread.Transfers, due: until}
	if w.thread.Rest(); until.IsZero() {
		w.event.Wait()
	} else {
		w.sleepUntil(until, lead)
	}
}

// sleepUntil sets its timeout early by about the time that waking takes, and spins for any rest.
func (w *worker) sleepUntil(until time.Time, lead time.Duration) {
	timeout := until.Add(-lead)
	if time.Until(timeout) > 0 {
		w.event.WaitUntil(timeout)
		if w.shift.late = time.Since(timeout); w.shift.late < 0 {
			return // it was rung
		}
	}
	w.thread.Renew()
	w.thread.SpinUntil(until)
}

func (w *worker) runAndUnlock(next *job, now time.Time) {
	c, f := w.core, next.Value.fn
	f.queuedOn.Store(nil)
	c.standby.Leave(&w.sleeper)
	c.jobs.Begin(next, &w.job, w, now)
	if c.meter != nil && w.shift.afterTask && w.shift.tasks > 1 {
		c.meter.Task(w.sinceMark(now))
	}
	allowance := w.job.Allowance()
	w.start.Store(int64(w.thread.Lease(now, allowance)))
	c.unlockAndWake(now)
	w.call(f, allowance, func() {
		now := time.Now()
		c.mu.Lock()
		w.returnLocked(now, false)
		c.dismissAndUnlock(w, now)
	})
}

// call runs a function and announces its end, even if it panics or calls runtime.Goexit. In
// the latter case the thread ends, after a call of onExit.
func (w *worker) call(f *Func, lease time.Duration, onExit func()) {
	result, exited := Result{Began: time.Now()}, true
	start := w.thread.Lease(result.Began, lease)
	w.start.Store(int64(start))
	f.worker.Store(w)
	defer func() {
		now := time.Now()
		result.Used = max(0, w.thread.Lease(now, platform.DefaultLease)-start)
		w.shift.used, w.shift.tasks = w.shift.used+result.Used, w.shift.tasks+1
		w.setMark(now, true)
		if f.suspect = max(f.suspect, 1) - 1; result.Used > f.budget {
			f.suspect = suspectFor
		}
		f.prompt = now.Sub(result.Began) < f.job.Window()
		f.cleared = f.prompt && (f.cleared || w.thread.Plain())
		f.worker.Store(nil)
		w.finishing.Store(true)
		if exited {
			result.Err = fmt.Errorf("runtime.Goexit was called; return an error instead\n\n%s", debug.Stack())
		}
		if f.complete(result); exited {
			onExit()
		}
	}()
	result.Err = platform.Protect(f.fn)
	exited = false
}

// followLocked brings the thread and the flags of a worker up to date with its job.
func (w *worker) followLocked() {
	w.thread.SetLevel(w.job.Level)
	store(&w.giveWay, w.core.jobs.ShouldYield(&w.job))
	store(&w.blocked, w.job.Blocked())
}

// store spares the usual case an atomic write.
func store(flag *atomic.Bool, value bool) {
	if flag.Load() != value {
		flag.Store(value)
	}
}

func (w *worker) setLevelLocked(level int) {
	w.job.Level = level
	w.thread.SetLevel(level)
}

func (w *worker) resume() {
	w.paused.Store(false)
	w.event.Signal()
}
