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
// A driver calls [Queue.Add] as requests arrive, and otherwise repeats:
//
//	r, bytes, retry := q.Next(now)
//	if r == nil {
//		// Sleep until retry, or until a request arrives.
//	} else {
//		end := q.Sent(r, bytes) // r is complete at end if r.Left == 0
//	}
package linkq

import (
	"container/heap"
	"math"
	"time"
)

// Capacity is the share of a link that may be reserved. The rest keeps the
// spare class from starving.
const Capacity = 1 - 1.0/spareEvery

const spareEvery = 50

// A chunk is what the link carries in chunkTime, which is short enough for a
// period of 250 µs and long enough to be worth a wake-up. On a slow link it grows
// towards a full Ethernet segment, so that headers do not eat the bandwidth. On
// a fast one it is capped, so that no system call runs long.
const (
	chunkTime     = 100 * time.Microsecond
	slowChunkTime = 10 * time.Millisecond
	segment       = 1448
	maxChunk      = 256 << 10
)

// catchUp is the lateness put down to a slow wake-up. A driver may make up that
// much link time in a burst, and a request may arrive that long past its deadline.
const catchUp = 2 * time.Millisecond

// forever bounds computed durations, so that adding a few cannot overflow.
const forever = 1 << 60

// A Request is some bytes that want the link. Its owner sets the exported
// fields before [Queue.Add], and may use it again once it has left the queue.
type Request[T any] struct {
	Owner      T
	Deadline   time.Time
	Left       int  // bytes still to move; Sent counts it down
	Whole      bool // a datagram, which is granted in one piece
	Unreserved bool

	class *class[T] // nil while not queued
	index int
	order uint64    // breaks ties, first come first served
	due   time.Time // Deadline, or later after a stall
	pace  float64   // nanoseconds per byte that the request allowed on arrival

	overdue   bool
	suspended time.Time
	stalled   time.Duration
}

// A Queue holds the requests for one link. Operations take time logarithmic in
// their number, and allocate only to grow. It is not safe for concurrent use,
// but for Chunk and Time.
type Queue[T any] struct {
	bandwidth float64
	chunk     int
	window    time.Duration // the time of one chunk

	reserved, spare class[T]
	arrivals        uint64
	free            time.Time // when the wire will have sent all it was given
	spareTurn       time.Time // from when the spare class competes for its share
}

// New returns the queue for a link of the given bytes per second, which must be
// positive and finite.
func New[T any](bandwidth float64) *Queue[T] {
	least := min(segment, bandwidth*slowChunkTime.Seconds())
	chunk := min(max(bandwidth*chunkTime.Seconds(), least, 1), maxChunk)
	q := &Queue[T]{bandwidth: bandwidth, chunk: int(chunk)}
	q.window = q.Time(q.chunk)
	return q
}

// Chunk is the most bytes granted at once, except to a Whole request.
func (q *Queue[T]) Chunk() int { return q.chunk }

// Time is bytes over bandwidth, rounded up to a nanosecond.
func (q *Queue[T]) Time(bytes int) time.Duration {
	return duration(float64(bytes) * 1e9 / q.bandwidth)
}

func duration(nanos float64) time.Duration { return time.Duration(min(math.Ceil(nanos), forever)) }

// Add queues a new request, with Left positive.
func (q *Queue[T]) Add(r *Request[T], now time.Time) {
	q.arrivals++
	r.order, r.due, r.stalled = q.arrivals, r.Deadline, 0
	r.overdue = now.Sub(r.Deadline) > catchUp
	r.pace = float64(r.Deadline.Sub(now)) / float64(r.Left)
	q.push(r, now)
}

// Take charges the wire for a request that skips the queue, and reports whether
// it may: no request is queued, and [Queue.Next] would grant these bytes now.
func (q *Queue[T]) Take(bytes int, now time.Time) bool {
	if len(q.reserved)+len(q.spare) > 0 {
		return false
	}
	switch backlog, length := q.free.Sub(now), q.Time(bytes); {
	case backlog <= 0:
		q.free = now.Add(length)
	case backlog+length <= q.window:
		q.free = q.free.Add(length)
	default:
		return false
	}
	return true
}

// Correct follows Take, when the bytes moved were not those taken.
func (q *Queue[T]) Correct(taken, moved int) { q.free = q.free.Add(q.Time(moved) - q.Time(taken)) }

// Remove takes r out of the queue, if it is in it.
func (q *Queue[T]) Remove(r *Request[T]) {
	if r.class != nil {
		heap.Remove(r.class, r.index)
		r.class = nil
	}
}

// Suspend sets r aside while its peer is not ready.
func (q *Queue[T]) Suspend(r *Request[T], now time.Time) {
	q.Remove(r)
	r.suspended = later(now, q.free) // it could not have been served before that
}

// Resume queues a suspended request again. One that has lost more than a
// chunk's time may not make it up at the cost of others: it is due no sooner
// than its remaining bytes need at the rate it arrived with. This is the
// wake-up rule of a constant bandwidth server. If its deadline has passed, so
// has its reservation, and it joins the spare class.
func (q *Queue[T]) Resume(r *Request[T], now time.Time) {
	r.stalled += max(0, now.Sub(r.suspended))
	if r.stalled > q.window {
		r.due = later(r.due, now.Add(duration(max(r.pace, 0)*float64(r.Left))))
		r.overdue = now.After(r.Deadline)
	}
	q.push(r, now)
}

func (q *Queue[T]) push(r *Request[T], now time.Time) {
	if len(q.reserved)+len(q.spare) == 0 {
		q.free = later(q.free, now) // idle time is not saved up
	}
	r.class = &q.reserved
	if r.Unreserved || r.overdue {
		if r.class = &q.spare; len(q.spare) == 0 {
			q.spareTurn = later(q.spareTurn, now.Add(q.sparePeriod(q.chunk)))
		}
	}
	heap.Push(r.class, r)
}

// Next returns the request to serve now, and how many bytes it may move. The
// request stays queued. If there is none, retry says when to ask again; it is
// zero when the queue is empty.
func (q *Queue[T]) Next(now time.Time) (r *Request[T], bytes int, retry time.Time) {
	if r = q.first(now); r == nil {
		return nil, 0, time.Time{}
	}
	q.free = later(q.free, now.Add(-catchUp))
	bytes = q.grant(r)
	// Small requests share one chunk's time, which spares the driver a sleep
	// after each.
	if backlog := q.free.Sub(now); backlog > 0 && backlog+q.Time(bytes) > q.window {
		return nil, 0, q.free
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
	case q.spareTurn.Add(q.sparePeriod(q.grant(spare))).Before(reserved.due):
		return spare
	}
	return reserved
}

func (q *Queue[T]) grant(r *Request[T]) int {
	if r.Whole {
		return r.Left
	}
	return min(r.Left, q.chunk)
}

// sparePeriod is the time in which the spare class earns a grant of this size.
func (q *Queue[T]) sparePeriod(bytes int) time.Duration {
	return duration(float64(q.Time(max(bytes, q.chunk))) * spareEvery)
}

// Sent records that the request just returned by Next moved some bytes, and
// returns when they will have left the wire. A request with nothing Left leaves
// the queue.
func (q *Queue[T]) Sent(r *Request[T], bytes int) (end time.Time) {
	if r.class == &q.spare && bytes > 0 {
		q.spareTurn = q.free.Add(q.sparePeriod(bytes))
	}
	q.free = q.free.Add(q.Time(bytes))
	if r.Left -= bytes; r.Left <= 0 {
		q.Remove(r)
	}
	return q.free
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
