package transfer

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/sched"
)

// ErrStalled ends a request that has waited long enough for its peer, and that the next may resume.
var ErrStalled = errors.New("the peer is not taking bytes")

var (
	errDropped   = fmt.Errorf("a buffer was dropped: %w", ErrStalled)
	errLeftovers = errors.New("the writer was replaced, which dropped the rest of a buffer that it had begun")
)

// Config describes a [Backlog].
type Config struct {
	Size    int // the most bytes in one request
	Average int // the share; 0: it is all that there is, and the backlog holds one request
	Packets int // the most in one request, or 0 if there are no boundaries to keep

	// Eager has the backlog also leave between shares, as unreserved requests. The task must be
	// a [Rescheduler].
	Eager bool

	// Lossy has a request end when the task reports [ErrStalled]. If its Data is not in the
	// backlog by then, it is dropped whole.
	Lossy bool
}

// A Backlog is a write that passes an even share of bytes to another task in
// each period, and keeps the excess for later periods. A request ends when this
// period's share is written and the rest of its Data is in the backlog. If that
// does not fit, the request goes on, at one share per period, until it does.
//
// Packets are never split. What a period leaves of its share, because the next
// packet is larger, is added to the next period's.
//
// A failed write loses only the bytes of its own share: a stream keeps those
// that were not written, and packets are dropped, as a network would drop them.
type Backlog struct {
	cfg             Config
	task            atomic.Pointer[sched.Task]
	events          atomic.Uint32
	length, dropped atomic.Int64
	stuck           atomic.Bool

	// Set between requests, by whoever makes them.
	period time.Duration
	clock  Clock
	next   sched.Request
	final  sched.Result

	// The rest belongs to the thread that handles the events.
	queue   queue
	writer  *sched.Task // task, as of the last share
	failure error       // of a share that no request waited for
	lost    error       // why data was dropped, which no request has reported yet
	halted  bool        // nothing leaves before the next request
	request request
	share   share
	timer   edf.Entry[func()] // has a request that goes on write its next share
}

type request struct {
	sched.Request
	result   sched.Result
	period   time.Duration
	clock    Clock
	accepted int       // packets that are in the queue
	owed     int       // bytes of its share that are yet to be offered; negative once they have been
	sharedAt time.Time // when it was given that share
	pausing  bool      // the timer is set
	canceled bool
}

// A share is the front of the queue, which the task is writing or wrote last.
type share struct {
	bytes       int // 0 unless it is being written
	unreported  int // bytes of a stalled share, which the next must begin with
	credit      int // saved up for a large packet
	mostPackets int // 0 for a stream
	ends        []int
	peers       []netip.AddrPort
	onWritten   func()
}

// The events.
const (
	started uint32 = 1 << iota
	written
	due
	canceled
	handling // a thread is at the others
)

// NewBacklog returns an empty backlog. Call SetTask and SetPeriod before the first request.
func NewBacklog(cfg Config) *Backlog {
	const minPackets = 256 // that it can hold, bytes permitting
	b := &Backlog{cfg: cfg}
	b.queue.data = make([]byte, cfg.Size+cfg.Average)
	b.queue.joined = make([]byte, 0, min(2*cfg.Average, cfg.Size))
	b.queue.lengths = make([]int, max(2*cfg.Packets, minPackets))
	b.share.onWritten, b.timer.Value = func() { b.post(written) }, func() { b.post(due) }
	return b
}

// SetTask names the task that writes, while no request is outstanding. It must
// take a share in one request. If it has a method MaxPackets that returns
// a positive number, it gets whole packets, and must take Size bytes.
func (b *Backlog) SetTask(t sched.Task) {
	if old := b.task.Load(); old == nil || *old != t {
		b.task.Store(&t)
	}
}

// SetPeriod sets the time between the shares of a request that has to go on, and the clock that
// tells it, while no request is outstanding.
func (b *Backlog) SetPeriod(d time.Duration, clock Clock) { b.period, b.clock = d, clock }

// Len is how many bytes are waiting. It may be called at any time.
func (b *Backlog) Len() int { return int(b.length.Load()) }

// Dropped is how many bytes of packets the latest request lost to a failed write.
func (b *Backlog) Dropped() int { return int(b.dropped.Load()) }

// Stuck reports whether the last share of a lossy backlog stalled.
func (b *Backlog) Stuck() bool { return b.stuck.Load() }

// Finish returns the outcome. Its N is the bytes of Data that were taken in or dropped.
func (b *Backlog) Finish() sched.Result { return b.final }

// Cancel ends the request soon. What is in the backlog stays there, until the next request.
func (b *Backlog) Cancel() { b.post(canceled) }

// Start adds r.Data, which may be empty, and writes this period's share.
func (b *Backlog) Start(r sched.Request) {
	b.next = r
	b.events.And(^canceled)
	b.post(started)
}

// post has the events handled, by the caller unless another thread is at it.
func (b *Backlog) post(events uint32) {
	if b.events.Or(events|handling)&handling != 0 {
		return
	}
	for !b.events.CompareAndSwap(handling, 0) {
		b.handle(b.events.Swap(handling))
	}
}

