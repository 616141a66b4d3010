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
	core       *Core
	thread     *platform.Thread
	attachment *attachment
	event      platform.Event

	start     atomic.Int64 // its CPU time when its function began
	finishing atomic.Bool  // its function has returned
	giveWay   atomic.Bool  // Yield has something to do
	paused    atomic.Bool  // Yield waits for this to clear
	blocked   atomic.Bool  // its function was asleep when the core last looked

	// Under core.mu.
	job      job
	sleeper  edf.Sleeper[*worker]
	calling  call
	yielded  time.Time
	reserved bool // its job began with a budget
	spent    bool // the thread cannot serve again

	accounting accounting
	lastUsed   time.Duration // by its last function
}

// suspectFor is for how many calls a function that has overrun is watched closely.
const suspectFor = 16

// An accounting is what a worker has done since it woke, for the core's meter.
type accounting struct {
	cpu, transfers  time.Duration // the thread's totals when it last slept
	used            time.Duration // by functions
	tasks, releases int
	due             time.Time     // when it was needed
	late            time.Duration // how long after its timeout it woke

	// What it is doing, and when that began.
	activity      activity
	mark          time.Time
	markTransfers time.Duration
}

// An activity is a part of a worker's time that the meter tells apart.
type activity uint8

const (
	unmetered activity = iota
	releasing          // from the firing of a timer
	finishing          // from the return of a function
)

// Used implements [edf.Thread]. The library's own work, for a timer or after a function, is no overrun.
func (w *worker) Used() time.Duration {
	if w.finishing.Load() {
		return w.lastUsed
	}
	return w.using()
}

func (w *worker) using() time.Duration { return w.thread.CPUTime() - time.Duration(w.start.Load()) }

// Asleep implements [edf.Thread].
func (w *worker) Asleep() bool { return w.thread.Asleep() }

func (w *worker) loop() {
	c := w.core
	for woke := true; ; {
		now := time.Now()
		w.thread.Lease(now, platform.DefaultLease)
		c.mu.Lock()
		w.returnLocked(now, woke)
		woke = false
		if c.closed || w.spent {
			c.dismissAndUnlock(w, now)
			return
		}
		timer := c.dueLocked(now)
		c.noteIdleLocked(now, timer != nil)
		c.jobs.Free = len(c.idle.Free())
		next := c.jobs.Next(now, w.job.Away)
		switch {
		case timer != nil:
			w.restoreLocked()
			w.markLocked(now, releasing)
			c.mu.Unlock()
			timer.Value()
		case next != nil && c.mustOverflowLocked(next):
			w.restoreLocked()
			c.overflowAndUnlock(next)
		case next != nil:
			w.runAndUnlock(next, now)
		case len(c.idle.Free()) > maxFreeWorkers:
			c.dismissAndUnlock(w, now)
			return
		default:
			w.restoreLocked()
			w.sleepAndUnlock(now)
			woke = true
		}
	}
}

// returnLocked is what a worker does first each time that it has the core's lock.
func (w *worker) returnLocked(now time.Time, woke bool) {
	c, a := w.core, &w.accounting
	if w.job.Begun() {
		w.endCallLocked(now)
		c.jobs.End(&w.job, now)
		c.idle.Join(&w.sleeper)
		w.finishing.Store(false)
	}
	if c.meter != nil && woke && a.late > 0 && !platform.NoIdleP() {
		c.meter.Woke(a.late)
		if first := c.timers.Head(); c.jobs.Levels > 0 && first != nil && first.Deadline.Equal(a.due) {
			c.loss.Late(a.late)
		}
	}
	w.sleeper.Woke()
	if !c.jobs.Busy() {
		return
	}
	if at := c.jobs.NextCheck(); woke || !at.IsZero() && !at.After(now) {
		c.reviewLocked(now)
	}
}

// markLocked begins an activity, and tells the meter what the last one cost. The first of each kind after a
// sleep finds the caches cold, and so counts as part of waking.
func (w *worker) markLocked(now time.Time, next activity) {
	c, a := w.core, &w.accounting
	took := now.Sub(a.mark) - (w.thread.Transfers - a.markTransfers)
	switch {
	case c.meter == nil:
	case a.activity == releasing && a.releases > 1:
		c.meter.Release(took)
	case a.activity == finishing && a.tasks > 1:
		c.meter.Task(took)
	}
	if next == releasing {
		a.releases++
		if a.releases == 1 {
			c.releases++
		}
	}
	a.mark, a.markTransfers, a.activity = now, w.thread.Transfers, next
}

func (w *worker) sleepAndUnlock(now time.Time) {
	c, s := w.core, &w.accounting
	cpu := w.thread.Lease(now, platform.DefaultLease)
	if c.meter != nil && s.cpu > 0 {
		c.meter.Slept(cpu-s.cpu-s.used-(w.thread.Transfers-s.transfers), s.tasks, s.releases)
	}
	c.followLocked(now)
	until := c.idle.Sleep(&w.sleeper, c.needLocked(now), c.nextRelease)
	c.raiseIdleLocked()
	var lead time.Duration
	if c.meter != nil && c.jobs.Levels > 0 && !c.jobs.Busy() {
		lead = c.meter.Lead()
	}
	c.mu.Unlock()

	*s = accounting{cpu: cpu, transfers: w.thread.Transfers, due: until}
	w.thread.Rest()
	if until.IsZero() {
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
		w.accounting.late = time.Since(timeout)
		if w.accounting.late < 0 {
			return // it was signaled
		}
	}
	w.thread.Renew()
	w.thread.SpinUntil(until)
}

func (w *worker) runAndUnlock(next *job, now time.Time) {
	c, f := w.core, next.Value.fn
	f.queuedOn.Store(nil)
	c.idle.Leave(&w.sleeper)
	c.jobs.Begin(next, &w.job, w, now)
	allowance := w.job.Allowance()
	w.start.Store(int64(w.thread.Lease(now, allowance)))
	w.reserved = !w.job.BestEffort() && c.jobs.Background == 0
	if f.isTimer() {
		fire := c.recycleLocked(f)
		w.markLocked(now, releasing)
		w.lastUsed = 0
		w.finishing.Store(true)
		c.unlockAndWake(now)
		fire()
		return
	}
	w.markLocked(now, unmetered)
	w.calling = call{name: f.name, began: now, budget: f.budget}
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
		a := &w.accounting
		a.used, a.tasks, w.lastUsed = a.used+result.Used, a.tasks+1, result.Used
		a.activity, a.mark, a.markTransfers = finishing, now, w.thread.Transfers
		f.suspect = max(f.suspect, 1) - 1
		if result.Used > f.budget {
			f.suspect = suspectFor
		}
		f.prompt = now.Sub(result.Began) < f.job.Window()
		f.cleared = f.prompt && (f.cleared || w.thread.Plain())
		f.worker.Store(nil)
		w.finishing.Store(true)
		if exited {
			result.Err = fmt.Errorf("runtime.Goexit was called; return an error instead\n\n%s", debug.Stack())
		}
		f.complete(result)
		if exited {
			onExit()
		}
	}()
	result.Err = platform.Protect(f.fn)
	exited = false
}

// followLocked brings the thread and the flags of a worker up to date with its job.
func (w *worker) followLocked() {
	w.settleLocked()
	store(&w.giveWay, w.core.jobs.ShouldYield(&w.job))
	store(&w.blocked, w.job.Blocked())
}

// store spares the usual case an atomic write.
func store(flag *atomic.Bool, value bool) {
	if flag.Load() != value {
		flag.Store(value)
	}
}

func (w *worker) resume() {
	w.paused.Store(false)
	w.event.Signal()
}
