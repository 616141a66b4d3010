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
	return d.meter.capacity(now)
}

// LeastDelay is a window of best effort plus the longest reserved piece, which
// may be a sync, since that cannot be split.
func (d *device) LeastDelay() time.Duration {
	d.mu.Lock()
	defer d.mu.Unlock()
	longest := d.prices.dearest() + d.prices.merging(commonBlock)
	if d.syncing > 0 {
		longest = max(longest, d.prices[opSync].latency)
	}
	return d.prices.window(d.depth) + longest
}

func (d *device) seeks() bool { return d.depth == 1 }

func (d *device) setProfile(p Profile) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.listed, d.depth = p.tariffs(), p.Depth
	clear(d.meter.lessons[:])
	d.reprice()
}

func (d *device) reprice() {
	d.prices = d.meter.revise(d.listed, d.seeks())
	d.queue.Configure(dsscan.Config{
		Depth:        d.depth,
		Window:       d.prices.window(d.depth),
		Urgent:       min(d.depth, reservedThreads),
		UrgentWindow: d.prices.dearest(),
		Reserved:     reservable,
	})
}

// account notes the end of t's piece. Only a task's can show the device to be
// slow, because nothing tells how long a caller's goroutine waited for a CPU.
// Either can show it to be fast.
func (d *device) account(now time.Time, t *transfer, whole bool) {
	used, alone := d.meter.end(now, t.stamp)
	t.used += t.stamp.less(used, t.stamp.cold) // waking the device counts as waiting for it
	if whole && t.isTask() {
		d.meter.observe(now, t.stamp, used)
	}
	if p := t.piece; whole && alone && !d.given && t.reachedDevice() && d.meter.learn(p.op, d.listed[p.op], p.size, used) {
		d.reprice()
	}
}
