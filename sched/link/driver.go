package link

import (
	"errors"
	"os"
	"slices"
	"time"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/sched"
)

const (
	// renewEvery is how many tasks' events surely fit in one lease.
	renewEvery = 16

	// timedPoll is how soon a driver that may not sleep in the kernel asks again which
	// descriptors are ready. In a bubble it doubles up to sweepEvery while nothing happens.
	timedPoll = time.Millisecond
)

// state is where a request stands that the driver has.
type state uint8

const (
	idle       state = iota // it has none
	queued                  // for the link
	awaitsTurn              // behind another task on the same endpoint
	awaitsPeer              // for its port
	awaitsHalt              // ending early, as soon as its port allows
	retired                 // the task is closed
)

// A driver is the thread of a link. It serves the requests that have to wait.
type driver struct {
	*link
	self     *platform.Thread
	mail     []letter // the inbox, as last emptied
	batch    []*Task  // being swept
	timeouts timeouts
	polled   time.Time
	swept    time.Time
	backoff  time.Duration // see timedPoll
}

type letter struct {
	task   *Task
	events events
}

func (d *driver) run() {
	for {
		d.self.Renew()
		polling := d.readMail()
		now := time.Now()
		if polling && (now.Sub(d.polled) >= pollEvery || d.virtual) {
			d.poll(0)
		}
		if polling && now.Sub(d.swept) >= sweepEvery {
			d.sweep(now)
		}
		d.mu.Lock()
		entry, limit, retry := d.queue.Next(now)
		d.mu.Unlock()
		expiry := d.timeouts.next()
		if !expiry.IsZero() && !now.Before(expiry) {
			// The mail may say that the peer was in time.
			if d.readMail(); d.timeouts.next().Equal(expiry) {
				d.expire(d.timeouts[0])
			}
		} else if entry != nil {
			d.serve(entry.Owner, limit, now)
		} else if !d.rest(earlier(retry, expiry)) {
			return
		}
	}
}

// earlier takes a zero time for never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// readMail handles the events in the inbox, and reports whether descriptors are watched.
func (d *driver) readMail() (polling bool) {
	d.mu.Lock()
	d.sleep, polling = awake, d.watched.active
	for _, t := range d.inbox {
		if t.posted = false; !t.inline { // which posts its events when it is done
			d.mail = append(d.mail, letter{t, t.events})
			t.events = 0
		}
	}
	clear(d.inbox)
	d.inbox = d.inbox[:0]
	d.mu.Unlock()

	for i, m := range d.mail {
		if i%renewEvery == renewEvery-1 {
			d.self.Renew()
		}
		d.backoff = 0
		d.handle(m.task, m.events)
	}
	clear(d.mail)
	d.mail = d.mail[:0]
	return polling
}

func (d *driver) handle(t *Task, e events) {
	if e&started != 0 {
		t.state, t.balks, t.countdown.left = queued, 0, t.endpoint.timeout
		if t.endpoint.poll {
			t.countdown.left = pollGrace
		}
		now := time.Now()
		d.mu.Lock()
		d.queue.Add(&t.entry, now)
		d.mu.Unlock()
	}
	if e&closed != 0 {
		t.retire = true
	}
	switch {
	case t.state == retired:
	case t.state == idle && t.retire:
		d.retire(t)
	case t.state == idle:
		if e&ready != 0 {
			d.announce(t)
		}
	case t.retire:
		d.halt(t, sched.ErrClosed)
	case e&canceled != 0 || t.state == awaitsHalt:
		d.halt(t, sched.ErrCanceled)
	case e&ready != 0:
		d.resume(t)
	}
}

// serve gives the link to t, for limit bytes.
func (d *driver) serve(t *Task, limit int, now time.Time) {
	if !t.takeTurn() {
		d.suspend(t, awaitsTurn, now)
		return
	}
	if t.transfer.Began.IsZero() {
		t.transfer.Began = now
	}
	bytes, next := t.port.move(&t.transfer, limit)
	took := time.Since(now)
	if d.self.Transfers += took; bytes > 0 {
		t.balks = 0
	}
	d.mu.Lock()
	d.queue.Sent(&t.entry, bytes)
	t.observeLocked(bytes, now, took)
	t.relayed = t.relayed || next == newPort
	d.mu.Unlock()
	switch next {
	case nothing:
		d.end(t)
	case newPort:
		t.port = newRelayPort(t)
	case call:
		d.suspend(t, awaitsPeer, now)
	case descriptor:
		d.suspend(t, awaitsPeer, now)
		d.watch(t)
	}
}

