package sched

import (
	"context"
	"time"

	"github.com/goirs/go-irs/internal/cost"
	"github.com/goirs/go-irs/internal/cpu"
	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/internal/platform"
)

// MaxPriority bounds the priority of a background function, on both sides of 0.
const MaxPriority = cpu.MaxPriority

// PoolConfig describes a [Pool]. The zero value works.
type PoolConfig struct {
	// CPUs lists the cores to run on. The default is all that the process may
	// use but the first, which is left to the runtime unless it is the only
	// one, and no more of them than a cgroup's CPU quota can fill. A core that
	// the process was not started on will do, if the kernel allows it.
	CPUs []int

	// Overhead is added to the cost of each task for releasing, switching to
	// and finishing it. By default the pool measures its costs instead.
	Overhead time.Duration

	// CPURequest limits capacity to the cgroup's CPU weight, which is how a container's CPU
	// request reaches the kernel.
	CPURequest bool

	Threads Threads
}

// A Pool is the local scheduler of a set of cores. Its threads start when a core
// is first used.
type Pool cpu.Pool

// NewPool returns a pool, preemptive if the process is permitted SCHED_FIFO.
func NewPool(cfg PoolConfig) (*Pool, error) {
	p, err := cpu.NewPool(cpu.Config{CPUs: cfg.CPUs, Overhead: cfg.Overhead, CPURequest: cfg.CPURequest, Threads: platform.Options(cfg.Threads)})
	return (*Pool)(p), err
}

// Cores lists the pool's cores, each a [Resource].
func (p *Pool) Cores() (cores []*Core) {
	for _, c := range (*cpu.Pool)(p).Cores() {
		cores = append(cores, (*Core)(c))
	}
	return cores
}

// Func returns a task that calls fn. Its requests are unreserved until it is
// given a [Func.Place].
func (p *Pool) Func(fn func() error) *Func { return (*Func)((*cpu.Pool)(p).Func(fn)) }

// Background calls fn in idle time and returns its error. Priority is from -10 to
// 10. Higher priorities go first, but each 100 ms of waiting counts as one step,
// so that nothing starves. A long function should call yield now and then, to
// take turns with others.
//
// If ctx ends before fn has begun, it is not called. Once begun, it is waited for.
func (p *Pool) Background(ctx context.Context, priority int, fn func(yield func()) error) error {
	return (*cpu.Pool)(p).Background(ctx, priority, fn)
}

// Fallback returns nil if the pool is preemptive. Otherwise it says why not, and
// how to change that. A pool also falls back, for good, if the process loses its
// permission to use SCHED_FIFO later.
func (p *Pool) Fallback() error { return (*cpu.Pool)(p).Fallback() }

// Overhead is what the pool itself spends on a request.
func (p *Pool) Overhead() time.Duration { return (*cpu.Pool)(p).Overhead() }

// Refresh brings the cores' capacities up to date with the allowed CPUs, the cgroup's quota,
// the kernel's limit on real-time threads and stolen time. It pins threads again that were
// moved, and notices a lost permission to use SCHED_FIFO. Call it a few times a second.
func (p *Pool) Refresh() { (*cpu.Pool)(p).Refresh() }

// Close ends the requests that wait with [ErrClosed], and stops the threads. It
// does not wait for a function that is running, whose thread ends when it
// returns.
func (p *Pool) Close() { (*cpu.Pool)(p).Close() }

// Costs is what the pool costs on this machine, with a margin.
//
// Deprecated: Use [Pool.Overhead].
func (p *Pool) Costs() cost.Model { return (*cpu.Pool)(p).Costs() }

// Cramped reports whether the limit on threads leaves a core too few to nest preemptions.
//
// Deprecated: It was for package irs, which reports this in its Guarantee.
func (p *Pool) Cramped() bool { return (*cpu.Pool)(p).ThreadLimited() }

// Starved returns an error while blocked functions have taken a core's threads.
//
// Deprecated: It was for package irs, which reports this in an event.
func (p *Pool) Starved() error { return (*cpu.Pool)(p).Exhausted() }

// A Core is one processor of a [Pool], as a [Resource].
type Core cpu.Core

// Name is "cpu" and the core's number.
func (c *Core) Name() string { return (*cpu.Core)(c).Name() }

// CPU is the core's number.
func (c *Core) CPU() int { return (*cpu.Core)(c).CPU() }

// Capacity is the part of the core that may be reserved. It is zero while the
// process is not allowed the core.
func (c *Core) Capacity() float64 { return (*cpu.Core)(c).Capacity() }

// Withheld is the part of the core that new reservations should leave free, to make up for
// stolen time and stalls.
func (c *Core) Withheld() float64 { return (*cpu.Core)(c).Withheld() }

// LeastDelay is zero. Without preemption a request also waits for the running
// function, which admission must count from the functions' own costs.
func (c *Core) LeastDelay() time.Duration { return (*cpu.Core)(c).LeastDelay() }

// Start starts the core's threads, unless it has them. Otherwise its first request
// has to wait for them. It blocks only the first time.
func (c *Core) Start() { (*cpu.Core)(c).Start() }

// Arm has one of the core's workers call a timer's function at the given time.
//
// Deprecated: It was for package irs. No program can make such a timer.
func (c *Core) Arm(t *edf.Entry[func()], at time.Time) { (*cpu.Core)(c).Arm(t, at) }

// Disarm reports whether it kept a timer from firing.
//
// Deprecated: It was for package irs, as Arm was.
func (c *Core) Disarm(t *edf.Entry[func()]) bool { return (*cpu.Core)(c).Disarm(t) }
