package disk

import (
	"slices"
	"time"
)

// A piece that takes overdueFactor times as long as it should is waiting for something that the
// queue does not order: another process's I/O, a flush of the device's cache, or a frozen file
// system. So the queue stops counting it, and goes on. Behind another process's deep queue, that is
// what gets the streams their share of the device.
const overdueFactor = 2

// Each overdue piece holds a thread, so there is a limit: for the tasks of a device, and for a lane.
const (
	maxOverdue        = 32
	maxOverdueCallers = 4
)

// A lane is the calls of ReadAt, or of WriteAt, on one file system. They may get stuck together, as
// when that is frozen. Further ones are then parked until it moves again, and so leave the device to
// the others. The device's mutex guards it.
type lane struct {
	parked  []*transfer
	overdue int
}

func (t *transfer) lane() *lane { return &t.file.volume.lanes[t.op] }

func (l *lane) blocked() bool { return l.overdue >= maxOverdueCallers }

func (l *lane) unpark(t *transfer) {
	last := len(l.parked) - 1
	l.parked[t.slot], l.parked[last].slot = l.parked[last], t.slot
	l.parked = slices.Delete(l.parked, last, last+1)
}

// launchLocked hands out a piece that the queue has picked.
func (d *device) launchLocked(now time.Time, t *transfer) {
	if l := t.lane(); t.task == nil && l.blocked() {
		d.queue.Remove(&t.request)
		t.phase, t.slot = parked, len(l.parked)
		l.parked = append(l.parked, t)
		return
	}
	overlap := t.costs[t.piece.op].overlap()
	t.phase, t.stamp = running, d.estimator.begin(now, t.piece.charge, overlap)
	if t.began.IsZero() {
		t.began = now
	}
	if last := len(d.bounces) - 1; last >= 0 {
		t.bounce, d.bounces = d.bounces[last], d.bounces[:last]
	}
	d.counted = append(d.counted, t)
	if t.task == nil { // its goroutine may have to wait for a CPU too
		t.overdue = now.Add(overdueFactor * d.LeastDelay())
		t.turn <- true // never waits: a transfer has one turn at a time
		return
	}
	should := overlap
	for _, ahead := range d.counted {
		should += ahead.piece.charge
	}
	t.overdue, t.pool = now.Add(overdueFactor*should), t.task.site.Load().pieces
	t.pool.Submit(t, t.request.Deadline)
}

// nextOverdueLocked returns the piece that will be the first to be written off, if any can be.
func (d *device) nextOverdueLocked() (first *transfer) {
	for _, t := range d.counted {
		if (t.task == nil || d.overdue < maxOverdue) && (first == nil || t.overdue.Before(first.overdue)) {
			first = t
		}
	}
	return first
}

// overdueLike is the count that t's piece is in while it is overdue.
func (d *device) overdueLike(t *transfer) *int {
	if t.task == nil {
		return &t.lane().overdue
	}
	return &d.overdue
}

// writeOffLocked stops counting a piece that is overdue.
func (d *device) writeOffLocked(t *transfer) {
	d.uncountLocked(t)
	d.queue.Remove(&t.request)
	*d.overdueLike(t)++
}

func (d *device) uncountLocked(t *transfer) {
	i := slices.Index(d.counted, t)
	d.counted, t.overdue = slices.Delete(d.counted, i, i+1), time.Time{}
}

// landLocked notes that t's piece has ended, and reports whether the queue was still counting it.
func (d *device) landLocked(now time.Time, t *transfer) (wasCounted bool) {
	d.bounces, t.bounce = append(d.bounces, t.bounce), bounce{}
	if !t.overdue.IsZero() {
		d.uncountLocked(t)
		return true
	}
	*d.overdueLike(t)--
	if l := t.lane(); !l.blocked() {
		for _, t := range l.parked {
			d.requeueLocked(now, t)
		}
		l.parked = slices.Delete(l.parked, 0, len(l.parked))
	}
	return false
}

// requeueLocked adds a transfer to the queue again. One that has missed its deadline
// gets as long anew, or a backlog of them would make others miss too.
func (d *device) requeueLocked(now time.Time, t *transfer) {
	if r := &t.request; !r.Deadline.IsZero() && r.Deadline.Before(now) {
		r.Deadline = now.Add(max(t.due.Sub(t.queued), 0))
	}
	d.planLocked(t)
	d.queue.Add(now, &t.request)
}
