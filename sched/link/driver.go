package link

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/goirs/go-irs/internal/linkq"
	"github.com/goirs/go-irs/internal/transfer"
	"github.com/goirs/go-irs/sched"
)

const (
	// firstRead is how much of the link a read takes to see what is there, which is seldom as much
	// as it has room for.
	firstRead = 16 << 10

	// pollGrace is how long a poll waits for its turn, or for a relay's first Read.
	pollGrace = 200 * time.Microsecond
)

var (
	errTimeout = fmt.Errorf("the peer took longer than the task's Timeout: %w", os.ErrDeadlineExceeded)
	errTorn    = fmt.Errorf("a write timed out part-way (%w), so the stream has lost its framing: replace the writer, or use Lossy", os.ErrDeadlineExceeded)
)

// A driver takes a task's requests from start to end, in steps that never block.
type driver struct {
	place   *place
	armed   bool // the loop has a timer or a descriptor for it
	port    port
	hasTurn bool
	torn    bool // a timeout has left part of a request in the stream
	ended   bool // the last request found the end of input
	pacer

	state    state
	awaited  need  // by a request that waits
	halting  error // why it is to end early
	started  time.Time
	patience time.Duration // how much longer it may wait; forever if negative
	expires  time.Time     // when that is over, while it waits
	done     func()
	packets  []int
	transfer progress
	entry    linkq.Request[*Task]
}

// state is where a task's request stands.
type state uint8

const (
	idle    state = iota // it has none
	ready                // to ask for the link, as soon as its pace allows
	queued               // for the link, or holding a grant
	waiting              // for its peer, or for its turn at the endpoint
)

// step does what can be done without waiting, but moves one chunk at most. It returns the Done
// of a request that has ended, and whether a watched task has input.
func (t *Task) step(in *inbox, by caller) (done func(), hasInput bool) {
	now, over := time.Now(), false
	t.follow()
	if in.started {
		over = !t.begin(&in.request, in.closed, now)
	}
	switch {
	case over || t.state == idle:
	case in.closed:
		over = t.halt(sched.ErrClosed, now)
	case in.canceled || t.halting != nil:
		over = t.halt(sched.ErrCanceled, now)
	default:
		if in.rescheduled {
			t.schedule(&in.request, now)
		}
		over = t.advance(by, now)
	}
	if over {
		done = t.end(now)
	}
	switch {
	case t.state != idle:
	case in.closed:
		t.retire()
		hasInput = true
	case !over:
		hasInput = t.hasInput(in.onReady != nil)
	}
	return done, hasInput
}

// begin takes up a request, and reports whether there is anything to move.
func (t *Task) begin(r *sched.Request, closed bool, now time.Time) bool {
	t.forget()
	t.done, t.started = r.Done, now
	t.transfer.Err = t.prepare(r)
	switch {
	case closed:
		t.transfer.Err = sched.ErrClosed
	case t.transfer.Err != nil:
	case len(r.Data) == 0:
		t.transfer.Began = now
	default:
		t.state, t.entry.Left = ready, len(r.Data)
		t.startPace(now)
		t.schedule(r, now)
	}
	return t.state == ready
}

// schedule gives what is left of the request r's deadline, and the patience that goes with that.
func (t *Task) schedule(r *sched.Request, now time.Time) {
	t.leaveQueue(now)
	t.entry.Deadline, t.entry.Unreserved = r.Deadline, r.Unreserved
	t.entry.Begin(now)
	t.takeSlot(now)
	t.place.SetDeadline(t.entry.Rank())
	switch e := &t.endpoint; {
	case e.Poll:
		t.patience = pollGrace
	case e.Timeout > 0:
		t.patience = e.Timeout
	case e.Resumes:
		t.patience = max(0, r.Deadline.Sub(now)/2)
	default:
		t.patience = -1
	}
	t.expires = now.Add(t.patience)
}

func (t *Task) leaveQueue(now time.Time) {
	if t.state == queued {
		t.link.withdraw(t, now)
		t.state = ready
	}
}

// advance reports whether the request has ended.
func (t *Task) advance(by caller, now time.Time) (over bool) {
	if t.state == waiting {
		next := t.probe()
		if next != linkTime {
			return next == nothing || t.wait(next, now)
		}
		t.resume(now)
	}
	limit := t.claim(by, now)
	if limit == 0 {
		return false
	}
	next, now := t.move(limit, now)
	if next == newPort {
		t.port, next = newRelayPort(t), linkTime
	}
	if next == linkTime && !t.holdBack(by, now) {
		t.enqueue(now)
		return false
	}
	t.leaveQueue(now)
	return next == nothing || next != linkTime && t.wait(next, now)
}

// claim returns how many bytes the request may move now. If none, the task is woken when it may.
func (t *Task) claim(by caller, now time.Time) int {
	if t.state == queued {
		granted := t.granted.Swap(0)
		if granted == 0 {
			t.link.dispatch(now)
		}
		return int(granted)
	}
	if t.holdBack(by, now) {
		return 0
	}
	e := &t.endpoint
	bytes := t.entry.Grant(t.link.queue.Chunk())
	if !e.writes && (!e.Fill || e.Poll) {
		bytes = min(bytes, firstRead)
	}
	// A backlog that uses idle time would otherwise leave at the priority of its graph's function.
	forLoop := e.file != nil && !e.file.anyThread || e.Pace > 0 && t.entry.Unreserved
	if (by == onLoop || !forLoop) && t.link.queue.Take(bytes, now) {
		return bytes
	}
	t.enqueue(now)
	return 0
}

