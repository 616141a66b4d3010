package edf

import "time"

// A Request is what a job asks of a core.
type Request struct {
	Deadline   time.Time
	Budget     time.Duration // CPU time after which it has overrun
	Unreserved bool
	Suspect    bool // it has overrun lately, and so is watched more closely
}

// A Thread is what a core can observe of a job that has begun.
type Thread interface {
	Used() time.Duration // CPU time since the job began
	Asleep() bool        // it waits for something other than a CPU
}

// A Job is a request's place on a core.
type Job[T any] struct {
	Value T

	// Level is the priority for the job's thread, from [Core.Prioritise]. The owner keeps it up
	// to date between jobs, so that a level which will do is not changed.
	Level int

	// Away says that the thread is to run on other CPUs, as a normal one. The owner keeps it too.
	Away bool

	entry      Entry[*Job[T]]
	budget     time.Duration
	window     time.Duration // how far off the deadline was at first
	bestEffort bool
	postponed  bool // its budget is from the unreserved bandwidth
	suspect    bool
	behind     time.Time // since when another job has had the core; zero while this one has it

	// Once it has begun.
	thread    Thread
	state     state
	allowance time.Duration // CPU time after which it is exhausted
	began     time.Time
	seen      time.Time     // at the last review
	used      time.Duration // by then
	moved     time.Time     // the last review that found it not blocked
}

// Normal is the level of a thread without real-time priority.
const Normal = -1

type state uint8

const (
	absent  state = iota // it has not begun, or has ended
	active               // it runs, or was preempted
	paused               // it has yielded
	blocked              // it slept at the last review

	// A core no longer ranks or reviews these, so any number of them cost it nothing.
	exhausted   // it has used its extra time too
	longBlocked // it has been blocked for long
)

// Begun reports whether the job has begun and not ended.
func (j *Job[T]) Begun() bool { return j.state != absent }

// Blocked reports whether the job was asleep when the core last looked.
func (j *Job[T]) Blocked() bool { return j.state == blocked || j.state == longBlocked }

// Exhausted reports whether the job has used all that the core will give it.
func (j *Job[T]) Exhausted() bool { return j.state == exhausted }

// BestEffort reports whether the job has no budget, or has used all that it can get.
func (j *Job[T]) BestEffort() bool { return j.bestEffort }

// Window is how far off the job's deadline was when it came.
func (j *Job[T]) Window() time.Duration { return j.window }

// Allowance is the CPU time after which a job that has begun is exhausted.
func (j *Job[T]) Allowance() time.Duration { return j.allowance }

func (j *Job[T]) outranks(o *Job[T]) bool {
	if j.bestEffort != o.bestEffort {
		return o.bestEffort
	}
	return j.entry.before(&o.entry)
}
