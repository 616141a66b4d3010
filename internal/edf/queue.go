package edf

import "time"

// An Entry is something with a deadline. It is in at most one [Queue] at a time,
// and its Deadline stays put while it is there.
type Entry[T any] struct {
	Value    T
	Deadline time.Time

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
	heap     []*Entry[T]
	arrivals uint64
}

// Head returns the first entry, or nil.
func (q *Queue[T]) Head() *Entry[T] {
	if len(q.heap) == 0 {
		return nil
	}
	return q.heap[0]
}

// After returns the earliest deadline that is later than t, or the zero time. It takes time
// in proportion to the entries that are not.
func (q *Queue[T]) After(t time.Time) time.Time { return q.after(t, 0) }

func (q *Queue[T]) after(t time.Time, i int) time.Time {
	switch {
	case i >= len(q.heap):
		return time.Time{}
	case q.heap[i].Deadline.After(t):
		return q.heap[i].Deadline
	}
	return Sooner(q.after(t, 2*i+1), q.after(t, 2*i+2))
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
	q.heap = append(q.heap, e)
	q.settle(e, len(q.heap)-1)
}

// Remove takes e out, and reports whether it was in.
func (q *Queue[T]) Remove(e *Entry[T]) bool {
	i, n := e.place-1, len(q.heap)-1
	if i < 0 {
		return false
	}
	last := q.heap[n]
	q.heap[n], q.heap, e.place = nil, q.heap[:n], 0
	if i < n {
		q.settle(last, i)
	}
	return true
}

// settle puts e where it belongs, starting from a hole at i.
func (q *Queue[T]) settle(e *Entry[T], i int) {
	for parent := (i - 1) / 2; i > 0 && e.before(q.heap[parent]); i, parent = parent, (parent-1)/2 {
		q.put(q.heap[parent], i)
	}
	for child := 2*i + 1; child < len(q.heap); i, child = child, 2*child+1 {
		if child+1 < len(q.heap) && q.heap[child+1].before(q.heap[child]) {
			child++
		}
		if !q.heap[child].before(e) {
			break
		}
		q.put(q.heap[child], i)
	}
	q.put(e, i)
}

func (q *Queue[T]) put(e *Entry[T], i int) { q.heap[i], e.place = e, i+1 }
