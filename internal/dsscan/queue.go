package dsscan

import (
	"cmp"
	"time"

	"github.com/google/btree"
)

// Config describes the device. The zero Config is the paper's: one request in
// flight, and no thought for requests that have not arrived.
type Config struct {
	// Depth is how many requests may be in flight. Zero means one.
	Depth int

	// Window bounds the Cost in flight. A request that is alone may exceed it.
	Window time.Duration

	// Urgent and UrgentWindow are the Depth and Window of requests with a
	// deadline, which do not wait for best-effort ones to make room. They
	// default to those.
	Urgent       int
	UrgentWindow time.Duration

	// Reserved is the largest share of the device that admission gives out.
	Reserved float64
}

// A Request is a transfer, served in one piece or several. Its fields may be
// changed only while it is in no queue, or just before [Queue.Continue], which
// takes a new Position, Cost and Work.
type Request[T any] struct {
	Owner    T             // for the driver
	Deadline time.Time     // zero: best effort
	Position uint64        // where the next piece lies on the device
	Cost     time.Duration // the longest that the next piece takes
	Work     time.Duration // the same for all remaining pieces; zero means Cost

	state        state
	serial       uint64        // order of arrival, to break ties
	due, since   time.Duration // the deadline and the start of waiting, from the epoch
	rate         float64       // the share of the device that it holds until due
	flying       time.Duration // Cost of the piece in flight
	older, newer *Request[T]   // among waiting best-effort requests
}

type state uint8

const (
	absent state = iota
	waiting
	inFlight
)

func (r *Request[T]) reserved() bool      { return !r.Deadline.IsZero() }
func (r *Request[T]) work() time.Duration { return max(r.Work, r.Cost) }

// An entry holds its key by value, so that a search stays within a tree's nodes.
type entry[K cmp.Ordered, T any] struct {
	key     K
	serial  uint64
	request *Request[T]
}

func newTree[K cmp.Ordered, T any]() *btree.BTreeG[entry[K, T]] {
	// The free list keeps the nodes of some 60,000 requests, so that a queue
	// which fills and drains again allocates nothing.
	const degree, spareNodes = 16, 4096
	less := func(a, b entry[K, T]) bool { return a.key < b.key || a.key == b.key && a.serial < b.serial }
	return btree.NewWithFreeListG(degree, less, btree.NewFreeListG[entry[K, T]](spareNodes))
}

func (r *Request[T]) scanEntry() entry[uint64, T] {
	return entry[uint64, T]{r.Position, r.serial, r}
}

func (r *Request[T]) deadlineEntry() entry[time.Duration, T] {
	return entry[time.Duration, T]{r.due, r.serial, r}
}

// A load counts what is in flight.
type load struct {
	count int
	cost  time.Duration
}

// A Queue holds the requests of one device. It is not safe for concurrent use.
// Each operation takes amortized logarithmic time.
type Queue[T any] struct {
	cfg        Config
	epoch      time.Time // the first time given
	serial     uint64
	byPosition *btree.BTreeG[entry[uint64, T]]        // the waiting
	byDeadline *btree.BTreeG[entry[time.Duration, T]] // the reserved, waiting or in flight
	head       uint64

	all, urgent load

	start time.Duration // at or before the first start deadline
	steps int           // earned toward computing start anew

	oldest, newest *Request[T]
	served         time.Duration // when best effort last had a turn
	rescued        time.Duration // when the oldest last had one for its age
}

// New returns an empty queue.
func New[T any](cfg Config) *Queue[T] {
	q := &Queue[T]{byPosition: newTree[uint64, T](), byDeadline: newTree[time.Duration, T]()}
	q.Configure(cfg)
	return q
}

// Configure changes the description of the device.
func (q *Queue[T]) Configure(cfg Config) {
	cfg.Depth = max(cfg.Depth, 1)
	cfg.Urgent, cfg.UrgentWindow = cmp.Or(cfg.Urgent, cfg.Depth), cmp.Or(cfg.UrgentWindow, cfg.Window)
	q.cfg, q.start = cfg, -horizon
}

// Len is the number of requests that wait.
func (q *Queue[T]) Len() int { return q.byPosition.Len() }

// horizon keeps sums of times from overflowing.
const horizon = 50 * 365 * 24 * time.Hour

func (q *Queue[T]) clock(t time.Time) time.Duration {
	if q.epoch.IsZero() {
		q.epoch = t
	}
	return min(max(t.Sub(q.epoch), -horizon), horizon)
}

// Add queues a request that is in no queue.
func (q *Queue[T]) Add(now time.Time, r *Request[T]) {
	t := q.clock(now)
	q.serial++
	r.serial = q.serial
	if r.reserved() {
		r.due = q.clock(r.Deadline)
		r.rate = min(float64(r.work())/float64(max(r.due-t, 1)), q.cfg.Reserved)
		q.lowerStart(t, r)
		q.byDeadline.ReplaceOrInsert(r.deadlineEntry())
	}
	q.enqueue(t, r)
}

// Continue ends the piece of r that is in flight, and queues the next.
func (q *Queue[T]) Continue(now time.Time, r *Request[T]) {
	q.land(r)
	q.enqueue(q.clock(now), r)
}

// Remove forgets a request, whether it is in flight, waiting or already gone.
func (q *Queue[T]) Remove(r *Request[T]) {
	switch r.state {
	case absent:
		return
	case waiting:
		q.dequeue(r)
	case inFlight:
		q.land(r)
	}
	if r.reserved() {
		q.byDeadline.Delete(r.deadlineEntry())
	}
	r.state = absent
}

func (q *Queue[T]) enqueue(now time.Duration, r *Request[T]) {
	r.state, r.since = waiting, now
	q.byPosition.ReplaceOrInsert(r.scanEntry())
	if r.reserved() {
		return
	}
	if r.older = q.newest; r.older == nil {
		q.oldest = r
	} else {
		r.older.newer = r
	}
	q.newest = r
}

func (q *Queue[T]) dequeue(r *Request[T]) {
	q.byPosition.Delete(r.scanEntry())
	if r.reserved() {
		return
	}
	if r.older == nil {
		q.oldest = r.newer
	} else {
		r.older.newer = r.newer
	}
	if r.newer == nil {
		q.newest = r.older
	} else {
		r.newer.older = r.older
	}
	r.older, r.newer = nil, nil
}

func (q *Queue[T]) launch(now time.Duration, r *Request[T]) *Request[T] {
	q.dequeue(r)
	r.state, r.flying, q.head = inFlight, r.Cost, r.Position
	q.all = load{q.all.count + 1, q.all.cost + r.flying}
	if r.reserved() {
		q.urgent = load{q.urgent.count + 1, q.urgent.cost + r.flying}
	} else {
		q.served = now
	}
	return r
}

func (q *Queue[T]) land(r *Request[T]) {
	q.all = load{q.all.count - 1, q.all.cost - r.flying}
	if r.reserved() {
		q.urgent = load{q.urgent.count - 1, q.urgent.cost - r.flying}
	}
}
