package disk

import (
	"slices"
	"time"
)

const (
	// A piece that is not done after overdueFactor times the device's least delay is
	// taken to wait for something other than the device, such as a frozen file system.
	overdueFactor = 2

	// maxOverdue such pieces block a lane.
	maxOverdue = 4
)

// A lane serves pieces that may get stuck together: for example, the reserved writes
// to one file system. Lanes share the device's queue and nothing else, so one that is
// stuck only has to be kept from filling the queue's window. To that end its overdue
// pieces stop counting, and its further requests are parked until it moves again.
//
// A lane is served by a pool of threads, by the dispatcher, or by the callers of
// ReadAt and WriteAt. The device's mutex guards it.
type lane struct {
	ready   []*transfer // picked, and waiting to be served
	parked  []*transfer
	overdue int

	workers []*worker // its pool, if it has one
	called  int       // workers that have been woken and have yet to look
	stopped bool
}

func (l *lane) blocked() bool {
	return l.overdue >= maxOverdue || l.overdue > 0 && l.overdue >= len(l.workers) && len(l.workers) > 0
}

func (l *lane) unpark(t *transfer) {
	last := len(l.parked) - 1
	l.parked[t.slot], l.parked[last].slot = l.parked[last], t.slot
	l.parked = slices.Delete(l.parked, last, last+1)
}

// async reports whether the dispatcher serves t, with asynchronous I/O.
func (t *transfer) async() bool {
	return t.op == opRead && t.kind != callerTransfer && t.file.async.Load() && t.file.direct()
}

// threadLane is the lane in which t can make blocking calls.
func (t *transfer) threadLane() *lane {
	switch lanes := &t.file.volume.lanes[t.op]; {
	case t.kind == callerTransfer:
		return &lanes.callers
	case t.request.Deadline.IsZero():
		return &lanes.unreserved
	default:
		return &lanes.reserved
	}
}

// launchLocked passes a piece that the queue has picked to its lane.
func (d *device) launchLocked(now time.Time, t *transfer) {
	l := &d.dispatcher.lane
	if !t.async() {
		l = t.threadLane()
	}
	if l.blocked() {
		d.queue.Remove(&t.request)
		t.phase, t.lane, t.slot = parked, l, len(l.parked)
		l.parked = append(l.parked, t)
		return
	}
	t.picked = now
	d.counted = append(d.counted, t)
	d.giveLocked(now, l, t)
}

func (d *device) giveLocked(now time.Time, l *lane, t *transfer) {
	t.phase, t.lane = ready, l
	switch {
	case t.kind == callerTransfer:
		d.beginLocked(now, t)
		t.turn <- struct{}{} // never waits: a transfer has one turn at a time
	case l == &d.dispatcher.lane:
		l.ready = append(l.ready, t)
		d.dispatcher.callLocked(now)
	default: // there may be more pieces than threads, so the urgent go first
		at := len(l.ready)
		for at > 0 && t.request.Deadline.Before(l.ready[at-1].request.Deadline) {
			at--
		}
		l.ready = slices.Insert(l.ready, at, t)
		l.callWorkers(now)
	}
}

// writeOffLocked stops counting a piece that is overdue. It stays in its lane.
func (d *device) writeOffLocked(t *transfer) {
	d.counted = without(d.counted, t)
	d.queue.Remove(&t.request)
	t.overdue = true
	t.lane.overdue++
}

// landLocked notes that t's piece has left its lane, and reports whether it had been
// written off.
func (d *device) landLocked(now time.Time, t *transfer) (writtenOff bool) {
	if !t.overdue {
		d.counted = without(d.counted, t)
		return false
	}
	t.overdue = false
	t.lane.overdue--
	d.resumeLocked(now, t.lane)
	return true
}

// resumeLocked returns a lane's parked requests to the queue, unless it is blocked.
func (d *device) resumeLocked(now time.Time, l *lane) {
	if !l.blocked() {
		for _, t := range l.parked {
			d.requeueLocked(now, t)
		}
		l.parked = slices.Delete(l.parked, 0, len(l.parked))
	}
}

// requeueLocked adds a request to the queue again. One that has missed its deadline
// gets its budget anew, or a backlog of them would make others miss too.
func (d *device) requeueLocked(now time.Time, t *transfer) {
	if r := &t.request; !r.Deadline.IsZero() && r.Deadline.Before(now) {
		r.Deadline = now.Add(max(t.budget, 0))
	}
	d.planLocked(t)
	d.queue.Add(now, &t.request)
}
