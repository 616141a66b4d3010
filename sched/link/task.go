package link

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/goirs/go-irs/internal/linkq"
	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/sched"
)

// A Task is a reader or a writer bound to a link. It implements [sched.Task].
type Task struct {
	link   *link
	stream *stream // nil if no other task can share the endpoint
	costs  callCosts

	// Guarded by link.mu.
	outstanding bool
	inline      bool // the caller of Start is serving the request
	relayed     bool // the port has a relay
	closed      bool
	posted      bool
	events      events
	onReady     func()
	watch       watching

	// These belong to whichever thread serves the request.
	port     port
	hasTurn  bool
	train    bool // the request writes several packets
	torn     bool // a timeout has left part of a request in the stream
	done     func()
	packets  []int // of the request
	transfer transfer
	endpoint endpoint
	entry    linkq.Request[*Task]

	// The driver's.
	state     state
	retire    bool // close the task when its request ends
	balks     int  // how often in a row the descriptor was not ready
	countdown countdown
	unread    atomic.Int64
	gone      chan struct{} // closed once the driver has let go of the task
}

var _ sched.Task = (*Task)(nil)

func newTask(l *link, e endpoint, s *stream) *Task {
	t := &Task{link: l, endpoint: e, stream: s, relayed: e.kind == viaRelay, gone: make(chan struct{})}
	if t.costs = costsOf(e.kind, sendCosts{warm: defaultSend}); e.file != nil && !l.virtual {
		t.costs = costsOf(e.kind, sendCost())
	}
	t.entry.Owner, t.entry.Whole = t, e.datagram > 0 && e.packetLimit() <= 1 && !e.fill
	t.port = t.endpoint.open(t)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.tasks[t] = struct{}{}; e.file != nil {
		l.watched.reserve(e.file.slot)
	}
	return t
}

// Resource is the task's link. It is the same value for all tasks of the link.
func (t *Task) Resource() sched.Resource { return t.link }

// Cost is the task's size, or its average if it has one, over the link's bandwidth.
func (t *Task) Cost() time.Duration {
	return t.link.queue.Time(cmp.Or(t.endpoint.average, t.endpoint.size))
}

// Blocking is how long the task may hold the link with a datagram that is larger
// than a chunk, and otherwise zero. The link's LeastDelay does not cover it, so
// whoever admits the task must see that the others can afford that wait. With
// Packets, a datagram is taken to be the task's size over their number.
func (t *Task) Blocking() time.Duration {
	if bytes := min(t.endpoint.datagram, t.endpoint.packetSize()); bytes > t.link.queue.Chunk() {
		return t.link.queue.Time(bytes)
	}
	return 0
}

// MaxPackets is how many packets one request may have, or 0 if the task keeps no
// boundaries. With an Average it is more than Packets, so that it can catch up.
func (t *Task) MaxPackets() int { return t.endpoint.packetLimit() }

// Start serves a request. If it is small, and need wait neither for the link nor
// for the peer, Start makes the system call itself and calls Done before it
// returns. Otherwise it queues the request for the link's thread.
//
// A request with empty Data completes at once, and one with more Data than the
// task's size fails. After any failure the task can be started again.
func (t *Task) Start(r sched.Request) {
	l, now := t.link, time.Now()
	err := t.prepare(&r)
	bytes := t.inlineBytes()

	l.mu.Lock()
	t.onReady = nil
	l.watched.remove(t)
	switch {
	case t.closed:
		err = sched.ErrClosed
		fallthrough
	case err != nil || len(r.Data) == 0:
		l.mu.Unlock()
		if t.transfer.Err = err; err == nil {
			t.transfer.Began = now
		}
		t.done, t.packets, t.transfer.data, t.transfer.ends = nil, nil, nil, nil
		r.Done()
	case bytes > 0 && !t.relayed && l.finishing.Load() == 0 && l.queue.Take(bytes, now):
		t.outstanding, t.inline = true, true
		l.mu.Unlock()
		t.serveInline(&r, bytes, now)
	default:
		t.outstanding = true
		t.handOverLocked(&r)
		l.unlockAndWake()
	}
}

// prepare sets up the transfer, or says what is wrong with the request.
func (t *Task) prepare(r *sched.Request) error {
	e, most := &t.endpoint, t.endpoint.packetLimit()
	t.done, t.packets, t.train, t.transfer = r.Done, nil, e.writes && len(r.Packets) > 1, transfer{data: r.Data}
	switch {
	case len(r.Data) > e.size:
		return fmt.Errorf("a request of %d bytes exceeds the %d reserved for the task: give the task a larger size", len(r.Data), e.size)
	case t.torn:
		return errTorn
	case most == 0 || len(r.Packets) == 0:
		return t.transfer.checkDatagrams(e)
	case !e.writes:
		t.transfer.ends = r.Packets[:min(len(r.Packets), most)]
		return nil
	case len(r.Packets) > most:
		return fmt.Errorf("a request of %d packets exceeds the %d reserved for the task: raise Packets", len(r.Packets), most)
	case !slices.IsSorted(r.Packets) || r.Packets[0] < 0 || r.Packets[len(r.Packets)-1] > len(r.Data):
		return errors.New("the request's Packets are out of order or outside its Data: give the offset at which each ends")
	}
	t.packets, t.transfer.ends = r.Packets, r.Packets
	return t.transfer.checkDatagrams(e)
}

