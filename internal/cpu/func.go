package cpu

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/internal/platform"
)

// Errors that a [Result] can carry.
var (
	ErrCanceled = errors.New("request canceled")
	ErrClosed   = errors.New("closed")
)

// A Result is the outcome of a request.
type Result struct {
	Err   error
	Began time.Time     // zero if the function was not called
	Used  time.Duration // CPU time
}

// A Func is a Go function that a pool calls on request. A panic in it, or a call of
// runtime.Goexit, becomes the request's error, with the stack.
type Func struct {
	name *string // for the [Func.Rivals] of others; nil: they do not see it

	pool  *Pool
	fn    func() error
	place atomic.Pointer[placement]

	queuedOn atomic.Pointer[Core]   // set while the request waits
	worker   atomic.Pointer[worker] // set while the function runs

	suspect  uint8                            // counts down the calls after an overrun
	prompt   bool                             // its last call returned within its window
	cleared  bool                             // and so has each since one in overflow
	stranded atomic.Pointer[edf.Entry[*Func]] // set while the request waits in overflow

	// The outstanding request.
	job    job
	budget time.Duration
	done   func()
	result Result

	next *Func // in [Core.unused]
}

type placement struct {
	core *Core
	cost time.Duration // 0: none is reserved
}

// Func returns a task that calls fn. Its requests are unreserved until it is
// given a [Func.Place].
func (p *Pool) Func(fn func() error) *Func {
	f := &Func{pool: p, fn: fn}
	f.job.Value.fn = f
	f.place.Store(&p.unplaced)
	return f
}

// Place has later requests run on core. One that uses more CPU time than cost and a tolerance
// of 5 % plus 100 µs goes on behind more urgent work, or on another CPU. If cost is 0, all are best
// effort. It calls [Core.Start], and so blocks if the core is not in use yet.
func (f *Func) Place(core *Core, cost time.Duration) {
	core.Start()
	if p := (placement{core, cost}); p != *f.place.Load() {
		f.place.Store(new(p))
	}
}

// Core is where the function is placed.
func (f *Func) Core() *Core { return f.place.Load().core }

// Cost is the cost given to [Func.Place], and the pool's overhead.
func (f *Func) Cost() time.Duration { return f.place.Load().cost + f.pool.Overhead() }

// Start queues a call of the function. Done is called once, when the request has ended.
func (f *Func) Start(deadline time.Time, unreserved bool, done func()) {
	p := f.place.Load()
	f.budget, f.done = platform.Tolerated(p.cost), done
	if !p.core.add(f, edf.Request{Deadline: deadline, Budget: f.budget, Unreserved: unreserved || p.cost == 0, Suspect: f.suspect > 0}) {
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

// Blocked reports whether the function is in a call that was found asleep, or that has no
// thread because the pool is [Pool.Exhausted].
func (f *Func) Blocked() bool {
	w := f.worker.Load()
	return f.stranded.Load() != nil || w != nil && w.blocked.Load() && (!w.thread.Plain() || w.using() > time.Millisecond)
}

// Remaining is how much of its cost the function has left in a call that has not yet returned.
func (f *Func) Remaining() time.Duration { return max(0, f.place.Load().cost-f.Using()) }

// Using is the CPU time that the function has used in a call that has not yet
// returned, or zero.
func (f *Func) Using() time.Duration {
	if w := f.worker.Load(); w != nil {
		start := w.start.Load()
		if used := w.using(); f.worker.Load() == w && w.start.Load() == start {
			return used
		}
	}
	return 0
}

// SetName has the function show among the [Func.Rivals] of others, before its first request. It is no
// exported field, since that would be one of sched.Func too.
func (f *Func) SetName(name *string) { f.name = name }

// Name is what [Func.SetName] was given, or nil.
func (f *Func) Name() *string { return f.name }
