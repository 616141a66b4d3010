package disk

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/sched"
)

// callers is a device's state for ReadAt and WriteAt. Those make their system calls on
// the calling goroutine. That saves two thread switches, and keeps bulk work off
// threads that outrank every compute task.
type callers struct {
	// While the queue has nothing to order, a short read bypasses it and takes no
	// lock. The queue's window still bounds what is in flight.
	room    atomic.Int64 // for such reads; zero while the bypass is closed
	outside atomic.Int64 // the cost of those in flight
	ended   atomic.Int64 // how many have ended

	// Guarded by the device's mutex: ended, and when it was first seen at that.
	seen   int64
	seenAt time.Time

	lobby sync.Mutex // taken before the device's mutex
	idle  sync.Pool  // of *caller
}

type caller struct {
	transfer
	bounce bounce
}

func (c *callers) get(f *File, o op, p []byte, off int64) *caller {
	t, ok := c.idle.Get().(*caller)
	if !ok {
		t = &caller{transfer: transfer{kind: callerTransfer, turn: make(chan struct{}, 1)}}
	}
	if t.file != f {
		t.file, t.extent = f, extent{}
	}
	t.op, t.off, t.progress = o, off, progress{data: p}
	return t
}

func (c *callers) put(t *caller) {
	t.data = nil
	c.idle.Put(t)
}

// closeBypassLocked returns the cost of the reads that have bypassed the queue, and when
// they are overdue and stop counting. Each of them will find the bypass closed when it
// ends, unless it is opened again, and dispatch.
func (c *callers) closeBypassLocked(now time.Time, timeout time.Duration) (outside time.Duration, due time.Time) {
	c.room.Store(0)
	outside = time.Duration(c.outside.Load())
	if ended := c.ended.Load(); outside == 0 {
		c.seenAt = time.Time{}
	} else if ended != c.seen || c.seenAt.IsZero() {
		c.seen, c.seenAt = ended, now
	}
	if due = c.seenAt.Add(timeout); outside == 0 || !now.Before(due) {
		return 0, time.Time{}
	}
	return outside, due
}

// serveCaller runs a best-effort transfer, each piece when the queue gives it a turn.
func (d *device) serveCaller(t *caller) {
	m := d.model.Load()
	if t.costs = m.costs; d.bypass(t, m) {
		return
	}
	end := d.admitCaller(&t.transfer, m.seeks())
	for end.file == nil && !t.finished {
		<-t.turn
		end = d.takeTurn(t)
	}
	end.announce()
}

// bypass reads at once if it may, and reports whether that has finished the transfer.
func (d *device) bypass(t *caller, m *model) (finished bool) {
	c := &d.callers
	if t.op != opRead || len(t.data) == 0 || len(t.data) > t.pieceSize() || c.room.Load() == 0 || !t.file.retain() {
		return false
	}
	defer t.file.release()
	t.piece = t.nextPiece()
	cost := int64(max(t.piece.charge, m.window/time.Duration(m.Depth)))
	if c.outside.Add(cost) <= c.room.Load() {
		t.step(&t.bounce)
		c.ended.Add(1)
	}
	if c.outside.Add(-cost); t.finished && c.room.Load() == 0 {
		now := time.Now()
		d.lockAsCaller()
		d.dispatchLocked(now)
		d.unlockAsCaller()
	}
	return t.finished
}

// admitCaller queues t, unless it ends before it begins.
func (d *device) admitCaller(t *transfer, seeks bool) ending {
	d.lockAsCaller()
	defer d.unlockAsCaller()
	if !d.attachLocked(t) {
		t.err, t.finished = sched.ErrCanceled, true
		d.dispatchLocked(time.Now()) // for the room that an attempt to bypass has held
		return ending{}
	}
	if len(t.data) == 0 {
		return d.detachLocked(t)
	}
	// Finding the position takes a system call, which is wasted if there is no
	// head to move and nothing to be sorted against.
	if seeks || d.queue.Len() > 0 {
		d.unlockAsCaller()
		t.aim()
		d.lockAsCaller()
	}
	now := time.Now()
	defer d.dispatchLocked(now)
	if t.canceled {
		return d.withdrawLocked(now, t)
	}
	d.planLocked(t)
	d.queue.Add(now, &t.request)
	return ending{}
}

func (d *device) takeTurn(t *caller) ending {
	withdrawn := t.phase == held // only its own goroutine changes the phase from here on
	if !withdrawn {
		t.step(&t.bounce)
	}
	now := time.Now()
	d.lockAsCaller()
	defer d.unlockAsCaller()
	defer d.dispatchLocked(now)
	if withdrawn {
		return d.withdrawLocked(now, &t.transfer)
	}
	return d.proceedLocked(now, &t.transfer)
}

// lockAsCaller lets one caller at a time contend for the device's mutex. That
// mutex passes straight to a sleeping waiter, so a crowd of normal threads
// would form a convoy on it, with real-time threads waiting among them.
func (d *device) lockAsCaller() {
	// A goroutine that parks here is woken onto the processor of one that is about
	// to block in a read, and may stay there long. So it first tries for as long as
	// a holder on another core needs.
	const tries = 5000
	for try := 0; !d.callers.lobby.TryLock(); try++ {
		if try == tries {
			d.callers.lobby.Lock()
			break
		}
	}
	d.mu.Lock()
}

func (d *device) unlockAsCaller() {
	d.mu.Unlock()
	d.callers.lobby.Unlock()
}
