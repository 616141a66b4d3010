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

// A device schedules one disk. Its queue decides which pieces may start, and each of
// those goes to a lane, which serves it. Whoever changes the queue, by adding a
// request or ending a piece, also hands out what can start.
type device struct {
	name    string
	threads platform.Config
	virtual bool // it lives in a synctest bubble
	model   atomic.Pointer[model]
	callers callers

	openAIO sync.Once
	noAIO   error // why that failed

	mu         platform.Mutex
	queue      *dsscan.Queue[*transfer]
	counted    []*transfer // what the queue has in flight, in the order picked
	retry      time.Time   // when to dispatch again even if nothing happens; zero: never
	leastDelay time.Duration
	syncing    int // files with a Writer that syncs
	estimator  estimator
	dispatcher dispatcher
}

func startDevice(name string, p Profile, threads sched.Threads) *device {
	d := &device{
		name: name, virtual: platform.Virtual(),
		threads: platform.Config{Name: "irs-disk", Class: platform.IO, Options: platform.Options(threads)},
		queue:   dsscan.New[*transfer](dsscan.Config{}), counted: make([]*transfer, 0, 2*maxDepth),
	}
	if threads.Ordinary {
		d.threads.Class = platform.Ordinary
	}
	known := findings{Profile: p, fixed: p != Profile{} || d.virtual}
	if p == (Profile{}) {
		known.Profile = unprobed
	}
	d.model.Store(newModel(known))
	d.update(func(*findings) {})
	d.startDispatcher()
	return d
}

// attachLocked begins a request. It fails if the file is closed.
func (d *device) attachLocked(t *transfer) bool {
	f := t.file
	if !f.retain() {
		return false
	}
	t.phase, t.canceled, t.index = held, false, len(f.pending)
	f.pending = append(f.pending, t)
	return true
}

// An ending is what remains to do for a request once the mutex is released. The zero
// ending is that of a request which goes on.
type ending struct {
	file *File
	done func()
}

func (e ending) announce() {
	if e.file != nil {
		e.file.release()
	}
	if e.done != nil {
		e.done()
	}
}

func (d *device) detachLocked(t *transfer) ending {
	d.queue.Remove(&t.request)
	f, last := t.file, len(t.file.pending)-1
	f.pending[t.index], f.pending[last].index = f.pending[last], t.index
	f.pending = slices.Delete(f.pending, last, last+1)
	end := ending{f, t.done}
	t.phase, t.data, t.done = idle, nil, nil
	return end
}

// start queues a task's request.
func (d *device) start(t *transfer, r sched.Request) {
	now := time.Now()
	d.mu.Lock()
	t.progress, t.began, t.used = progress{}, time.Time{}, 0
	switch {
	case t.file.closed.Load():
		t.err = t.file.fail(t.op, errFileClosed)
	case len(r.Data) > 0 && d.attachLocked(t):
		t.data, t.done, t.request.Deadline, t.budget = r.Data, r.Done, r.Deadline, r.Deadline.Sub(now)
		if r.Unreserved {
			t.request.Deadline = time.Time{}
		} else if r.Deadline.IsZero() {
			t.request.Deadline = now // to the queue, zero would mean best effort
		}
		d.planLocked(t)
		d.queue.Add(now, &t.request)
		if t.async() {
			// The dispatcher picks, so all that is released together is sorted together.
			d.callers.room.Store(0)
			d.dispatcher.callLocked(now)
		} else {
			d.dispatchLocked(now)
		}
		d.mu.Unlock()
		return
	}
	d.mu.Unlock()
	r.Done()
}

// planLocked describes the next piece of t to the queue.
func (d *device) planLocked(t *transfer) {
	r := &t.request
	t.phase, t.piece = queued, t.nextPiece()
	r.Owner, r.Position, r.Cost, r.Work = t, t.extent.place(t.off), t.piece.charge, t.piece.charge
	if t.piece.op != opSync {
		r.Work = t.cost(len(t.rest()) + t.cached)
	} else if m := d.model.Load(); !m.seeks() {
		// A sync mostly waits for a journal, and the device can read meanwhile.
		r.Cost = min(r.Cost, m.costs.longest()/reservedThreads)
	}
}

