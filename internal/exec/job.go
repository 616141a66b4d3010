package exec

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/transfer"
	"github.com/goirs/go-irs/sched"
)

// A Job is the state of one task. Its exported methods are for the task's own function.
type Job struct {
	exec       *Executor
	op         sched.Task // nil: it is idle
	done       func()
	opening    *alarm // of the jitter window
	endpoint   atomic.Pointer[Endpoint]
	backlog    *transfer.Backlog // the endpoint's
	start, end time.Duration     // its window in the plan
	due        time.Duration     // its deadline there
	id         int32
	parents    int32
	running    atomic.Bool // op has a request outstanding

	unreserved bool // by the plan
	triggers   bool // it is a read whose input releases the graph
	eof        bool // it is a read whose input has ended
	evicted    bool // its request was canceled so that its endpoint can be replaced
	stalled    bool // its last request, which only wrote the backlog, failed

	// This period's.
	action   action
	afterEOF bool         // it depends on a read whose input has ended
	waits    int32        // parents yet to finish
	writes   uint32       // Owner.writes when it started
	written  int32        // bytes that went to a writer which has since been replaced
	held     atomic.Int32 // bytes that it has read, or has yet to write

	// Other goroutines may read these once settled is the period's serial number.
	settled  atomic.Uint32
	complete bool  // it did its work, or had none
	err      error // of an optional task
}

func (j *Job) reset() { j.waits, j.action, j.afterEOF, j.written = j.parents, skip, false, 0 }

func (j *Job) settle(complete bool, err error) {
	j.complete, j.err = complete, err
	j.settled.Store(uint32(j.exec.record.Serial))
}

func (j *Job) isSettled() bool { return j.settled.Load() == uint32(j.exec.progress.serial()) }

// Job returns the state of a task.
func (e *Executor) Job(task int) *Job { return &e.jobs[task] }

// Host returns the host of the job's executor.
func (j *Job) Host() Host { return j.exec.host }

// Release is when the period was due to start.
func (j *Job) Release() time.Time { return j.exec.record.Release }

// Deadline is when the task should be finished.
func (j *Job) Deadline() time.Time { return j.Release().Add(j.exec.record.Runs[j.id].Due) }

// Number counts the releases before this one, skipped ones included.
func (j *Job) Number() int64 { return j.exec.record.Number }

// Skipped counts the releases that were skipped just before this one.
func (j *Job) Skipped() int64 { return j.exec.skipped }

// Context is the context of the run.
func (j *Job) Context() context.Context { return j.exec.ctx }

// Task is the index of the job's task.
func (j *Job) Task() int { return int(j.id) }

// Ended reports whether a task has ended in this period.
func (j *Job) Ended(task int) bool { return j.exec.jobs[task].isSettled() }

// Err returns how an optional task that has [Job.Ended] did so.
func (j *Job) Err(task int) error { return j.exec.jobs[task].err }

// Caller returns the executor whose compute function is calling, or nil. While a function runs,
// its Job is the tag of its thread.
func Caller() *Executor {
	if j := callingJob(); j != nil {
		return j.exec
	}
	return nil
}

func callingJob() *Job {
	if t := platform.Self(); t != nil {
		j, _ := t.Tag.(*Job)
		return j
	}
	return nil
}
