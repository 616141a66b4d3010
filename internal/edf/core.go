// Package edf decides who has a processor: earliest deadline first, with jobs
// that have used up their budget below all others. It has no clock, thread or
// lock, so the CPU pool and the simulations run the same code.
package edf

import (
	"slices"
	"time"
)

// A State is what a job that has begun is doing.
type State uint8

// The states combine. A job in none of them holds the processor, or was
// preempted.
const (
	Paused  State = 1 << iota // has yielded, and waits to be resumed
	Blocked                   // sleeps on something other than the processor
	Overrun                   // has used up its budget
)

// Is reports whether the job is in any of the states.
func (e *Entry[T]) Is(states State) bool { return e.state&states != 0 }

// Outranks reports whether e should have the processor before o.
func (e *Entry[T]) Outranks(o *Entry[T]) bool {
	if e.Is(Overrun) != o.Is(Overrun) {
		return o.Is(Overrun)
	}
	return e.before(o)
}

// A Core holds the jobs of one processor: many that wait, and the few that have
// begun. The zero Core is empty.
type Core[T any] struct {
	waiting Queue[T]
	begun   []*Entry[T] // by rank
}

// Add queues a job.
func (c *Core[T]) Add(job *Entry[T]) { c.waiting.Push(job) }

// Withdraw removes a job that has not begun, and reports whether it did.
func (c *Core[T]) Withdraw(job *Entry[T]) bool { return c.waiting.Remove(job) }

// Head returns the first of the jobs that wait, or nil.
func (c *Core[T]) Head() *Entry[T] { return c.waiting.Head() }

// Begun lists the jobs that have begun, by rank. It is valid until the next
// change.
func (c *Core[T]) Begun() []*Entry[T] { return c.begun }

// Rank is how many of the jobs that have begun outrank job.
func (c *Core[T]) Rank(job *Entry[T]) int {
	rank := 0
	for rank < len(c.begun) && c.begun[rank].Outranks(job) {
		rank++
	}
	return rank
}

// Next returns the first in rank of the jobs that ask for the processor: those
// that wait, and those that are paused. It returns nil if there is none.
func (c *Core[T]) Next() *Entry[T] {
	head := c.Head()
	if paused := c.FirstPaused(); paused != nil && (head == nil || paused.Outranks(head)) {
		return paused
	}
	return head
}

// FirstPaused returns the first in rank of the paused jobs, or nil.
func (c *Core[T]) FirstPaused() *Entry[T] {
	for _, job := range c.begun {
		if job.Is(Paused) {
			return job
		}
	}
	return nil
}

// Set ranks a job that has begun in the given state.
func (c *Core[T]) Set(job *Entry[T], state State) {
	c.End(job)
	job.state = state
	c.begun = slices.Insert(c.begun, c.Rank(job), job)
}

// Replace begins a job that waits, under another entry that takes its rank.
func (c *Core[T]) Replace(job, with *Entry[T]) {
	c.waiting.Remove(job)
	with.Deadline, with.arrival = job.Deadline, job.arrival
	c.Set(with, 0)
}

// Resume takes a job out of the Paused state.
func (c *Core[T]) Resume(job *Entry[T]) { c.Set(job, job.state&Overrun) }

// Pause has a job that has begun ask for the processor again.
func (c *Core[T]) Pause(job *Entry[T]) { c.Set(job, job.state&Overrun|Paused) }

// Postpone ranks a job that has begun by a later deadline.
func (c *Core[T]) Postpone(job *Entry[T], deadline time.Time) {
	job.Deadline = deadline
	c.Set(job, job.state)
}

// End removes a job that has begun.
func (c *Core[T]) End(job *Entry[T]) {
	if i := slices.Index(c.begun, job); i >= 0 {
		c.begun = slices.Delete(c.begun, i, i+1)
	}
}