func (t *Task) enqueue(now time.Time) {
	t.state = queued
	t.link.enqueue(t, now)
}

// move uses limit bytes of the link, and returns what the request needs next, and the time.
func (t *Task) move(limit int, began time.Time) (next need, now time.Time) {
	x := &t.transfer
	if !t.takeTurn() {
		t.link.queue.Correct(limit, 0)
		return turn, began
	}
	if x.Began.IsZero() {
		x.Began = began
	}
	before := x.calls
	bytes, next := t.port.move(x, limit)
	now = time.Now()
	t.link.queue.Correct(limit, bytes)
	t.observe(bytes, x.calls-before, began, now)
	if bytes > 0 {
		t.entry.Left = max(1, t.entry.Left-bytes)
		if next != call { // a relay may just have set its timer
			t.forget()
		}
		t.keepPace(bytes, now)
	}
	return next, now
}

// probe says what a request that has been waiting needs now.
func (t *Task) probe() need {
	switch {
	case t.awaited == call:
		_, next := t.port.move(&t.transfer, 0)
		return next
	case t.awaited == turn && t.takeTurn(), t.awaited == descriptor && t.place.Fired():
		return linkTime
	}
	return t.awaited
}

// wait has the request wait, or go on waiting. It reports whether it has ended instead.
func (t *Task) wait(what need, now time.Time) (over bool) {
	if t.state != waiting {
		t.state, t.awaited, t.expires = waiting, what, now.Add(t.patience)
		t.link.queue.Suspend(&t.entry, now)
		if what == descriptor {
			t.stalls.start(t.started, now)
		}
	}
	switch {
	case t.patience < 0:
	case now.Before(t.expires):
		t.wakeAt(t.expires)
	default:
		t.expire()
		return true
	}
	if what == descriptor {
		t.transfer.Err = t.watch()
	}
	return t.transfer.Err != nil
}

func (t *Task) resume(now time.Time) {
	t.stopWaiting(now)
	if t.patience >= 0 {
		t.patience = max(0, t.expires.Sub(now))
	}
	t.link.queue.Resume(&t.entry, now)
	t.place.SetDeadline(t.entry.Rank())
}

func (t *Task) stopWaiting(now time.Time) {
	if t.state == waiting && t.awaited == descriptor {
		t.stalls.stop(now)
	}
	t.state = ready
}

// expire settles a request that has waited as long as it may.
func (t *Task) expire() {
	x, e := &t.transfer, &t.endpoint
	if t.awaited != turn {
		t.port.expire(x)
	}
	switch {
	case x.Err != nil || x.N == len(x.data) || e.Poll || !e.writes && !e.Fill && x.hasInput():
	case e.Resumes:
		x.Err = transfer.ErrStalled
	default:
		x.Err = errTimeout
	}
}

// halt reports whether the request can end early now. If not, its port will wake the task.
func (t *Task) halt(why error, now time.Time) bool {
	x := &t.transfer
	t.leaveQueue(now)
	t.halting = why
	if !t.port.halt(x) {
		return false
	}
	switch {
	case x.inDoubt:
		x.Err = fmt.Errorf("%w: %w", why, transfer.ErrInDoubt)
	case x.N < len(x.data):
		x.Err = why
	}
	return true
}

// end completes the result, lets go of the request, and returns its Done.
func (t *Task) end(now time.Time) (done func()) {
	x, e := &t.transfer, &t.endpoint
	t.stopWaiting(now)
	t.forget()
	t.leaveTurn()
	if !x.Began.IsZero() {
		x.Used = t.link.queue.Time(x.N)
	}
	if e.udp != nil {
		x.Dropped = e.udp.Dropped()
	}
	switch {
	case !e.writes && x.N > 0 && (x.Packets == 0 || x.ends[x.Packets-1] < x.N):
		x.received(0) // bytes of a stream are one packet
	case e.writes && e.datagram == 0 && e.Timeout > 0 && !e.Resumes && errors.Is(x.Err, os.ErrDeadlineExceeded):
		_, onBoundary := slices.BinarySearch(t.packets, x.N)
		t.torn = t.torn || x.N > 0 && !onBoundary
	}
	done, t.ended, t.lastEnd = t.done, x.Err == io.EOF, now //nolint:errorlint // only a bare io.EOF is the end of input
	t.state, t.halting, t.done, t.packets, t.transfer = idle, nil, nil, nil, progress{Result: x.Result}
	return done
}

// hasInput looks after a task that has no request, and reports whether it is watched and has input.
func (t *Task) hasInput(watched bool) (has bool) {
	e := &t.endpoint
	_, relayed := t.port.(*relayReader)
	has = t.port.idle(watched) || e.writes || e.kind == inMemory && !t.ended
	switch {
	case relayed:
	case has || !watched:
		t.forget()
	case e.descriptor != nil:
		has = t.watch() != nil || t.place.Fired() && (!t.ended || e.file.hasBytes()) // a read will report any error
		if has {
			t.forget()
		}
	}
	return has && watched
}

// retire closes an idle task, now or when its port next wakes it.
func (t *Task) retire() {
	if t.retired.Load() || !t.port.halt(new(progress)) {
		return
	}
	t.forget()
	t.unread.Store(int64(t.port.unread()))
	t.port.close()
	t.stream.leave()
	t.retired.Store(true)
}
