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

func (d *device) LeastDelay() time.Duration {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.leastDelay
}

// update changes what is known of the device.
func (d *device) update(change func(*findings)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	f := d.model.Load().findings
	change(&f)
	m := newModel(f)
	d.model.Store(m)
	d.leastDelay = m.leastDelay(d.syncing > 0)
	clear(d.estimator.device[:])
	d.queue.Configure(dsscan.Config{Depth: m.Depth, Window: m.window, UrgentWindow: m.urgentWindow, Reserved: reservable})
	d.dispatchLocked(time.Now())
}

// enroll gives a new task its costs.
func (d *device) enroll(t *transfer) {
	d.mu.Lock()
	defer d.mu.Unlock()
	m, f := d.model.Load(), t.file
	t.costs = d.estimator.revise(m.costs, m.seeks())
	if t.sync && !f.syncs && !f.closed.Load() {
		f.syncs = true
		d.syncing++
		d.leastDelay = m.leastDelay(true)
	}
}

// accountLocked notes the end of t's piece. Only a task's can show the device to be
// slow, because nothing tells how long a caller's goroutine waited for a CPU. Either
// can show it to be fast.
func (d *device) accountLocked(now time.Time, t *transfer) {
	took := d.estimator.end(now, t.stamp)
	t.used += took.used(took.cold) // waking the device counts as waiting for it
	if t.whole && t.kind == taskTransfer {
		d.estimator.observe(now, took)
	}
	if m := d.model.Load(); t.whole && t.kind != probeTransfer && !m.fixed && t.reachedDevice() {
		d.estimator.learn(t.piece, m.costs[t.piece.op], took.share)
	}
}
