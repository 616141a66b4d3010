package disk

import (
	"slices"
	"sync"
	"time"

	"github.com/goirs/go-irs/internal/dsscan"
	"github.com/goirs/go-irs/internal/rt"
	"github.com/goirs/go-irs/sched"
)

// A device is the dispatcher of one disk. It has no thread of its own for
// deciding: whoever changes the queue, by adding a request or ending a piece,
// also hands out what can start.
type device struct {
	name    string
	given   bool         // the profile came from the user, and is not revised
	bounces chan *bounce // for callers of ReadAt and WriteAt

	lobby sync.Mutex // taken before mu by those callers

	probing sync.Mutex // taken before mu
	probed  int64      // the size of the largest file probed

	mu       rt.Mutex
	queue    *dsscan.Queue[*transfer]
	retry    time.Time // when the queue wants to be asked again
	listed   tariffs   // by the profile
	prices   tariffs   // as revised by the meter, for new tasks
	depth    int
	meter    meter
	syncing  int // files with a Writer that syncs
	reserved crew
	spare    crew // serves unreserved requests, so they never hold a thread that a deadline needs
	stopped  bool
}

func startDevice(name string, p Profile, threads sched.Threads) *device {
	d := &device{
		name:    name,
		given:   p != Profile{},
		bounces: make(chan *bounce, maxDepth),
		queue:   dsscan.New[*transfer](dsscan.Config{}),
	}
	if !d.given {
		p = unprobed
	}
	d.setProfile(p)
	d.reserved, d.spare = newCrew(min(p.Depth, reservedThreads)), newCrew(min(p.Depth, spareThreads))
	d.startThreads(threads)
	return d
}

// hold keeps the descriptors of t's file open, and gives t the current prices.
// It fails if the file is closed.
func (d *device) hold(t *transfer) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.attach(t) {
		return false
	}
	t.tariffs = d.prices
	if t.sync && !t.file.syncs {
		t.file.syncs = true
		d.syncing++
	}
	return true
}

// letGo undoes hold.
func (d *device) letGo(t *transfer) {
	d.mu.Lock()
	end := d.detach(t)
	d.mu.Unlock()
	end.announce()
}

func (d *device) attach(t *transfer) bool {
	f := t.file
	if f.closed {
		return false
	}
	t.phase, t.canceled, t.index = held, false, len(f.pending)
	f.pending = append(f.pending, t)
	return true
}

// An ending is what remains to do for a request once the mutex is released.
type ending struct {
	release *File // its last request has ended, and it is closed
	done    func()
}

func (e ending) announce() {
	if e.release != nil {
		_ = e.release.release() // Close has returned, so there is nobody to tell
	}
	if e.done != nil {
		e.done()
	}
}

func (d *device) detach(t *transfer) ending {
	d.queue.Remove(&t.request)
	f, last := t.file, len(t.file.pending)-1
	f.pending[t.index], f.pending[last].index = f.pending[last], t.index
	f.pending = slices.Delete(f.pending, last, last+1)
	end := ending{done: t.done}
	if f.closed && last == 0 {
		end.release = f
	}
	t.phase, t.data, t.done = idle, nil, nil
	return end
}

// start queues a task's request.
func (d *device) start(t *transfer, r sched.Request) {
	now := time.Now()
	d.mu.Lock()
	t.progress, t.began, t.used = progress{}, time.Time{}, 0
	switch {
	case t.file.closed:
		t.err = t.file.fail(t.op, errFileClosed)
	case len(r.Data) > 0 && d.attach(t):
		t.data, t.done, t.request.Deadline = r.Data, r.Done, r.Deadline
		if r.Unreserved {
			t.request.Deadline = time.Time{}
		} else if r.Deadline.IsZero() {
			t.request.Deadline = now // to the queue, zero would mean best effort
		}
		d.enqueue(now, t)
		d.rouse(now)
		d.mu.Unlock()
		return
	}
	d.mu.Unlock()
	r.Done()
}

