package irs

import (
	"context"
	"fmt"
	"time"
)

// A Job is one period's run of a compute function. What it says holds only during the
// call that it was passed to. The zero Job gives zero values, so a test can pass one to
// a function.
type Job struct{ state jobState }

// jobState answers for a [Job] that is not zero.
type jobState interface {
	Release() time.Time
	Deadline() time.Time
	Origin() time.Time
	Remaining() time.Duration
	Number() int64
	Skipped() int64
	Context() context.Context
	Yield()
}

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

// Origin is when the first release or [Queue.Put] happened, of the chain of queues and triggers
// that led to this period. It is the release, unless the period has older data: the value that
// triggered it, or one that its functions have taken so far. What they put or trigger carries
// the origin on, and [Stats.Age] counts from it.
//
// A graph that queues trigger dates from those alone. Any other dates from every queue that it
// takes from, so one that is handed its own values back never gets a later origin.
//
// A chain of a source and [Triggered] graphs, none with a longer period than the source's, has an
// age of at most the sum of their deadlines, as long as none has missed.
func (j *Job) Origin() time.Time {
	if j.isZero() {
		return time.Time{}
	}
	return j.state.Origin()
}

// Remaining is how much of its cost this call has yet to use, in CPU time. It is 0 once that is
// used up, and while no cost is known. An [Elastic] function can refine its result until then.
func (j *Job) Remaining() time.Duration {
	if j.isZero() {
		return 0
	}
	return j.state.Remaining()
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
	f, ok := j.state.(*function)
	if !ok {
		return errNotEnded
	}
	if _, err := f.app().find(t); err != nil {
		return fmt.Errorf("irs: %w", err)
	}
	if !f.Ended(int(t.id)) {
		return errNotEnded
	}
	return f.Err(int(t.id))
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
