package sched

import (
	"sync/atomic"
	"time"
)

// A Func is a Go function as a [Task] of a pool. A panic in it, or a call of
// runtime.Goexit, becomes the request's error, with the stack.
type Func struct {
	pool  *Pool
	lane  *Core // where it runs without a reservation
	fn    func() error
	place atomic.Pointer[placement]

	queuedOn atomic.Pointer[Core]   // set while the request waits
	worker   atomic.Pointer[worker] // set while the function runs

	overran bool // in its last call

	// The outstanding request.
	job      entry
	cost     time.Duration
	patience time.Duration // how far off its deadline was
	done     func()
	result   Result
}

type placement struct {
	core *Core
	cost time.Duration
}

// Func returns a task that calls fn. Its requests are unreserved until it is
// given a [Func.Place].
func (p *Pool) Func(fn func() error) *Func {
	f := &Func{pool: p, lane: p.unreserved, fn: fn}
	f.job.Value.task = f
	return f
}

// Overhead is what the pool itself spends on a request.
func (p *Pool) Overhead() time.Duration { return p.cfg.Overhead }

// Place has later requests run on core, and demotes any that uses more CPU time
// than cost and a tolerance of 5 % plus 100 µs. It may block to start threads.
func (f *Func) Place(core *Core, cost time.Duration) {
	core.staff()
	f.place.Store(&placement{core, cost})
}

// Resource is the core that the function is placed on.
func (f *Func) Resource() Resource {
	if p := f.place.Load(); p != nil {
		return p.core
	}
	return f.lane
}

// Cost is the cost given to [Func.Place], and the pool's overhead.
func (f *Func) Cost() time.Duration {
	if p := f.place.Load(); p != nil {
		return p.cost + f.pool.Overhead()
	}
	return f.pool.Overhead()
}

// Start queues a call of the function.
func (f *Func) Start(r Request) {
	f.job.Deadline, f.patience, f.done = r.Deadline, time.Until(r.Deadline), r.Done
	core := f.lane
	if p := f.place.Load(); p != nil && !r.Unreserved {
		core, f.cost = p.core, p.cost
	}
	if !core.add(f) {
		f.complete(Result{Err: ErrClosed})
	}
}

func (f *Func) complete(r Result) {
	f.result = r
	f.done()
}

// Finish returns the function's error, and its thread's CPU time as Used.
func (f *Func) Finish() Result { return f.result }

// Cancel withdraws a request that waits. A function that has begun runs on.
func (f *Func) Cancel() {
	if c := f.queuedOn.Load(); c != nil && c.withdraw(f) {
		f.complete(Result{Err: ErrCanceled})
	}
}

// Yield lets an earlier deadline run, where the pool cannot preempt. It is for
// the function to call, on its own goroutine, and costs a few nanoseconds when
// nothing outranks it.
func (f *Func) Yield() {
	if w := f.worker.Load(); w != nil && w.giveWay.Load() && w.thread.Current() {
		w.core.yield(w)
	}
}

// Calling reports whether the caller is the function, or was called by it.
func (f *Func) Calling() bool {
	w := f.worker.Load()
	return w != nil && w.thread.Current()
}

// Using is the CPU time that the function has used in a call that has not yet
// returned, or zero.
func (f *Func) Using() time.Duration {
	if w := f.worker.Load(); w != nil {
		if used := w.using(); f.worker.Load() == w {
			return used
		}
	}
	return 0
}
