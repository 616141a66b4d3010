package disk

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/dsscan"
	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/sched"
)

// A device schedules one disk. Its queue decides which pieces may start. It has no thread:
// whoever changes the queue, by adding a transfer or ending a piece, hands out what can start.
type device struct {
	name       string
	model      atomic.Pointer[model]
	leastDelay atomic.Int64
	stall      atomic.Int64 // the longest that it has lately taken over a read
	streams    atomic.Int64 // how many have been made
	cpu        cpuMeter

	callers sync.Mutex // see lock

	mu        platform.Mutex
	queue     *dsscan.Queue[*transfer]
	counted   []*transfer // what the queue has in flight
	overdue   int         // the tasks' pieces that it no longer counts
	bounces   []bounce    // for pieces in flight to borrow
	timer     *time.Timer // dispatches when time alone changes the queue's answer
	alarm     time.Time   // when it will; zero: never
	stalledAt time.Time
	syncing   int // files with a Writer that syncs
	estimator estimator
}

// newDevice measures nothing if it is fixed.
func newDevice(name string, p Profile, fixed bool) *device {
	d := &device{name: name, queue: dsscan.New[*transfer](dsscan.Config{})}
	known := findings{Profile: p, fixed: fixed}
	if p == (Profile{}) {
		known.Profile = unprobed
	}
	d.cpu.init()
	d.timer = time.AfterFunc(time.Hour, d.expire)
	d.timer.Stop()
	d.model.Store(newModel(known))
	d.update(func(*findings) {})
	return d
}

// lock takes the mutex on behalf of t. Callers of ReadAt and WriteAt contend for it one at a time.
// It passes straight to a sleeping waiter, so a crowd of normal threads would form a convoy on
// it, with real-time threads waiting among them.
func (d *device) lock(t *transfer) {
	if t.task == nil {
		lockEagerly(&d.callers)
	}
	d.mu.Lock()
}

func (d *device) unlock(t *transfer) {
	caller := t.task == nil
	d.mu.Unlock()
	if caller {
		d.callers.Unlock()
	}
}

// start queues t, and calls done when it has ended. It does neither, and reports false, if the
// file is closed.
func (d *device) start(t *transfer, due time.Time, reserved bool, done func()) bool {
	now, f := time.Now(), t.file
	d.lock(t)
	defer d.unlock(t)
	if !f.retain() {
		return false
	}
	t.canceled, t.finished, t.index = false, false, len(f.pending)
	f.pending = append(f.pending, t)
	t.done, t.queued, t.due, t.began, t.used = done, now, due, time.Time{}, 0
	switch {
	case !reserved:
		t.request.Deadline = time.Time{}
	case due.IsZero():
		t.request.Deadline = now // to the queue, zero would mean best effort
	default:
		t.request.Deadline = due
	}
	d.planLocked(t)
	d.queue.Add(now, &t.request)
	d.dispatchLocked(now)
	return true
}

// planLocked describes the next piece of t to the queue.
func (d *device) planLocked(t *transfer) {
	r := &t.request
	t.phase, t.piece = queued, t.nextPiece()
	r.Owner, r.Position, r.Cost, r.Work = t, t.extent.place(t.off), t.piece.charge, t.cost(t.left())
	if m := d.model.Load(); t.piece.op == opSync && !m.seeks() {
		// A sync mostly waits for a journal, and the device can read meanwhile.
		r.Cost = min(r.Cost, max(m.costs.longest()/syncsAtOnce, t.costs[opWrite].cost(t.piece.size)))
	}
}

// dispatchLocked hands out every piece that may start.
func (d *device) dispatchLocked(now time.Time) {
	for d.queue.Len() > 0 {
		r, retry := d.queue.Pick(now)
		if r != nil {
			d.launchLocked(now, r.Owner)
			continue
		}
		first := d.nextOverdueLocked()
		if first != nil {
			retry = sooner(retry, first.overdue)
		}
		if first == nil || now.Before(first.overdue) {
			d.remindLocked(now, retry)
			return
		}
		d.writeOffLocked(first)
	}
}

