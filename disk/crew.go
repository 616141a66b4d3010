package disk

import (
	"slices"
	"time"

	"github.com/goirs/go-irs/internal/rt"
	"github.com/goirs/go-irs/sched"
)

// The most threads of a device, for reserved requests and for unreserved ones.
// A thread has one blocking system call in flight, which works alike for direct
// and buffered transfers, growing files and syncs, in any sandbox.
const (
	reservedThreads = 4
	spareThreads    = 2
)

// A crew is threads that serve tasks' pieces. The device's mutex guards it.
type crew struct {
	workers []*worker
	ready   []*transfer
	called  int // workers that have been rung and have yet to look
}

type worker struct {
	thread   *rt.Thread
	bell     rt.Bell
	bounce   bounce
	asleep   bool
	calledAt time.Time // zero unless counted in crew.called
}

func newCrew(size int) crew {
	c := crew{ready: make([]*transfer, 0, maxDepth)}
	for range size {
		c.workers = append(c.workers, new(worker))
	}
	return c
}

func (d *device) startThreads(threads sched.Threads) {
	cfg := rt.Config{Name: "irs-disk", Class: rt.IO, KeepProcs: threads.KeepGOMAXPROCS}
	if threads.Ordinary {
		cfg.Class = rt.Ordinary
	}
	for _, c := range []*crew{&d.reserved, &d.spare} {
		for _, w := range c.workers {
			w.thread = rt.Start(cfg, func(thread *rt.Thread) { d.work(c, w, thread) })
		}
	}
}

// stop ends the threads, once no request is left.
func (d *device) stop() {
	d.mu.Lock()
	d.stopped = true
	d.mu.Unlock()
	for _, w := range slices.Concat(d.reserved.workers, d.spare.workers) {
		w.bell.Ring()
		w.thread.Wait()
	}
}

func (c *crew) give(t *transfer) {
	t.phase = ready
	c.ready = append(c.ready, t)
}

func (c *crew) takeBack(t *transfer) {
	if i := slices.Index(c.ready, t); i >= 0 {
		c.ready = slices.Delete(c.ready, i, i+1)
	}
}

// call wakes workers until n are on their way, or none sleeps.
func (c *crew) call(now time.Time, n int) {
	for _, w := range c.workers {
		if c.called < n && w.asleep {
			c.called++
			w.asleep, w.calledAt = false, now
			w.bell.Ring()
		}
	}
}

// rouse wakes a thread for each piece that is ready.
func (d *device) rouse(now time.Time) {
	d.reserved.call(now, len(d.reserved.ready))
	d.spare.call(now, len(d.spare.ready))
}

// setRetry has a thread ask the queue again at the given time, unless it is zero.
func (d *device) setRetry(now, retry time.Time) {
	if !retry.IsZero() && !retry.Equal(d.retry) {
		d.reserved.call(now, 1) // to set its alarm
	}
	d.retry = retry
}

func (d *device) work(c *crew, w *worker, thread *rt.Thread) {
	for {
		thread.Renew()
		t, retry, stopped := d.take(c, w)
		switch {
		case t != nil:
			for t != nil {
				t = d.serve(c, w, t)
				thread.Renew()
			}
		case stopped:
			return
		case retry.IsZero():
			w.bell.Wait()
		default:
			w.bell.WaitUntil(retry)
		}
	}
}

// take returns a piece to serve, or else marks w as asleep.
func (d *device) take(c *crew, w *worker) (t *transfer, retry time.Time, stopped bool) {
	now := time.Now()
	d.mu.Lock()
	defer d.mu.Unlock()
	w.asleep = false
	d.dispatch(now)
	if !w.calledAt.IsZero() {
		d.meter.woke(now.Sub(w.calledAt))
		w.calledAt = time.Time{}
		c.called--
	}
	t = d.pop(now, c)
	d.rouse(now)
	if w.asleep = t == nil; c == &d.reserved {
		retry = d.retry
	}
	return t, retry, d.stopped
}

func (d *device) pop(now time.Time, c *crew) *transfer {
	if len(c.ready) == 0 {
		return nil
	}
	t := c.ready[0]
	c.ready = slices.Delete(c.ready, 0, 1)
	if !t.finished {
		d.begin(now, t)
	}
	return t
}

// serve runs one piece, and returns the next if there is one to go on with.
func (d *device) serve(c *crew, w *worker, t *transfer) (next *transfer) {
	if t.finished { // withdrawn
		t.unclaim()
		d.letGo(t)
		return nil
	}
	whole := t.step(&w.bounce)

	now := time.Now()
	d.mu.Lock()
	end, ended := d.proceed(now, t, whole)
	d.dispatch(now)
	if !ended { // Done could keep a piece waiting
		next = d.pop(now, c)
	}
	d.rouse(now)
	d.mu.Unlock()
	end.announce()
	return next
}
