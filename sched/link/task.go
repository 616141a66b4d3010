package link

import (
	"cmp"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/ioloop"
	"github.com/goirs/go-irs/internal/linkq"
	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/sched"
)

// A Task is a reader or a writer bound to a link. It implements [sched.Task].
type Task struct {
	scheduler *Scheduler
	link      *link
	stream    *stream // nil if no other task can share the endpoint
	endpoint  endpoint
	costs     costs
	stalls    stallClock

	placed  atomic.Pointer[place]
	granted atomic.Int64 // bytes of the link that wait to be used
	unread  atomic.Int64
	retired atomic.Bool   // it will make no further call to the endpoint
	gone    chan struct{} // closed after that, and after the last Done

	mu          platform.Mutex
	inbox       inbox
	outstanding bool
	running     bool // a thread is in step
	again       bool // another came meanwhile

	driver // belongs to that thread
}

// An inbox is what a task has been told since its last step.
type inbox struct {
	request     sched.Request // if started; only its rank if rescheduled
	onReady     func()
	started     bool
	rescheduled bool
	canceled    bool
	closed      bool // stays set
}

var _ sched.Task = (*Task)(nil)

// Resource is the task's link. It is the same value for all tasks of the link.
func (t *Task) Resource() sched.Resource { return t.link }

// Cost is the task's size, or its average if it has one, over the link's bandwidth.
func (t *Task) Cost() time.Duration {
	return t.link.queue.Time(cmp.Or(t.endpoint.Average, t.endpoint.Size))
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

// Start serves a request. If it need wait neither for the link nor for the peer, Start
// moves its first chunk itself, and if that is all calls Done before it returns. The rest
// is left to a loop.
//
// A request with empty Data completes at once, and one with more Data than the
// task's size fails. After any failure the task can be started again.
func (t *Task) Start(r sched.Request) {
	place := t.placed.Load()
	t.mu.Lock()
	t.outstanding = true
	t.inbox = inbox{request: r, started: true, closed: t.inbox.closed}
	if place.finishing.Load() > 0 && !t.inbox.closed {
		place.SetDeadline(linkq.Rank(r.Deadline, r.Unreserved))
		t.unlockAndWake()
	} else {
		t.runAndUnlock(inline)
	}
}

// Reschedule gives the outstanding request, if there is one, another deadline and a reservation.
func (t *Task) Reschedule(deadline time.Time) {
	t.mu.Lock()
	t.inbox.request.Deadline, t.inbox.request.Unreserved, t.inbox.rescheduled = deadline, false, true
	t.unlockAndWake()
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
func (t *Task) Cancel() {
	t.mu.Lock()
	t.inbox.canceled = true
	t.unlockAndWake()
}

// Watch has ready called once, when a read would find input, the end of input or
// an error. An end that a request has reported does not count, so that a pipe can be watched
// for its next writer. The call comes on a loop or before Watch returns, and must
// not block. Watch is for a task that reads and has no request outstanding. Start
// and Watch(nil) withdraw it, though a call that is under way may still arrive.
//
// A reader that is called on a goroutine can only be watched by reading from it.
// The bytes go to the next request.
func (t *Task) Watch(ready func()) {
	t.mu.Lock()
	if t.outstanding {
		t.mu.Unlock()
		return
	}
	t.inbox.onReady = ready
	t.runAndUnlock(inline)
}

// Close ends the outstanding request as Cancel does, and makes it and all later
// ones fail with [sched.ErrClosed]. When it returns, no further call is made to
// the endpoint, which stays open. It may be called more than once.
func (t *Task) Close() {
	first := t.beginClose()
	switch {
	case first && ioloop.Current(): // which may be the one to wait for
		go t.scheduler.release(t)
	case first:
		t.scheduler.release(t)
	case !t.retired.Load() && !ioloop.Current():
		<-t.gone
	}
}

func (t *Task) beginClose() (first bool) {
	t.mu.Lock()
	first, t.inbox.closed, t.inbox.onReady = !t.inbox.closed, true, nil
	if t.outstanding {
		t.unlockAndWake()
	} else {
		t.runAndUnlock(inline)
	}
	return first
}

// Unread is how many bytes a closed task had taken from its reader and not yet
// delivered. Only a reader that is called on a goroutine is ever read ahead.
func (t *Task) Unread() int { return int(t.unread.Load()) }

// Stalled is how much of the time since the given instant the latest request has waited for its
// peer. Waiting for the link or for a thread does not count.
func (t *Task) Stalled(since time.Time) time.Duration { return t.stalls.since(since) }

// IdleSince reports whether the link has had no request waiting at some instant since the given one.
func (t *Task) IdleSince(since time.Time) bool { return t.link.queue.IdleSince(since) }

// wake has the task's loop run it.
func (t *Task) wake() { t.placed.Load().Wake() }

// unlockAndWake has the loop look at the outstanding request, if there is one.
func (t *Task) unlockAndWake() {
	outstanding := t.outstanding
	t.mu.Unlock()
	if outstanding {
		t.wake()
	}
}

// A caller is the kind of thread that runs a task.
type caller bool

const (
	inline caller = false // it has called one of the task's methods
	onLoop caller = true
)

func (t *Task) run(by caller) {
	t.mu.Lock()
	t.runAndUnlock(by)
}

// runAndUnlock takes one step, and then makes the call that it has led to. If a step is in
// progress it leaves word for that thread instead, so no thread waits for another's system call.
func (t *Task) runAndUnlock(by caller) {
	if t.running {
		t.again = true
		t.mu.Unlock()
		return
	}
	in := t.inbox
	t.running, t.inbox = true, inbox{onReady: in.onReady, closed: in.closed}
	t.mu.Unlock()

	wasRetired := t.retired.Load()
	done, hasInput := t.step(&in, by)
	retired := t.retired.Load()

	var onReady func()
	t.mu.Lock()
	again := t.again
	t.running, t.again, t.outstanding = false, false, t.outstanding && done == nil
	if hasInput {
		onReady, t.inbox.onReady = t.inbox.onReady, nil
	}
	t.mu.Unlock()

	if again && !retired {
		t.wake()
	}
	if onReady != nil {
		onReady()
	}
	if done != nil {
		t.placed.Load().finish(done)
	}
	if retired && !wasRetired {
		close(t.gone)
	}
	if retired && again { // its loop may have ended
		t.run(by)
	}
}
