package disk

import (
	"slices"
	"time"

	"github.com/goirs/go-irs/internal/platform"
)

// The most threads in a pool. Writes need threads because a write that extends a file,
// like any on a frozen file system, blocks whoever submits it, asynchronous or not.
const (
	reservedThreads   = 4
	unreservedThreads = 2
)

// A sleeper is a thread that waits for pieces. The device's mutex guards it.
type sleeper struct {
	thread   *platform.Thread
	bell     platform.Event
	asleep   bool
	calledAt time.Time     // zero unless it has been woken and has yet to look
	cpu      time.Duration // its CPU time, as far as that has been charged
}

func (s *sleeper) wake(now time.Time) {
	s.asleep, s.calledAt = false, now
	s.bell.Signal()
}

// wokeLocked notes that s is running, and reports whether it had been called.
func (d *device) wokeLocked(now time.Time, s *sleeper) (called bool) {
	if called = !s.calledAt.IsZero(); called {
		d.estimator.woke(now.Sub(s.calledAt))
	}
	s.asleep, s.calledAt = false, time.Time{}
	return called
}

// chargeLocked divides the CPU time that s has used since the last call among some
// pieces, which typically take the given time.
func (d *device) chargeLocked(s *sleeper, cpu time.Duration, o op, pieces int, typical time.Duration) {
	if platform.Native && !d.virtual { // a plain goroutine has no CPU clock
		d.estimator.cpu[o].add(pieces, cpu-s.cpu, typical)
	}
	s.cpu = cpu
}

// A worker is a thread of a pool. It makes one blocking system call at a time.
type worker struct {
	sleeper
	bounce bounce
}

// addWorker starts another thread for l, unless it has limit already, or has one and the
// process is short of threads. The caller holds the volume's mutex.
func (d *device) addWorker(l *lane, limit int) {
	if len(l.workers) >= limit {
		return
	}
	if len(l.workers) > 0 {
		if limits := platform.ReadLimits(); platform.Current().ThreadRoom(&limits) <= 0 {
			return
		}
	}
	w := new(worker)
	w.thread = platform.Start(d.threads, func(thread *platform.Thread) { d.work(l, w, thread) })
	now := time.Now()
	d.mu.Lock()
	defer d.mu.Unlock()
	l.workers = append(l.workers, w)
	l.callWorkers(now)
	d.resumeLocked(now, l)
	d.dispatchLocked(now)
}

// stopWorkers ends the threads of a lane that no file uses any more.
func (d *device) stopWorkers(l *lane) {
	d.mu.Lock()
	l.stopped = true
	d.mu.Unlock()
	for _, w := range l.workers {
		w.bell.Signal()
	}
	for _, w := range l.workers {
		w.thread.Wait()
	}
}

// callWorkers wakes a thread for each piece that is ready.
func (l *lane) callWorkers(now time.Time) {
	for _, w := range l.workers {
		if l.called < len(l.ready) && w.asleep {
			l.called++
			w.wake(now)
		}
	}
}

func (d *device) work(l *lane, w *worker, thread *platform.Thread) {
	w.cpu = thread.Renew()
	for {
		switch t, stopped := d.take(l, w); {
		case t != nil && t.finished: // withdrawn, with a range to give back
			t.settle()
			d.mu.Lock()
			end := d.detachLocked(t)
			d.mu.Unlock()
			end.announce()
		case t != nil:
			t.step(&w.bounce)
			d.finishPiece(l, w, t, thread.Renew()).announce()
		case stopped:
			return
		default:
			w.bell.Wait()
			thread.Renew()
		}
	}
}

// take returns a piece to serve, or else marks w as asleep.
func (d *device) take(l *lane, w *worker) (t *transfer, stopped bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := time.Now() // under the lock, so that no request is newer
	if d.wokeLocked(now, &w.sleeper) {
		l.called--
	}
	if w.asleep = len(l.ready) == 0; w.asleep {
		return nil, l.stopped
	}
	t = l.ready[0]
	if l.ready = slices.Delete(l.ready, 0, 1); !t.finished {
		d.beginLocked(now, t)
	}
	return t, false
}

func (d *device) finishPiece(l *lane, w *worker, t *transfer, cpu time.Duration) ending {
	now := time.Now()
	d.mu.Lock()
	defer d.mu.Unlock()
	if t.kind == probeTransfer { // one after another, they wake nobody and take half the usual time
		w.cpu = cpu
	} else {
		d.chargeLocked(&w.sleeper, cpu, t.op, 1, t.piece.typicalCPU())
	}
	end := d.proceedLocked(now, t)
	// This thread is about to look again, which saves waking another.
	l.called++
	d.dispatchLocked(now)
	l.called--
	return end
}
