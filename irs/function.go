package irs

import (
	"time"

	"github.com/goirs/go-irs/internal/cpu"
	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/sched"
)

// A function is a compute task between its executor and its pool. It is the state of its [Job],
// and keeps what its last call has to say about a miss.
type function struct {
	*exec.Job
	cpu *cpu.Func
	job Job
	fn  func(*Job) error

	watched bool // its calls count their sleeps, at the price of a system call
	slept   bool
	lock    platform.LockWait
}

// watchFrom is the cost beside which that system call is nothing. A cheaper function is watched
// once it has been blamed for a miss.
const watchFrom = 100 * time.Microsecond

func (s *Scheduler) newFunction(name string, fn func(*Job) error, cost time.Duration) *function {
	f := &function{fn: fn, watched: cost >= watchFrom}
	f.cpu, f.job.state = s.pool.Func(f.call), f
	f.cpu.SetName(&name)
	return f
}

func (f *function) call() error {
	t := platform.Self()
	var sleeps int64
	if f.watched {
		sleeps = t.Sleeps()
	}
	t.Tag = f.Job
	defer func() {
		t.Tag, f.lock, t.LockWait = nil, t.LockWait, platform.LockWait{}
		f.slept = f.watched && time.Now().After(f.Deadline()) && t.Sleeps() > sleeps
	}()
	return f.fn(&f.job)
}

func (f *function) app() *App { return (*App)(f.Host().(*host)) }

func (f *function) Yield() { f.cpu.Yield() }

func (f *function) Remaining() time.Duration { return f.cpu.Remaining() }

// A functionOp is a function as a task, with the optional methods that package sched does not show.
type functionOp struct{ *sched.Func }

func (o functionOp) IdleSince(t time.Time) bool { return (*cpu.Func)(o.Func).IdleSince(t) }