// checkDatagrams refuses a write with a packet that the socket cannot send.
func (x transfer) checkDatagrams(e *endpoint) error {
	for ; e.writes && e.datagram > 0 && len(x.rest()) > e.datagram; x.N = x.packetEnd() {
		if n := x.packetEnd() - x.N; n > e.datagram {
			return fmt.Errorf("a packet of %d bytes is more than the %d this socket can send (%w): split it", n, e.datagram, syscall.EMSGSIZE)
		}
	}
	return nil
}

// inlineBytes is how much of the prepared request the caller of Start may move.
func (t *Task) inlineBytes() int {
	e, bytes, most := &t.endpoint, len(t.transfer.data), t.link.inlineBytes
	switch {
	case e.file != nil && !e.file.anyThread || len(t.packets) > maxTrain:
		return 0
	case bytes <= most || t.entry.Whole && bytes <= maxInline:
		return bytes
	case e.writes || e.fill && !e.poll:
		return 0
	}
	return most // a read seldom finds as much as it has room for
}

// serveInline makes one move on the caller's thread, and leaves any rest to the driver.
func (t *Task) serveInline(r *sched.Request, limit int, now time.Time) {
	l, bytes, next := t.link, 0, linkTime
	if t.tryTurn() {
		t.transfer.Began = now
		bytes, next = t.port.move(&t.transfer, limit)
	}
	var done func()
	if next == nothing {
		done = t.conclude()
	}
	took := time.Since(now)
	if platform.Native && !l.virtual {
		if self := platform.Self(); self != nil {
			self.Transfers += took
		}
	}

	l.mu.Lock()
	if t.inline = false; bytes != limit {
		l.queue.Correct(limit, bytes)
	}
	t.observeLocked(bytes, now, took)
	if next != nothing {
		t.handOverLocked(r)
		l.unlockAndWake()
		return
	}
	t.outstanding = false
	if t.events &= closed; t.events == 0 {
		l.mu.Unlock()
	} else {
		l.postLocked(t, closed)
		l.unlockAndWake()
	}
	l.finish(done)
}

func (t *Task) handOverLocked(r *sched.Request) {
	t.entry.Deadline, t.entry.Unreserved, t.entry.Left = r.Deadline, r.Unreserved, len(t.transfer.rest())
	t.link.postLocked(t, started)
}

// conclude completes the result, lets go of the request, and returns its Done.
func (t *Task) conclude() (done func()) {
	t.leaveTurn()
	x := &t.transfer
	if !x.Began.IsZero() {
		x.Used = t.link.queue.Time(x.N)
	}
	if !t.endpoint.writes && x.N > 0 && (x.Packets == 0 || x.ends[x.Packets-1] < x.N) {
		x.received(0) // bytes of a stream are one packet
	}
	done, t.done, t.packets, x.data, x.ends = t.done, nil, nil, nil, nil
	return done
}

// Finish returns the outcome of the request. Its Used is the link's time for
// the bytes moved, and includes no waiting for the peer.
func (t *Task) Finish() sched.Result { return t.transfer.Result }

// Cancel ends the outstanding request soon, with [sched.ErrCanceled]. The
// result's N says how far it got, and the task can be started again.
//
// A Read or Write that is stuck is interrupted with a deadline if the endpoint
// takes one; its deadline is then cleared. If not, the call is abandoned: it
// runs on, with memory of its own, until it returns. More than N bytes may then
// reach the destination, as they may from a writer that was not flushed.
func (t *Task) Cancel() { t.tell(canceled) }

// Close ends the outstanding request as Cancel does, and makes it and all later
// ones fail with [sched.ErrClosed]. When it returns, no further call is made to
// the endpoint, which stays open. It may be called more than once.
func (t *Task) Close() {
	l := t.link
	l.mu.Lock()
	if !t.closed {
		t.closed = true
		l.postLocked(t, closed)
	}
	l.unlockAndWake()
	if !l.thread.Current() {
		<-t.gone
	}
}

// Unread is how many bytes a closed task had taken from its reader and not yet
// delivered. Only a reader that is called on a goroutine is ever read ahead.
func (t *Task) Unread() int { return int(t.unread.Load()) }

// wake tells the driver to look at a task, with or without a request.
func (t *Task) wake() {
	t.link.mu.Lock()
	t.link.postLocked(t, ready)
	t.link.unlockAndWake()
}

// tell posts to the driver about the outstanding request, if there is one.
func (t *Task) tell(what events) {
	t.link.mu.Lock()
	if !t.outstanding {
		t.link.mu.Unlock()
		return
	}
	t.link.postLocked(t, what)
	t.link.unlockAndWake()
}
