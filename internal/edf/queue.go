package edf

import (
	"math"
	"time"
)

// An Entry is something with a deadline. It is in at most one [Queue] at a time,
// and its Deadline stays put while it is there.
type Entry[T any] struct {
	Value    T
	Deadline time.Time

	// A timer that only starts jobs need not preempt more urgent ones. With a Window it is ranked,
	// once due, as a job whose deadline is that much later.
	Window     time.Duration
	Unreserved bool

	arrival uint64 // breaks ties
	place   int    // 1 + its index in the heap; 0: not queued
}

func (e *Entry[T]) before(o *Entry[T]) bool {
	if c := e.Deadline.Compare(o.Deadline); c != 0 {
		return c < 0
	}
	return e.arrival < o.arrival
}

// A Queue is a binary heap of entries, earliest deadline first and otherwise in
// order of arrival. The zero Queue is empty.
type Queue[T any] struct {
	heap     []slot[T]
	base     time.Time // the first deadline that was pushed
	arrivals uint64
}

// A slot repeats its entry's keys, because entries lie all over memory and are seldom in a cache.
type slot[T any] struct {
	deadline time.Duration // from the base
	arrival  uint64
	entry    *Entry[T]
}

func (s slot[T]) before(o slot[T]) bool {
	return s.deadline < o.deadline || s.deadline == o.deadline && s.arrival < o.arrival
}

// Len counts the entries.
func (q *Queue[T]) Len() int { return len(q.heap) }

// Head returns the first entry, or nil.
func (q *Queue[T]) Head() *Entry[T] {
	if len(q.heap) == 0 {
		return nil
	}
	return q.heap[0].entry
}

// After returns the earliest deadline that is later than t, or the zero time. It takes time
// in proportion to the entries that are not.
func (q *Queue[T]) After(t time.Time) time.Time {
	if i := q.after(t.Sub(q.base), 0); i >= 0 {
		return q.heap[i].entry.Deadline
	}
	return time.Time{}
}

// after searches below slot i, and returns a slot or -1.
func (q *Queue[T]) after(d time.Duration, i int) int {
	switch {
	case i >= len(q.heap):
		return -1
	case q.heap[i].deadline > d:
		return i
	}
	left, right := q.after(d, 2*i+1), q.after(d, 2*i+2)
	if left < 0 || right >= 0 && q.heap[right].before(q.heap[left]) {
		return right
	}
	return left
}

// Sooner returns the earlier of two times, where the zero time means never.
func Sooner(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// Push adds e.
func (q *Queue[T]) Push(e *Entry[T]) {
	q.arrivals++
	e.arrival = q.arrivals
	s := slot[T]{math.MinInt64, e.arrival, e}
	if !e.Deadline.IsZero() {
		if q.base.IsZero() {
			q.base = e.Deadline
		}
		s.deadline = e.Deadline.Sub(q.base)
	}
	q.heap = append(q.heap, s)
	q.settle(s, len(q.heap)-1)
}

// Remove takes e out, and reports whether it was in.
func (q *Queue[T]) Remove(e *Entry[T]) bool {
	i, n := e.place-1, len(q.heap)-1
	if i < 0 {
		return false
	}
	last := q.heap[n]
	q.heap[n], q.heap, e.place = slot[T]{}, q.heap[:n], 0
	if i < n {
		q.settle(last, i)
	}
	return true
}

// settle puts s where it belongs, starting from a hole at i.
func (q *Queue[T]) settle(s slot[T], i int) {
	for parent := (i - 1) / 2; i > 0 && s.before(q.heap[parent]); i, parent = parent, (parent-1)/2 {
		q.put(q.heap[parent], i)
	}
	for child := 2*i + 1; child < len(q.heap); i, child = child, 2*child+1 {
		if child+1 < len(q.heap) && q.heap[child+1].before(q.heap[child]) {
			child++
		}
		if !q.heap[child].before(s) {
			break
		}
		q.put(q.heap[child], i)
	}
	q.put(s, i)
}

func (q *Queue[T]) put(s slot[T], i int) { q.heap[i], s.entry.place = s, i+1 }
