package irs

import (
	"context"
	"fmt"
	"time"

	"github.com/goirs/go-irs/internal/exec"
)

// A Job is one period's run of a compute function. What it says holds only during the
// call that it was passed to. The zero Job gives zero values, so a test can pass one to
// a function.
type Job struct{ state *exec.Job }

func (j *Job) isZero() bool { return j == nil || j.state == nil }

// Release is when this period was due to start.
func (j *Job) Release() time.Time {
	if j.isZero() {
		return time.Time{}
	}
	return j.state.Release()
}

// Deadline is when this task should be finished.
func (j *Job) Deadline() time.Time {
	if j.isZero() {
		return time.Time{}
	}
	return j.state.Deadline()
}

// Number is the period's number, counting from 0. Skipped releases have numbers too, so
// a media time stamp can be worked out from it. Time between runs has none.
func (j *Job) Number() int64 {
	if j.isZero() {
		return 0
	}
	return j.state.Number()
}

// Skipped is how many releases were skipped between the last period and this one.
func (j *Job) Skipped() int64 {
	if j.isZero() {
		return 0
	}
	return j.state.Skipped()
}

var errNotEnded = fmt.Errorf("irs: %w", invalid("Job.Err was asked about a task that has not ended in this period: Depend on it"))

// Err returns how an [Optional] task that this one depends on ended in this period: nil,
// io.EOF or its failure. It is nil for a task that is idle, and [ErrInvalid] for one
// that has not ended yet or belongs to another graph.
func (j *Job) Err(t Task) error {
	if j.isZero() {
		return nil
	}
	if _, err := (*App)(j.state.Host().(*host)).find(t); err != nil {
		return fmt.Errorf("irs: %w", err)
	}
	if !j.state.Ended(int(t.id)) {
		return errNotEnded
	}
	return j.state.Err(int(t.id))
}

// Context has the values of the context given to [App.Run] or [App.Exec]. It is
// canceled with that one, when the app is closed, and when another of its tasks
// fails.
func (j *Job) Context() context.Context {
	if j.isZero() {
		return context.Background()
	}
	return j.state.Context()
}

// Yield lets a task with an earlier deadline run, where the scheduler cannot
// preempt. It costs a few nanoseconds when there is none. See [YieldsEvery].
func (j *Job) Yield() {
	if !j.isZero() {
		j.state.Yield()
	}
}
