package irs

import (
	"context"
	"time"

	"github.com/goirs/go-irs/internal/exec"
)

// A Job is one period's run of a compute function. It is valid only during the
// call that it was passed to.
type Job struct{ state *exec.Job }

// Release is when this period was due to start.
func (j *Job) Release() time.Time { return j.state.Release() }

// Deadline is when this task should be finished.
func (j *Job) Deadline() time.Time { return j.state.Deadline() }

// Context has the values of the context given to [App.Run] or [App.Exec]. It is
// canceled with that one, when the app is closed, and when another of its tasks
// fails.
func (j *Job) Context() context.Context { return j.state.Context() }

// Yield lets a task with an earlier deadline run, where the scheduler cannot
// preempt. It costs a few nanoseconds when there is none. See [YieldsEvery].
func (j *Job) Yield() { j.state.Yield() }
