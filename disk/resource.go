package disk

import (
	"time"

	"github.com/goirs/go-irs/internal/dsscan"
)

// Name, Capacity and LeastDelay make a device a sched.Resource.

func (d *device) Name() string { return d.name }

func (d *device) Capacity() float64 {
	now := time.Now()
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.estimator.capacity(now)
}

func (d *device) LeastDelay() time.Duration { return time.Duration(d.leastDelay.Load()) }

func (d *device) reviseDelayLocked() {
	d.leastDelay.Store(int64(d.model.Load().leastDelay(d.syncing > 0)))
}

// update changes what is known of the device.
func (d *device) update(change func(*findings)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	f := d.model.Load().findings
	change(&f)
	m := newModel(f)
	d.model.Store(m)
	d.reviseDelayLocked()
	clear(d.estimator.device[:])
	d.queue.Configure(dsscan.Config{Depth: m.Depth, Window: m.window, UrgentWindow: m.urgentWindow, Reserved: reservable})
	d.dispatchLocked(time.Now())
}

// enroll returns the costs for a new task of f.
func (d *device) enroll(f *File, syncs bool) costs {
	d.mu.Lock()
	defer d.mu.Unlock()
	if syncs && !f.syncs && !f.closed.Load() {
		f.syncs = true
		d.syncing++
		d.reviseDelayLocked()
	}
	m := d.model.Load()
	return d.estimator.revise(m.costs, m.seeks())
}

// accountLocked notes the end of t's piece. Only a task's can show the device to be
// slow, because nothing tells how long a caller's goroutine waited for a CPU. Either
// can show it to be fast.
func (d *device) accountLocked(now time.Time, t *transfer) {
	took := d.estimator.end(now, t.stamp)
	if m := d.model.Load(); t.whole && !m.fixed && t.reachedDevice() {
		d.estimator.learn(t.piece, m.costs[t.piece.op], took.share)
	}
	if t.task == nil {
		return
	}
	used := took.used(took.cold) // waking the device counts as waiting for it
	t.used += used
	reserved := t.task.spend(took.charge, used)
	d.estimator.woke(t.call.began.Sub(took.at))
	if t.whole {
		// A delay that a stream rides out is no reason to take back reservations.
		harmless := t.background && now.Before(t.due)
		d.estimator.observe(now, took, reserved, harmless)
	}
	if t.op == opRead {
		d.noteStallLocked(now, t.call.took)
	}
}

// stallMemory is how long the longest stall counts for.
const stallMemory = 10 * time.Minute

func (d *device) noteStallLocked(now time.Time, waited time.Duration) {
	if int64(waited) > d.stall.Load() || now.Sub(d.stalledAt) > stallMemory {
		d.stall.Store(int64(waited))
		d.stalledAt = now
	}
}
