package link

import (
	"time"

	"github.com/goirs/go-irs/internal/rt"
	"github.com/goirs/go-irs/sched"
)

const (
	// pollEvery is how often a driver that is too busy to sleep asks which
	// descriptors have become ready.
	pollEvery = 100 * time.Microsecond

	// sweepEvery is how often it looks for watched descriptors that their owner
	// has closed, which the kernel drops from a poller without a word. Keeping
	// a duplicate open instead would hide the close from the peer.
	sweepEvery = 20 * time.Millisecond

	// maxBalks is how often in a row a descriptor may move nothing before it is
	// left until the next sweep. Some poll as ready for good, such as a datagram
	// socket that is shut down for reading, and a real-time thread must not spin.
	maxBalks = 16

	// renewEvery is how many tasks' events surely fit in one lease.
	renewEvery = 16
)

// state is where a task's request stands.
type state uint8

const (
	idle       state = iota // there is none
	queued                  // for the link
	awaitsTurn              // behind another task on the same endpoint
	awaitsPeer              // for its port
	awaitsHalt              // ending early, as soon as its port allows
	retired                 // the task is closed
)

// A driver is the thread of a link. It alone touches the queue and the ports.
type driver struct {
	*link
	self    *rt.Thread
	mail    []letter // the inbox, as last emptied
	watched []*Task  // waiting for the poller
	polled  time.Time
	swept   time.Time
}

type letter struct {
	task   *Task
	events events
}

func (d *driver) run() {
	d.poller.adopt()
	for {
		d.self.Renew()
		d.readMail()
		now := time.Now()
		if len(d.watched) > 0 {
			d.checkWatched(now)
		}
		entry, limit, retry := d.queue.Next(now)
		if entry != nil {
			d.serve(entry.Owner, limit, now)
		} else if !d.rest(retry) {
			return
		}
	}
}

func (d *driver) readMail() {
	d.mu.Lock()
	d.sleep = awake
	for _, t := range d.inbox {
		d.mail = append(d.mail, letter{t, t.events})
		t.posted, t.events = false, 0
	}
	clear(d.inbox)
	d.inbox = d.inbox[:0]
	d.mu.Unlock()

	for i, m := range d.mail {
		if i%renewEvery == renewEvery-1 {
			d.self.Renew()
		}
		d.handle(m.task, m.events)
	}
	clear(d.mail)
	d.mail = d.mail[:0]
}

func (d *driver) handle(t *Task, e events) {
	if e&started != 0 {
		t.state, t.balks = queued, 0
		d.queue.Add(&t.entry, time.Now())
	}
	if e&closed != 0 {
		t.retire = true
	}
	switch {
	case t.state == retired:
	case t.state == idle:
		if t.retire {
			d.retire(t)
		}
	case t.retire:
		d.halt(t, sched.ErrClosed)
	case e&canceled != 0 || t.state == awaitsHalt:
		d.halt(t, sched.ErrCanceled)
	case e&ready != 0:
		d.resume(t)
	}
}

// serve gives the link to t, for at most limit bytes.
func (d *driver) serve(t *Task, limit int, now time.Time) {
	if !t.takeTurn() {
		t.state = awaitsTurn
		d.queue.Suspend(&t.entry, now)
		return
	}
	if t.transfer.Began.IsZero() {
		t.transfer.Began = now
	}
	bytes, next := t.port.move(&t.transfer, limit)
	d.queue.Sent(&t.entry, bytes)
	if bytes > 0 {
		t.balks = 0
	}
	switch next {
	case nothing:
		d.end(t)
	case newPort:
		t.port = newRelayPort(t)
	case descriptor, call:
		t.state = awaitsPeer
		d.queue.Suspend(&t.entry, now)
		if next == descriptor {
			d.watch(t)
		}
	}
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
		d.unwatch(t)
		_, next = t.port.move(&t.transfer, 0)
	default:
		return
	}
	switch next {
	case nothing:
		d.end(t)
	case linkTime:
		t.state = queued
		d.queue.Resume(&t.entry, time.Now())
	}
}

// halt ends t's request early, now or when its port next wakes it.
func (d *driver) halt(t *Task, why error) {
	t.state = awaitsHalt
	d.queue.Remove(&t.entry)
	if !t.port.halt(&t.transfer) {
		return
	}
	if t.transfer.N < len(t.transfer.data) {
		t.transfer.Err = why
	}
	d.end(t)
}

func (d *driver) end(t *Task) {
	d.queue.Remove(&t.entry)
	d.unwatch(t)
	t.leaveTurn()
	if !t.transfer.Began.IsZero() {
		t.transfer.Used = d.cost(t.transfer.N)
	}
	done := t.done
	t.state, t.done, t.transfer.data = idle, nil, nil

	d.mu.Lock()
	t.outstanding = false
	t.events &= closed // the rest was meant for this request
	d.mu.Unlock()
	done()
	if t.retire {
		d.retire(t)
	}
}

func (d *driver) retire(t *Task) {
	t.state = retired
	t.port.close()
	t.stream.leave()
	d.remove(t)
	close(t.gone)
}

// rest sleeps until there may be something to do, or until the given time
// unless that is zero. It reports false when the link has closed.
func (d *driver) rest(until time.Time) bool {
	how := onBell
	if len(d.watched) > 0 {
		how = onPoller
		if sweep := d.swept.Add(sweepEvery); until.IsZero() || sweep.Before(until) {
			until = sweep
		}
	}
	d.mu.Lock()
	over := d.closing && len(d.tasks) == 0
	if over || len(d.inbox) > 0 {
		d.mu.Unlock()
		return !over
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

func (d *driver) watch(t *Task) {
	if t.balks++; t.balks <= maxBalks {
		if err := d.poller.watch(t.endpoint.file, t.id); err != nil {
			t.transfer.Err = err
			d.end(t)
			return
		}
	}
	d.watched = append(d.watched, t)
	t.watch = len(d.watched)
}

// unwatch leaves the poller armed: at worst it raises one false alarm.
func (d *driver) unwatch(t *Task) {
	if t.watch == 0 {
		return
	}
	last := len(d.watched) - 1
	moved := d.watched[last]
	d.watched[t.watch-1], moved.watch = moved, t.watch
	d.watched[last], t.watch = nil, 0
	d.watched = d.watched[:last]
}

func (d *driver) checkWatched(now time.Time) {
	if now.Sub(d.polled) >= pollEvery {
		d.poll(0)
	}
	if now.Sub(d.swept) >= sweepEvery {
		d.swept = now
		for _, t := range d.watched {
			if t.balks > maxBalks || t.endpoint.file.closed() {
				t.balks = 0
				t.wake()
			}
		}
	}
}

// poll posts an event for each task whose descriptor is ready, waiting at most
// timeout for the first.
func (d *driver) poll(timeout time.Duration) {
	ids := d.poller.wait(timeout)
	d.polled = time.Now()
	if len(ids) == 0 {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, id := range ids {
		if t := d.tasks[id]; t != nil {
			d.post(t, ready)
		}
	}
}
