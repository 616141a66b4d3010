package sched

import (
	"time"

	"github.com/goirs/go-irs/internal/cpu"
)

// A Func is a Go function as a [Task] of a pool. A panic in it, or a call of
// runtime.Goexit, becomes the request's error, with the stack.
type Func cpu.Func

// Place has later requests run on core. One that uses more CPU time than cost and a tolerance
// of 5 % plus 100 µs goes on in the core's spare time, as all do if cost is 0. It calls
// [Core.Start], and so blocks if the core is not in use yet.
func (f *Func) Place(core *Core, cost time.Duration) { (*cpu.Func)(f).Place((*cpu.Core)(core), cost) }

// Resource is the core that the function is placed on.
func (f *Func) Resource() Resource { return (*Core)((*cpu.Func)(f).Core()) }

// Cost is the cost given to [Func.Place], and the pool's overhead.
func (f *Func) Cost() time.Duration { return (*cpu.Func)(f).Cost() }

// Start queues a call of the function.
func (f *Func) Start(r Request) { (*cpu.Func)(f).Start(r.Deadline, r.Unreserved, r.Done) }

// Finish returns the function's error, and its thread's CPU time as Used.
func (f *Func) Finish() Result {
	r := (*cpu.Func)(f).Finish()
	return Result{Err: r.Err, Began: r.Began, Used: r.Used}
}

// Cancel withdraws a request that waits. A function that has begun runs on.
func (f *Func) Cancel() { (*cpu.Func)(f).Cancel() }

// Yield lets an earlier deadline run, where the pool cannot preempt. It is for
// the function to call, on its own goroutine, and costs a few nanoseconds when
// nothing outranks it.
func (f *Func) Yield() { (*cpu.Func)(f).Yield() }

// Calling reports whether the caller is the function, or was called by it.
func (f *Func) Calling() bool { return (*cpu.Func)(f).Calling() }

// Blocked reports whether the function is in a call that was found asleep, or that has no
// thread because blocked functions have taken them all.
func (f *Func) Blocked() bool { return (*cpu.Func)(f).Blocked() }

// Using is the CPU time that the function has used in a call that has not yet
// returned, or zero.
func (f *Func) Using() time.Duration { return (*cpu.Func)(f).Using() }