// sooner returns the earlier time, where zero means never.
func sooner(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// remindLocked has the queue asked again by the given time, unless that is zero.
func (d *device) remindLocked(now, at time.Time) {
	if !at.IsZero() && (d.alarm.IsZero() || at.Before(d.alarm)) {
		d.alarm = at
		d.timer.Reset(at.Sub(now))
	}
}

func (d *device) expire() {
	now := time.Now()
	d.mu.Lock()
	defer d.mu.Unlock()
	d.alarm = time.Time{}
	d.dispatchLocked(now)
}

// finishPiece follows a piece of t, which has taken so much CPU time. It queues the next, or ends
// the transfer.
func (d *device) finishPiece(t *transfer, cpu time.Duration) {
	if t.task != nil {
		d.cpu.add(activity(t.piece.op), t.piece.size, cpu)
	}
	t.file.volume.noteCall(&t.call, t.stamp.at, t.piece.charge+d.LeastDelay())
	now := time.Now()
	var end ending
	d.lock(t)
	d.accountLocked(now, t)
	wasCounted := d.landLocked(now, t)
	switch {
	case t.finished:
		end = d.detachLocked(t)
	case t.canceled:
		end = d.withdrawLocked(t)
	case wasCounted:
		d.planLocked(t)
		d.queue.Continue(now, &t.request)
	default:
		d.requeueLocked(now, t)
	}
	d.dispatchLocked(now)
	d.unlock(t)
	end.announce()
}

// An ending is what remains to do for a transfer once the mutex is released. The zero
// ending is that of one which goes on.
type ending struct {
	t    *transfer
	done func()
}

func (e ending) announce() {
	if e.t != nil {
		e.t.settle()
		e.t.data = nil
		e.t.file.release()
		e.done()
	}
}

func (d *device) detachLocked(t *transfer) ending {
	d.queue.Remove(&t.request)
	f, last := t.file, len(t.file.pending)-1
	f.pending[t.index], f.pending[last].index = f.pending[last], t.index
	f.pending = slices.Delete(f.pending, last, last+1)
	t.phase = idle
	return ending{t, t.done}
}

// withdrawLocked ends a canceled transfer that has no piece running.
func (d *device) withdrawLocked(t *transfer) ending {
	t.err = sched.ErrCanceled
	return d.detachLocked(t)
}

// cancel ends t at once if it can, and otherwise after the running piece.
func (d *device) cancel(t *transfer) ending {
	now := time.Now()
	d.mu.Lock()
	defer d.mu.Unlock()
	defer d.dispatchLocked(now)
	return d.cancelLocked(now, t)
}

func (d *device) cancelLocked(now time.Time, t *transfer) ending {
	if t.phase == idle || t.canceled {
		return ending{}
	}
	t.canceled = true
	switch t.phase {
	case parked:
		t.lane().unpark(t)
	case running:
		withdrawn := t.pool != nil && t.pool.Withdraw(t)
		if !withdrawn {
			return ending{}
		}
		d.estimator.end(now, t.stamp)
		d.landLocked(now, t)
	}
	return d.withdrawLocked(t)
}

// closeFile cancels the transfers of f, and returns those that ended at once. It
// reports whether f was open.
func (d *device) closeFile(f *File) (ended []ending, wasOpen bool) {
	now := time.Now()
	d.mu.Lock()
	defer d.mu.Unlock()
	if f.closed.Load() {
		return nil, false
	}
	f.closed.Store(true)
	for _, t := range slices.Clone(f.pending) {
		ended = append(ended, d.cancelLocked(now, t))
	}
	if f.syncs {
		d.syncing--
		d.reviseDelayLocked()
	}
	d.dispatchLocked(now)
	return ended, true
}
