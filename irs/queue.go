package irs

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/goirs/go-irs/internal/exec"
)

const maxQueue = 1 << 24

// A Queue carries values between graphs of different rates, and between graphs and
// goroutines. Any number of either may use it at once. When it is full it drops its
// oldest value and counts that, so a queue of size 1 holds the latest value.
//
// Unlike a channel or a mutex, it is safe in a compute function: Put and Take are
// lock-free, so a goroutine that is preempted in one of them holds up nobody. Only to
// wake a graph or a goroutine that waits does Put take the short lock of any wake-up.
// A queue is a [Source] that is ready while it is not empty.
//
// A value is copied in and out. Do not put the result of [Buffer.Bytes], whose memory
// the next period uses again.
type Queue[T any] struct {
	ring    exec.Ring
	slots   []T
	size    int           // as given
	waiters atomic.Int32  // goroutines in Wait
	wake    chan struct{} // holds a token for one of them
}

// NewQueue returns a queue of size values, from 1 to 1<<24. A queue of any other size
// drops everything, and [Scheduler.Admit] and [Queue.Wait] report it.
func NewQueue[T any](size int) *Queue[T] {
	q := &Queue[T]{size: size}
	if size >= 1 && size <= maxQueue {
		q.slots, q.wake = make([]T, q.ring.Init(size)), make(chan struct{}, 1)
	}
	return q
}

// Put adds v, and reports whether a value was dropped for lack of room. It never blocks
// or allocates.
func (q *Queue[T]) Put(v T) (dropped bool) {
	if q == nil {
		return true
	}
	slot, dropped := q.ring.Reserve()
	if slot < 0 {
		return true
	}
	q.slots[slot] = v
	if oldest := q.ring.Push(slot); oldest >= 0 {
		q.remove(oldest)
		dropped = true
	}
	q.wakeOne()
	return dropped
}

// Take removes the oldest value, and reports whether there was one. It never blocks or
// allocates.
func (q *Queue[T]) Take() (v T, ok bool) {
	if q == nil {
		return v, false
	}
	slot := q.ring.Pop()
	if slot < 0 {
		return v, false
	}
	return q.remove(slot), true
}

// Wait removes the oldest value, waiting for one until ctx ends. A value that is there
// is returned even if ctx has ended. Wait is for ordinary goroutines: a graph waits for
// a queue with [Triggered].
func (q *Queue[T]) Wait(ctx context.Context) (v T, err error) {
	if _, err := q.condition(); err != nil {
		return v, fmt.Errorf("irs: %w", err)
	}
	if ctx == nil {
		return v, fmt.Errorf("irs: %w", invalid("the context is nil: give context.Background()"))
	}
	q.waiters.Add(1)
	defer func() {
		if q.waiters.Add(-1); q.ring.Ready() { // several values may have left only one token
			q.wakeOne()
		}
	}()
	for {
		if v, ok := q.Take(); ok {
			return v, nil
		}
		select {
		case <-q.wake:
		case <-ctx.Done():
			return v, ctx.Err()
		}
	}
}

// Len is how many values are waiting.
func (q *Queue[T]) Len() int {
	if q == nil {
		return 0
	}
	return q.ring.Len()
}

// Dropped counts the values that were lost because the queue was full.
func (q *Queue[T]) Dropped() int64 {
	if q == nil {
		return 0
	}
	return q.ring.Dropped()
}

// remove returns a slot's value, and frees the slot.
func (q *Queue[T]) remove(slot int) (v T) {
	v, q.slots[slot] = q.slots[slot], v
	q.ring.Free(slot)
	return v
}

func (q *Queue[T]) wakeOne() {
	if q.waiters.Load() > 0 {
		select {
		case q.wake <- struct{}{}:
		default:
		}
	}
}

func (q *Queue[T]) condition() (exec.Condition, error) {
	if q == nil {
		return nil, invalid("the queue is nil: make one with NewQueue")
	}
	return exec.Condition{&q.ring}, within("the queue's size", q.size, 1, maxQueue)
}
