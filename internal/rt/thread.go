package rt

import (
	"runtime"
	"time"
)

// A Class is a thread's place among the real-time threads, lowest first.
type Class int

// The classes.
const (
	Ordinary Class = iota // left to the kernel's fair scheduler
	Worker                // runs tasks, at a level set with [Thread.SetLevel]
	IO                    // drives a disk or a link
	Clock                 // releases periods
)

// Config describes a thread.
type Config struct {
	Name      string // shown by ps and top; 15 bytes at most
	Class     Class  // falls back to Ordinary where SCHED_FIFO is refused
	CPUs      []int  // where it may run; nil: wherever the process may
	Nice      int    // added to its nice value
	Patient   bool   // has no deadline, so keeps the kernel's long time slices
	KeepProcs bool   // do not raise GOMAXPROCS for it
}

// Errand is the lease that [Thread.Renew] grants.
const Errand = 2 * time.Millisecond

// Tolerated is the time after which work of the given cost counts as overrunning.
// The constant part covers a page fault or an interrupt.
func Tolerated(cost time.Duration) time.Duration { return cost + cost/20 + 100*time.Microsecond }

// A Thread is an operating-system thread that runs one function and ends with
// it, so that its settings reach no other goroutine.
type Thread struct {
	osThread
	id   int
	done chan struct{}
}

// Start runs fn on a new thread, and returns once the thread is set up. It
// blocks, so it is not for real-time threads to call.
func Start(cfg Config, fn func(*Thread)) *Thread {
	t := &Thread{done: make(chan struct{})}
	ready := make(chan struct{})
	if !cfg.KeepProcs {
		procs.retain()
	}
	goLocked(func() {
		defer func() { // also runs after runtime.Goexit
			t.tearDown()
			if !cfg.KeepProcs {
				procs.release()
			}
			close(t.done)
		}()
		t.id = ThreadID()
		t.setUp(cfg)
		close(ready)
		fn(t)
	})
	<-ready
	return t
}

// Current reports whether the caller runs on t.
func (t *Thread) Current() bool { return t.id == ThreadID() }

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
