package linkq

import "time"

// A Request is some bytes that want the link. Its owner sets the exported
// fields, and may change them or call its methods while it is not queued.
type Request[T any] struct {
	Owner      T
	Deadline   time.Time
	Left       int  // bytes still to move
	Most       int  // if positive, the most in one grant
	Whole      bool // a datagram, which is granted in one piece
	Unreserved bool

	class  *class[T] // nil while not queued
	moving bool      // it holds a grant that leaves some bytes
	index  int
	order  uint64    // breaks ties, first come first served
	due    time.Time // Deadline, or later after a stall
	size   int
	pace   float64 // nanoseconds per byte that the request allowed on arrival

	overdue   bool
	suspended time.Time
	stalled   time.Duration
}

// Begin readies a new request, with Left positive.
func (r *Request[T]) Begin(now time.Time) {
	r.order, r.due, r.size, r.stalled = 0, r.Deadline, r.Left, 0
	r.overdue = now.Sub(r.Deadline) > CatchUp
	r.pace = max(0, float64(r.Deadline.Sub(now))/float64(r.Left))
}

// Spare reports whether the request is in the spare class.
func (r *Request[T]) Spare() bool { return r.Unreserved || r.overdue }

// Rank is the request's place among those of both classes.
func (r *Request[T]) Rank() time.Time { return Rank(r.due, r.Spare()) }

// Rank returns a time that puts spare requests after reserved ones.
func Rank(deadline time.Time, spare bool) time.Time {
	if spare {
		return later(deadline, time.Unix(0, 0)).Add(2 * forever)
	}
	return deadline
}

// Lead is how far the request is ahead of an even rate that would end it with a quarter of its time in hand.
func (r *Request[T]) Lead(now time.Time) time.Duration {
	const share = 0.75
	arrival := r.due.Add(-duration(r.pace * float64(r.size)))
	return arrival.Add(duration(share * r.pace * float64(r.size-r.Left))).Sub(now)
}

// Grant is how many bytes the request is given, where a chunk has so many.
func (r *Request[T]) Grant(chunk int) int {
	switch {
	case r.Whole:
		return r.Left
	case r.Most > 0:
		return min(r.Left, chunk, r.Most)
	}
	return min(r.Left, chunk)
}

// Suspend notes that r, which is not queued, begins to wait for its peer.
func (q *Queue[T]) Suspend(r *Request[T], now time.Time) {
	r.suspended = later(now, q.Free()) // it could not have been served before that
}

// Resume ends that wait. A request that has lost more than a chunk's time may
// not make it up at the cost of others: it is due no sooner than its remaining
// bytes need at the rate it arrived with. This is the wake-up rule of a constant
// bandwidth server. If its deadline has passed, so has its reservation, and it
// joins the spare class.
func (q *Queue[T]) Resume(r *Request[T], now time.Time) {
	r.stalled += max(0, now.Sub(r.suspended))
	if r.stalled > q.window {
		r.due = later(r.due, now.Add(duration(r.pace*float64(r.Left))))
		r.overdue = now.After(r.Deadline)
	}
}
