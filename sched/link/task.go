package link

import (
	"fmt"
	"time"

	"github.com/goirs/go-irs/internal/linkq"
	"github.com/goirs/go-irs/sched"
)

// A Task is a reader or a writer bound to a link. It implements [sched.Task].
type Task struct {
	link     *link
	id       int32
	endpoint endpoint
	stream   *stream       // nil if no other task can share the endpoint
	gone     chan struct{} // closed once the driver has let go of the task

	// Guarded by link.mu.
	outstanding bool
	closed      bool
	posted      bool
	events      events

	// The driver's, from Start to Done.
	done     func()
	transfer transfer
	entry    linkq.Request[*Task]

	// The driver's.
	port    port
	state   state
	hasTurn bool
	retire  bool // close the task when its request ends
	watch   int  // 1 + index in driver.watched, or 0
	balks   int  // how often in a row the descriptor was not ready
}

var _ sched.Task = (*Task)(nil)

func newTask(l *link, e endpoint, s *stream) *Task {
	t := &Task{link: l, endpoint: e, stream: s, gone: make(chan struct{})}
	t.entry.Owner, t.entry.Whole = t, e.datagram > 0
	l.add(t)
	t.port = t.endpoint.open(t)
	return t
}

// Resource is the task's link. It is the same value for all tasks of the link.
func (t *Task) Resource() sched.Resource { return t.link }

// Cost is the task's size over the link's bandwidth, plus a cost per request.
func (t *Task) Cost() time.Duration { return t.link.cost(t.endpoint.size) }

// Blocking is how long the task may hold the link with a datagram that is larger
// than a chunk, and otherwise zero. The link's LeastDelay does not cover it, so
// whoever admits the task must see that the others can afford that wait.
func (t *Task) Blocking() time.Duration {
	if t.endpoint.datagram <= t.link.queue.Chunk() {
		return 0
	}
	return t.link.cost(t.endpoint.datagram)
}

// Start queues a request. One with empty Data completes at once, and one with
// more Data than the task's size fails.
func (t *Task) Start(r sched.Request) {
	t.transfer = transfer{data: r.Data}
	t.link.mu.Lock()
	isClosed := t.closed
	if !isClosed && len(r.Data) > 0 && len(r.Data) <= t.endpoint.size {
		t.outstanding, t.done = true, r.Done
		t.entry.Deadline, t.entry.Unreserved, t.entry.Left = r.Deadline, r.Unreserved, len(r.Data)
		t.link.post(t, started)
		t.link.unlockAndWake()
		return
	}
	t.link.mu.Unlock()
	switch t.transfer.data = nil; {
	case isClosed:
		t.transfer.Err = sched.ErrClosed
	case len(r.Data) > 0:
		t.transfer.Err = fmt.Errorf("a request of %d bytes exceeds the %d reserved for the task: give the task a larger size",
			len(r.Data), t.endpoint.size)
	default:
		t.transfer.Began = time.Now()
	}
	r.Done()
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
	t.link.mu.Lock()
	if !t.closed {
		t.closed = true
		t.link.post(t, closed)
	}
	t.link.unlockAndWake()
	if !t.link.onThread() {
		<-t.gone
	}
}

// wake tells the driver to look at a task that was waiting.
func (t *Task) wake() { t.tell(ready) }

// tell posts to the driver about the outstanding request, if there is one.
func (t *Task) tell(what events) {
	t.link.mu.Lock()
	if !t.outstanding {
		t.link.mu.Unlock()
		return
	}
	t.link.post(t, what)
	t.link.unlockAndWake()
}
