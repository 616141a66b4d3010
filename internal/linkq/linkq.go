// Package linkq decides which request may use a network link, and when. It has
// no clock, goroutine or I/O, so the same code drives sockets and simulations.
//
// The link is a wire of fixed bandwidth. Bytes handed to it cannot be called
// back, so it is never given more than one chunk at a time: that is the longest
// an urgent request waits. Requests are served earliest deadline first, in two
// classes. The reserved class goes first. The spare class has the unreserved
// requests and those that became ready after their deadline; it gets the idle
// time, and the share of the link that [Capacity] keeps back.
//
// If the rates that reserved requests need, each between its arrival and its
// deadline, never add up to more than Capacity, none of them leaves the wire
// later than one chunk after its deadline.
//
// The queue only grants time on the wire. Any number of threads move the bytes:
//
//	r.Begin(now)
//	q.Push(r, now)
//	...
//	r, bytes, retry := q.Next(now) // with no bytes, ask again at retry
//	...                            // move so many, and count down r.Left
//	q.Continue(r, now)             // or, if it has ended or must wait, q.Withdraw(r)
package linkq

import (
	"container/heap"
	"math"
	"sync/atomic"
	"time"
)

// Capacity is the share of a link that may be reserved. The rest keeps the
// spare class from starving.
const Capacity = 1 - 1.0/spareEvery

const spareEvery = 50

const (
	slowChunkTime = 10 * time.Millisecond
	segment       = 1448
	maxChunk      = 256 << 10
)

// ChunkOf is what a rate in bytes per second carries in the given time. At a low rate it grows
// towards a full Ethernet segment, so that headers do not eat the bandwidth. At a high one it is
// capped, so that no system call runs long.
func ChunkOf(rate float64, length time.Duration) int {
	least := min(segment, rate*slowChunkTime.Seconds())
	return int(min(max(rate*length.Seconds(), least, 1), maxChunk))
}

// TimeOf is bytes over a rate, rounded up to a nanosecond.
func TimeOf(bytes int, rate float64) time.Duration { return duration(float64(bytes) * 1e9 / rate) }

func duration(nanos float64) time.Duration { return time.Duration(min(math.Ceil(nanos), forever)) }

// CatchUp is the lateness put down to a slow wake-up. That much link time may be
// made up in a burst, and a request may arrive that long past its deadline.
const CatchUp = 2 * time.Millisecond

// forever bounds computed durations, so that adding a few cannot overflow.
const forever = 1 << 60

// A Queue holds the requests for one link. Operations take time logarithmic in
// their number, and allocate only to grow. Push, Next, Continue and Withdraw must
// not overlap one another. The rest may be called at any time.
type Queue[T any] struct {
	bandwidth float64
	chunk     int
	window    time.Duration // the time of one chunk
	epoch     time.Time

	free      atomic.Int64 // when the wire will have sent all it was given, from the epoch
	active    atomic.Int32 // requests that are queued or moving
	busySince atomic.Int64 // when that last became positive

	reserved, spare class[T]
	moving          int // requests that hold a grant, and will want another
	arrivals        uint64
	spareTurn       time.Time // from when the spare class competes for its share
}

// New returns the queue for a link of the given bytes per second, which must be
// positive and finite, and whose chunks take about the given time.
func New[T any](bandwidth float64, chunkTime time.Duration, now time.Time) *Queue[T] {
	q := &Queue[T]{bandwidth: bandwidth, chunk: ChunkOf(bandwidth, chunkTime), epoch: now}
	q.window = q.Time(q.chunk)
	return q
}

// Chunk is the most bytes granted at once, except to a Whole request or to make up for lateness.
func (q *Queue[T]) Chunk() int { return q.chunk }

// Time is bytes over bandwidth.
func (q *Queue[T]) Time(bytes int) time.Duration { return TimeOf(bytes, q.bandwidth) }

// Free is when the wire will have sent all that it was given.
func (q *Queue[T]) Free() time.Time { return q.epoch.Add(time.Duration(q.free.Load())) }

// IdleSince reports whether no request was queued at some instant since t.
func (q *Queue[T]) IdleSince(t time.Time) bool {
	return q.active.Load() == 0 || q.busySince.Load() >= int64(t.Sub(q.epoch))
}

// Take charges the wire for bytes that skip the queue, and reports whether they
// may: no request is queued, and [Queue.Next] would grant them now.
func (q *Queue[T]) Take(bytes int, now time.Time) bool {
	at, length := int64(now.Sub(q.epoch)), int64(q.Time(bytes))
	for q.active.Load() == 0 {
		free := q.free.Load()
		if free > at && free-at+length > int64(q.window) {
			return false
		}
		if q.free.CompareAndSwap(free, max(free, at)+length) {
			return true
		}
	}
	return false
}