func (d *device) enqueue(now time.Time, t *transfer) {
	d.plan(t)
	d.queue.Add(now, &t.request)
	d.dispatch(now)
}

// plan describes the next piece of t to the queue.
func (d *device) plan(t *transfer) {
	r := &t.request
	t.phase, t.piece = queued, t.nextPiece()
	r.Owner, r.Position, r.Cost, r.Work = t, t.extent.place(t.off), t.piece.charge, t.piece.charge
	if t.piece.op != opSync {
		r.Work = t.price(len(t.rest()) + t.cached)
	} else if !d.seeks() {
		// A sync mostly waits for a journal, and the device can read meanwhile.
		r.Cost = min(r.Cost, d.prices.dearest()/reservedThreads)
	}
}

// dispatch hands out every piece that may start. Threads are woken apart from
// it, by rouse, so that one which is awake can first take its share.
func (d *device) dispatch(now time.Time) {
	for {
		r, retry := d.queue.Pick(now)
		if r == nil {
			d.setRetry(now, retry)
			return
		}
		if t := r.Owner; t.isTask() {
			d.crewOf(t).give(t)
		} else {
			d.begin(now, t)
			t.turn <- struct{}{} // never waits: a transfer has one turn at a time
		}
	}
}

func (d *device) crewOf(t *transfer) *crew {
	if t.request.Deadline.IsZero() {
		return &d.spare
	}
	return &d.reserved
}

func (d *device) begin(now time.Time, t *transfer) {
	t.phase, t.stamp = running, d.meter.begin(now, t.piece.charge)
	if t.began.IsZero() {
		t.began = now
	}
}

// proceed follows a piece of t. It queues the next, or ends the request.
func (d *device) proceed(now time.Time, t *transfer, whole bool) (end ending, ended bool) {
	d.account(now, t, whole)
	switch {
	case t.finished:
		return d.detach(t), true
	case t.canceled:
		return d.withdraw(t)
	}
	d.plan(t)
	d.queue.Continue(now, &t.request)
	return ending{}, false
}

func (d *device) cancel(t *transfer) {
	now := time.Now()
	d.mu.Lock()
	end, _ := d.abort(t)
	d.dispatch(now)
	d.rouse(now)
	d.mu.Unlock()
	end.announce()
}

// abort ends t at once if it can, and otherwise after the running piece.
func (d *device) abort(t *transfer) (end ending, ended bool) {
	if t.phase == idle || t.canceled {
		return ending{}, false
	}
	t.canceled = true
	if t.phase == held || t.phase == running {
		return ending{}, false
	}
	d.crewOf(t).takeBack(t)
	if end, ended = d.withdraw(t); !t.isTask() {
		end.done = t.wake
	}
	return end, ended
}

// withdraw ends a canceled transfer that has no piece running. If it has a range
// to give back, that is a system call, and left to a thread.
func (d *device) withdraw(t *transfer) (end ending, ended bool) {
	t.err, t.finished = sched.ErrCanceled, true
	if !t.claimed || len(t.rest()) == 0 {
		return d.detach(t), true
	}
	d.queue.Remove(&t.request)
	d.reserved.give(t)
	return ending{}, false
}

// closeFile cancels the requests of f. It returns the announcements of those
// that ended at once, and whether the descriptors are now the caller's to close.
func (d *device) closeFile(f *File) (withdrawn []func(), unused bool) {
	now := time.Now()
	d.mu.Lock()
	defer d.mu.Unlock()
	if f.closed {
		return nil, false
	}
	for _, t := range slices.Clone(f.pending) {
		if end, ended := d.abort(t); ended {
			withdrawn = append(withdrawn, end.done)
		}
	}
	if f.closed = true; f.syncs {
		d.syncing--
	}
	d.dispatch(now)
	d.rouse(now)
	return withdrawn, len(f.pending) == 0
}