// dispatchLocked hands out every piece that may start.
func (d *device) dispatchLocked(now time.Time) {
	timeout := overdueFactor * d.leastDelay
	outside, outsideDue := d.callers.closeBypassLocked(now, timeout)
	d.queue.SetOutside(outside)
	d.estimator.outside = outside
	for {
		r, retry := d.queue.Pick(now)
		if r != nil {
			d.launchLocked(now, r.Owner)
			continue
		}
		if d.queue.Len() > 0 && len(d.counted) > 0 {
			due := d.counted[0].picked.Add(timeout)
			if !now.Before(due) {
				d.writeOffLocked(d.counted[0])
				continue
			}
			retry = sooner(retry, due)
		}
		if d.queue.Len() > 0 {
			retry = sooner(retry, outsideDue)
		}
		d.retry = retry
		d.dispatcher.remindLocked(now, retry)
		d.callers.room.Store(int64(d.queue.Room()))
		return
	}
}

// sooner returns the earlier time, where zero means never.
func sooner(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// beginLocked notes that t's piece goes to the kernel.
func (d *device) beginLocked(now time.Time, t *transfer) {
	t.phase, t.stamp = running, d.estimator.begin(now, t.piece.charge, t.costs[t.piece.op].overlap())
	if t.began.IsZero() {
		t.began = now
	}
}

// proceedLocked follows a piece of t. It queues the next, or ends the request.
func (d *device) proceedLocked(now time.Time, t *transfer) ending {
	d.accountLocked(now, t)
	writtenOff := d.landLocked(now, t)
	switch {
	case t.finished:
		return d.detachLocked(t)
	case t.canceled:
		return d.withdrawLocked(now, t)
	case writtenOff:
		d.requeueLocked(now, t)
	default:
		d.planLocked(t)
		d.queue.Continue(now, &t.request)
	}
	return ending{}
}

func (d *device) cancel(t *transfer) {
	now := time.Now()
	d.mu.Lock()
	end := d.abortLocked(now, t)
	d.dispatchLocked(now)
	d.mu.Unlock()
	end.announce()
}

// abortLocked ends t at once if it can, and otherwise after the running piece.
func (d *device) abortLocked(now time.Time, t *transfer) ending {
	if t.phase == idle || t.canceled {
		return ending{}
	}
	switch t.canceled = true; t.phase {
	case held, running:
		return ending{}
	case parked:
		t.lane.unpark(t)
	case ready:
		t.lane.ready = without(t.lane.ready, t)
		d.landLocked(now, t)
	}
	if t.kind == callerTransfer { // it ends on its own goroutine
		d.queue.Remove(&t.request)
		t.phase = held
		t.turn <- struct{}{}
		return ending{}
	}
	return d.withdrawLocked(now, t)
}

// withdrawLocked ends a canceled transfer that has no piece running. If it has a range
// to give back, that is a system call, and left to a thread.
func (d *device) withdrawLocked(now time.Time, t *transfer) ending {
	t.err, t.finished = sched.ErrCanceled, true
	if !t.unsettled() {
		return d.detachLocked(t)
	}
	d.queue.Remove(&t.request)
	d.giveLocked(now, t.threadLane(), t)
	return ending{}
}

// closeFile cancels the requests of f, and returns those that ended at once. It
// reports whether f was open.
func (d *device) closeFile(f *File) (ended []ending, wasOpen bool) {
	now := time.Now()
	d.mu.Lock()
	defer d.mu.Unlock()
	if f.closed.Swap(true) {
		return nil, false
	}
	for _, t := range slices.Clone(f.pending) {
		ended = append(ended, d.abortLocked(now, t))
	}
	if f.syncs {
		d.syncing--
		d.leastDelay = d.model.Load().leastDelay(d.syncing > 0)
	}
	d.dispatchLocked(now)
	return ended, true
}

func without(list []*transfer, t *transfer) []*transfer {
	if i := slices.Index(list, t); i >= 0 {
		return slices.Delete(list, i, i+1)
	}
	return list
}