// Correct follows Take or Next, when the bytes moved were not those taken.
func (q *Queue[T]) Correct(taken, moved int) {
	if moved != taken {
		q.free.Add(int64(q.Time(moved) - q.Time(taken)))
	}
}

// forfeit gives up the wire's unused time before t.
func (q *Queue[T]) forfeit(t time.Time) {
	at := int64(t.Sub(q.epoch))
	for free := q.free.Load(); free < at && !q.free.CompareAndSwap(free, at); {
		free = q.free.Load()
	}
}

// Push queues a request that has begun or been resumed.
func (q *Queue[T]) Push(r *Request[T], now time.Time) {
	if q.active.Add(1) == 1 {
		q.busySince.Store(int64(now.Sub(q.epoch)))
		q.forfeit(now) // idle time is not saved up
	}
	if r.order == 0 {
		q.arrivals++
		r.order = q.arrivals
	}
	r.class = &q.reserved
	if r.Spare() {
		r.class = &q.spare
	}
	if r.Spare() && len(q.spare) == 0 && !r.moving {
		q.spareTurn = later(q.spareTurn, now.Add(q.sparePeriod(q.chunk)))
	}
	heap.Push(r.class, r)
}

// Next takes the request to serve now out of the queue, and charges the wire for the bytes that it
// may move. If none may, r is the one that is first, bytes is 0, and retry says when to ask
// again. R is nil if the queue is empty, or if there is no need to ask before a grant ends.
func (q *Queue[T]) Next(now time.Time) (r *Request[T], bytes int, retry time.Time) {
	r = q.first(now)
	if r == nil {
		return nil, 0, time.Time{}
	}
	q.forfeit(now.Add(-CatchUp))
	free := q.Free()
	backlog := free.Sub(now)
	bytes = r.Grant(q.chunk)
	// Small requests share one chunk's time, which spares a sleep after each.
	fits := free.Add(q.Time(bytes) - q.window)
	switch {
	case backlog > 0 && q.moving > 0: // one of those may be more urgent
		return nil, 0, time.Time{}
	case backlog > 0 && fits.After(now):
		return r, 0, earlier(free, later(fits, r.due.Add(-q.window)))
	case backlog < 0 && (!r.Spare() || len(q.reserved) == 0): // the most urgent gets all that was missed
		bytes = r.Grant(min(q.chunk+int(math.Round(min(-backlog.Seconds()*q.bandwidth, maxChunk))), maxChunk))
	}
	if r.Spare() {
		q.spareTurn = free.Add(q.sparePeriod(bytes))
	}
	q.free.Add(int64(q.Time(bytes)))
	heap.Remove(r.class, r.index)
	r.class, r.moving = nil, bytes < r.Left
	if r.moving {
		q.moving++
	} else {
		q.active.Add(-1)
	}
	return r, bytes, time.Time{}
}

// first treats the spare class as one more reserved stream, which asks for a
// chunk whenever it has gone without for a whole sparePeriod.
func (q *Queue[T]) first(now time.Time) *Request[T] {
	reserved, spare := q.reserved.first(), q.spare.first()
	switch {
	case reserved == nil:
		return spare
	case spare == nil || now.Before(q.spareTurn):
		return reserved
	case q.spareTurn.Add(q.sparePeriod(spare.Grant(q.chunk))).Before(reserved.due):
		return spare
	}
	return reserved
}

// sparePeriod is the time in which the spare class earns a grant of this size.
func (q *Queue[T]) sparePeriod(bytes int) time.Duration {
	return duration(float64(q.Time(max(bytes, q.chunk))) * spareEvery)
}

// Withdraw takes r out of the queue, or ends its grant, after which it may be pushed again.
func (q *Queue[T]) Withdraw(r *Request[T]) {
	switch {
	case r.class != nil:
		heap.Remove(r.class, r.index)
	case r.moving:
		q.moving--
	default:
		return
	}
	r.class, r.moving = nil, false
	q.active.Add(-1)
}

// Continue is Push for a request that may have just used a grant. No idle time lies in between.
func (q *Queue[T]) Continue(r *Request[T], now time.Time) {
	q.Push(r, now)
	if r.moving {
		r.moving = false
		q.moving--
		q.active.Add(-1)
	}
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

func earlier(a, b time.Time) time.Time {
	if a.Before(b) {
		return a
	}
	return b
}
