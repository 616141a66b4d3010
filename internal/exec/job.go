package exec

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/rt"
	"github.com/goirs/go-irs/sched"
)

// A Job is the state of one task. Its methods are for the task's own function.
type Job struct {
	exec    *Executor
	op      sched.Task
	done    func()
	opening *alarm // of the jitter window
	id      int32
	parents int32
	running atomic.Bool // op has a request outstanding
	eof     bool        // it is a read whose input has ended

	// This period's.
	action   action
	afterEOF bool   // it depends on a read whose input has ended
	waits    int32  // parents yet to finish
	writes   uint32 // Owner.writes when it started
}

func (j *Job) reset() { j.waits, j.action, j.afterEOF = j.parents, skip, false }

// Job returns the state of a task.
func (e *Executor) Job(task int) *Job { return &e.jobs[task] }

// Release is when the period was due to start.
func (j *Job) Release() time.Time { return j.exec.record.Release }

// Deadline is when the task should be finished.
func (j *Job) Deadline() time.Time { return j.Release().Add(j.exec.record.Runs[j.id].Due) }

// Context is the context of the run.
func (j *Job) Context() context.Context { return j.exec.ctx }

// Yield lets a task with an earlier deadline run.
func (j *Job) Yield() { j.exec.tasks[j.id].Func.Yield() }

// callers holds the executor whose function each thread is running.
var callers = struct {
	rt.Mutex
	byThread map[int]*Executor
}{byThread: map[int]*Executor{}}

// Enter makes the job's executor the [Caller], until Leave.
func (j *Job) Enter() {
	callers.Lock()
	defer callers.Unlock()
	callers.byThread[rt.ThreadID()] = j.exec
}

// Leave undoes [Job.Enter].
func (j *Job) Leave() {
	callers.Lock()
	defer callers.Unlock()
	delete(callers.byThread, rt.ThreadID())
}

// Caller returns the executor whose compute function is calling, or nil.
func Caller() *Executor {
	callers.Lock()
	defer callers.Unlock()
	return callers.byThread[rt.ThreadID()]
}