func (b *Backlog) handle(events uint32) {
	r := &b.request
	var over bool
	if events&written != 0 {
		over = b.collect()
	}
	if events&started != 0 {
		over = b.begin()
	}
	if events&due != 0 && r.pausing {
		r.pausing = false
		b.owe()
	}
	if events&canceled != 0 && r.Done != nil {
		r.canceled = true
		if b.share.bytes > 0 {
			(*b.writer).Cancel()
		}
	}
	b.halted = b.halted || events&canceled != 0
	if r.Done != nil && !over && b.share.bytes == 0 {
		over = b.advance()
	}
	var done func()
	if over {
		done = b.end()
	}
	if b.cfg.Eager && !b.halted && b.share.bytes == 0 && b.writer == b.task.Load() {
		b.write(b.spareShare(), time.Now().Add(r.period), true)
	}
	b.length.Store(int64(b.queue.bytes))
	if b.failure != nil { // so that a request comes to report it
		b.length.Add(b.dropped.Load())
	}
	if done != nil {
		done()
	}
}

// begin takes up a request, and reports whether it has ended.
func (b *Backlog) begin() (over bool) {
	r := &b.request
	*r, b.next, b.halted = request{Request: b.next, period: b.period, clock: b.clock}, sched.Request{}, false
	if b.failure == nil {
		b.dropped.Store(0)
	}
	if len(r.Data) > b.cfg.Size {
		r.result.Err = fmt.Errorf("a request of %d bytes exceeds the backlog's %d: give the task a larger size", len(r.Data), b.cfg.Size)
		return true
	}
	b.owe()
	return false
}

// owe gives the request a period's share. Bytes that are on their way in idle time are the first of it.
func (b *Backlog) owe() {
	r := &b.request
	r.owed, r.sharedAt = max(0, cmp.Or(b.cfg.Average, b.cfg.Size)-b.share.bytes), time.Now()
	if b.share.bytes > 0 && !r.Unreserved {
		(*b.writer).(Rescheduler).Reschedule(r.Deadline)
	}
}

// advance writes what the request is owed, or has it wait for its next share. It reports whether
// the request has ended instead.
func (b *Backlog) advance() (over bool) {
	r := &b.request
	if r.canceled {
		r.result.Err = sched.ErrCanceled
		return true
	}
	b.follow()
	if b.cfg.Average == 0 && b.queue.bytes == 0 && r.result.N < len(r.Data) { // the last request's rest has gone
		r.owed = b.cfg.Size
	}
	if r.owed >= 0 {
		b.accept(len(b.queue.data))
		bytes := b.reservedShare(r.owed)
		r.owed = -1
		if bytes > 0 {
			b.write(bytes, r.Deadline, r.Unreserved)
			return false
		}
	}
	b.accept(b.cfg.Size)
	if r.result.N == len(r.Data) && b.queue.bytes <= b.cfg.Size {
		return true
	}
	if !r.pausing {
		at := r.sharedAt.Add(r.period)
		r.pausing, r.Deadline = true, r.Deadline.Add(r.period+max(0, time.Since(at)))
		r.clock.Arm(&b.timer, at)
	}
	return false
}

// collect takes the outcome of a share, and reports whether that ends the request.
func (b *Backlog) collect() (over bool) {
	r, s, result := &b.request, &b.share, (*b.writer).Finish()
	stalled, replaced := errors.Is(result.Err, ErrStalled), b.writer != b.task.Load()
	s.unreported = 0
	switch rest := s.bytes - result.N; {
	case stalled:
		s.unreported, s.credit = rest, s.credit+rest
	case s.mostPackets > 0 && rest > 0 && !replaced && !errors.Is(result.Err, sched.ErrCanceled):
		b.dropped.Add(int64(rest))
		result.N = s.bytes
	}
	s.bytes = 0
	b.queue.pop(result.N)
	b.stuck.Store(stalled)
	b.halted = b.halted || result.Err != nil && !replaced
	b.lost = cmp.Or(b.lost, result.Dropped)
	r.result.Used += result.Used
	if r.result.Began.IsZero() && result.Began.After(r.sharedAt.Add(-1)) {
		r.result.Began = result.Began
	}

	switch {
	case replaced && errors.Is(result.Err, ErrInDoubt):
		b.lost = result.Err
	case result.Err == nil || replaced:
	case r.Done != nil:
		b.fail(result.Err)
		return true
	case !stalled:
		b.failure = result.Err
	}
	return false
}

// fail settles a request whose share has failed or stalled.
func (b *Backlog) fail(err error) {
	r, n := &b.request, &b.request.result.N
	b.accept(b.cfg.Size)
	switch {
	case errors.Is(err, ErrStalled) && *n < len(r.Data):
		*n, b.lost = len(r.Data), errDropped
	case errors.Is(err, ErrStalled):
	case b.share.mostPackets == 0 && *n < len(r.Data) && *n <= b.queue.bytes:
		b.queue.bytes, *n = b.queue.bytes-*n, 0 // a stream gets all of a request or none
		fallthrough
	default:
		r.result.Err = err
	}
}

// end lets go of the request, and returns its Done.
func (b *Backlog) end() (done func()) {
	r := &b.request
	if r.pausing {
		r.clock.Disarm(&b.timer)
	}
	b.final, done = r.result, r.Done
	b.final.Err, b.final.Dropped = cmp.Or(b.final.Err, b.failure), b.lost
	*r, b.failure, b.lost = request{period: r.period}, nil, nil
	return done
}
