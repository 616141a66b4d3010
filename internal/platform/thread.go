package platform

import (
	"runtime"
	"sync/atomic"
	"time"
)

// A Class says how the kernel schedules a thread.
type Class int

// The classes.
const (
	Ordinary Class = iota // SCHED_OTHER, called normal from here on
	Worker                // SCHED_FIFO, at the level set with [Thread.SetLevel]
	IO                    // SCHED_FIFO, above every worker; drives a disk or a link
)

// Normal is the level at which a [Worker] is a normal thread.
const Normal = -1

// Options are what the program allows a scheduler to do to the process. Package sched documents
// them, as Threads, which converts to this type.
type Options struct {
	Ordinary       bool
	KeepGOMAXPROCS bool
}

// Config describes a thread.
type Config struct {
	Name      string // shown by ps and top; 15 bytes at most
	Class     Class  // falls back to Ordinary where SCHED_FIFO is refused
	CPUs      []int  // where it may run; nil: wherever the process may
	Nice      int    // added to its nice value
	Patient   bool   // has no deadline, so keeps the kernel's long time slices
	KeepProcs bool   // do not raise GOMAXPROCS for it
}

// DefaultLease is the lease that [Thread.Renew] grants.
const DefaultLease = 2 * time.Millisecond

// Tolerated is the time after which work of the given cost counts as overrunning.
// The constant part covers a page fault or an interrupt.
func Tolerated(cost time.Duration) time.Duration { return cost + cost/20 + 100*time.Microsecond }

// A Thread is an operating-system thread that runs one function and ends with it, so that
// its settings reach no other goroutine. In a synctest bubble and in the portable build it
// is a plain goroutine: settings do nothing, and elapsed time stands in for CPU time.
type Thread struct {
	// Tag is for the code that runs on the thread, which finds it through [Self].
	Tag any

	// Transfers adds up the time that the thread has spent moving bytes for requests
	// that it started. Admission charges that apart from the cost of scheduling.
	Transfers time.Duration

	osThread
	born   time.Time    // set if it is a plain goroutine
	paused atomic.Int64 // how long that is known not to have run
	done   chan struct{}
}

// Start runs fn on a new thread, and returns once the thread is set up. It
// blocks, so it is not for real-time threads to call.
func Start(cfg Config, fn func(*Thread)) *Thread {
	if !Native || Virtual() {
		return Go(fn)
	}
	t := &Thread{done: make(chan struct{})}
	ready := make(chan struct{})
	procs.retain(cfg.KeepProcs)
	goLocked(func() {
		unregister := t.registerLocked()
		defer func() { // also runs after runtime.Goexit
			t.tearDown()
			unregister()
			go func() { // the runtime's default GOMAXPROCS counts the CPUs of the thread that asks
				procs.release(cfg.KeepProcs)
				close(t.done)
			}()
		}()
		t.setUp(cfg)
		close(ready)
		fn(t)
	})
	<-ready
	return t
}

// Go runs fn on a Thread that is a plain goroutine, which needs no thread while it blocks.
func Go(fn func(*Thread)) *Thread {
	t := &Thread{born: time.Now(), done: make(chan struct{})}
	go func() {
		defer close(t.done)
		defer t.registerGoroutine()()
		fn(t)
	}()
	return t
}

// Plain reports whether the thread is a plain goroutine.
func (t *Thread) Plain() bool { return !t.born.IsZero() }

// Current reports whether the caller runs on t.
func (t *Thread) Current() bool { return Self() == t }

// CPUTime is the processor time that the thread has used.
func (t *Thread) CPUTime() time.Duration {
	if t.Plain() {
		return t.elapsed(time.Now())
	}
	return t.cpuTime()
}

func (t *Thread) elapsed(now time.Time) time.Duration {
	return now.Sub(t.born) - time.Duration(t.paused.Load())
}

// Paused keeps a time in which the thread did not run out of its CPUTime, where that is elapsed time.
func (t *Thread) Paused(d time.Duration) { t.paused.Add(int64(d)) }

// Renew grants the calling thread another [DefaultLease] of CPU time, and gives back its priority
// if the watchdog took it. A real-time thread calls it in each turn of its loop. It returns
// the thread's CPUTime, which may count a brief interruption too.
func (t *Thread) Renew() time.Duration { return t.Lease(time.Now(), DefaultLease) }

// Lease is Renew for a given length of CPU time.
func (t *Thread) Lease(now time.Time, length time.Duration) time.Duration {
	if t.Plain() {
		return t.elapsed(now)
	}
	return t.extend(now, length)
}

// Wait returns when the thread has ended.
func (t *Thread) Wait() {
	<-t.done
	t.awaitExit()
}

// goLocked runs fn on a goroutine that is locked for good to a thread other
// than the main one, which the runtime cannot end.
func goLocked(fn func()) {
	locked := make(chan struct{})
	go func() {
		runtime.LockOSThread()
		if onMainThread() {
			goLocked(fn) // lands elsewhere, since this goroutine holds the main thread
			runtime.UnlockOSThread()
			close(locked)
			return
		}
		close(locked)
		fn()
	}()
	<-locked
}