func (d *driver) suspend(t *Task, why state, now time.Time) {
	t.state = why
	d.timeouts.run(t, now)
	d.mu.Lock()
	defer d.mu.Unlock()
	d.queue.Suspend(&t.entry, now)
}

// resume takes up a request that was waiting, if it can go on.
func (d *driver) resume(t *Task) {
	next := linkTime
	switch t.state {
	case awaitsTurn:
		if !t.takeTurn() {
			return
		}
	case awaitsPeer:
		_, next = t.port.move(&t.transfer, 0)
	default:
		return
	}
	switch next {
	case nothing:
		d.end(t)
	case linkTime:
		t.state = queued
		d.timeouts.pause(t)
		now := time.Now()
		d.mu.Lock()
		defer d.mu.Unlock()
		d.watched.remove(t)
		d.queue.Resume(&t.entry, now)
	}
}

// halt ends t's request early, now or when its port next wakes it.
func (d *driver) halt(t *Task, why error) {
	t.state = awaitsHalt
	d.timeouts.pause(t)
	d.mu.Lock()
	d.queue.Remove(&t.entry)
	d.mu.Unlock()
	if !t.port.halt(&t.transfer) {
		return
	}
	if t.transfer.N < len(t.transfer.data) {
		t.transfer.Err = why
	}
	d.end(t)
}

func (d *driver) end(t *Task) {
	d.timeouts.pause(t)
	if x, e := &t.transfer, &t.endpoint; e.writes && e.datagram == 0 && e.timeout > 0 && errors.Is(x.Err, os.ErrDeadlineExceeded) {
		_, onBoundary := slices.BinarySearch(t.packets, x.N)
		t.torn = t.torn || x.N > 0 && !onBoundary
	}
	t.state = idle
	done := t.conclude()
	d.mu.Lock()
	d.queue.Remove(&t.entry)
	d.watched.remove(t)
	t.outstanding = false
	if t.events &= closed | ready; !t.relayed { // the rest was meant for this request
		t.events &= closed
	}
	d.mu.Unlock()
	d.finish(done)
	if t.retire {
		d.retire(t)
	}
}

// retire closes an idle task, now or when its port next wakes it.
func (d *driver) retire(t *Task) {
	if !t.port.halt(new(transfer)) {
		return
	}
	t.state = retired
	t.unread.Store(int64(t.port.unread()))
	t.port.close()
	t.stream.leave()
	d.mu.Lock()
	t.onReady = nil
	d.watched.remove(t)
	delete(d.tasks, t)
	d.mu.Unlock()
	close(t.gone)
}

// rest sleeps until there may be something to do, or until the given time
// unless that is zero. It reports false when the link has closed.
func (d *driver) rest(until time.Time) bool {
	d.mu.Lock()
	over := d.closing && len(d.tasks) == 0
	if over || len(d.inbox) > 0 {
		d.mu.Unlock()
		return !over
	}
	how := onBell
	switch {
	case !d.watched.active:
	case d.virtual: // the bubble's clock stands still while a goroutine sleeps in the kernel
		d.backoff = min(max(2*d.backoff, timedPoll), sweepEvery)
		until = earlier(until, time.Now().Add(d.backoff))
	case platform.NoIdleP(): // back from the kernel it would wait behind every goroutine, but a timer goes first
		until = earlier(until, time.Now().Add(timedPoll))
	default:
		how, until = onPoller, earlier(until, d.swept.Add(sweepEvery))
	}
	d.sleep = how
	d.mu.Unlock()

	switch {
	case how == onPoller:
		d.poll(time.Until(until))
	case until.IsZero():
		d.bell.Wait()
	default:
		d.bell.WaitUntil(until)
	}
	return true
}
