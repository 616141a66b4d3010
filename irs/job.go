package irs

import (
	"context"
	"time"
)

// A Job is one period's run of a compute function. It is valid only during the
// call that it was passed to.
type Job struct{ task *task }

// Release is when this period was due to start.
func (j *Job) Release() time.Time { return j.task.exec.release }

// Deadline is when this task should be finished.
func (j *Job) Deadline() time.Time { return j.Release().Add(j.task.due()) }

// Context has the values of the context given to [App.Run] or [App.Exec]. It is
// canceled with that one, when the app is closed, and when another of its tasks
// fails.
func (j *Job) Context() context.Context { return j.task.exec.ctx }

// Yield lets a task with an earlier deadline run, where the scheduler cannot
// preempt. It costs a few nanoseconds when there is none. See [YieldsEvery].
func (j *Job) Yield() { j.task.fn.Yield() }
