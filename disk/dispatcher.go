package disk

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/goirs/go-irs/internal/platform"
)

// submitBatch is the most reads in one submission. The kernel holds them back until it
// has prepared the last, and the device should not idle for long meanwhile.
const submitBatch = 8

// The dispatcher is a device's own thread. It keeps tasks' direct reads in flight with
// asynchronous I/O, and asks the queue again when time alone has changed its answer.
// It makes no call that a stuck file system can block.
//
// While reads are in flight it waits for those, and a new request waits with it. So the
// busier the device is, the larger the batches are, and starting a read wakes no thread.
type dispatcher struct {
	// Guarded by the device's mutex.
	sleeper
	lane  lane
	alarm time.Time // when it will wake by itself, if it is asleep

	// The thread's own, once aio is set.
	aio    *aio
	slots  [maxDepth]slot
	free   []int // slots; the last is used first, so few bounce buffers grow
	taken  []int // to be submitted
	landed []int // ended or refused
	ends   []ending
}

// A slot holds a read in flight.
type slot struct {
	t       *transfer
	read    directRead
	bounce  bounce
	noWait  bool // it was to fail rather than block
	refused bool // a blocking call has to serve it
}

func (d *device) startDispatcher() {
	d.dispatcher.thread = platform.Start(d.threads, d.dispatch)
}

// useAIO prepares for asynchronous reads, or says why there are none.
func (d *device) useAIO() error {
	d.openAIO.Do(func() {
		a, err := newAIO()
		if err != nil {
			d.noAIO = fmt.Errorf("asynchronous I/O is refused, so %d threads make the reads: %w", reservedThreads, err)
			return
		}
		p := &d.dispatcher
		const each = minPiece + 2*commonBlock
		memory, free := make([]byte, maxDepth*each), make([]int, maxDepth)
		d.mu.Lock()
		defer d.mu.Unlock()
		for i := range p.slots {
			p.slots[i].bounce.memory, free[i] = memory[i*each:][:each], i
		}
		p.aio, p.free = a, free
	})
	return d.noAIO
}

// stop ends the dispatcher, once no request is left.
func (d *device) stop() {
	p := &d.dispatcher
	d.mu.Lock()
	p.lane.stopped = true
	d.mu.Unlock()
	p.bell.Signal()
	p.thread.Wait()
	if p.aio != nil {
		p.aio.close()
	}
}

// callLocked has the dispatcher look at the queue soon.
func (p *dispatcher) callLocked(now time.Time) {
	if p.asleep {
		p.wake(now)
	}
}

// remindLocked has it look by the given time, unless that is zero.
func (p *dispatcher) remindLocked(now, at time.Time) {
	if !at.IsZero() && (p.alarm.IsZero() || at.Before(p.alarm)) {
		p.callLocked(now)
	}
}

func (d *device) dispatch(thread *platform.Thread) {
	p := &d.dispatcher
	p.taken, p.landed, p.ends = make([]int, 0, maxDepth), make([]int, 0, maxDepth), make([]ending, 0, maxDepth)
	complete := p.complete
	for {
		flying, retry, stopped := d.exchange(thread.Renew())
		switch {
		case len(p.taken)+len(p.ends) > 0:
			p.submit(complete) // first, so that the device works while Done runs
			for i, end := range p.ends {
				if end.announce(); i%16 == 15 {
					thread.Renew()
				}
			}
			p.ends = slices.Delete(p.ends, 0, len(p.ends))
		case flying > 0:
			// The timeout keeps a read that is stuck from holding up new ones.
			timeout := d.model.Load().window
			if !retry.IsZero() {
				timeout = min(timeout, time.Until(retry))
			}
			p.aio.reap(timeout, complete)
		case stopped:
			return
		case retry.IsZero():
			p.bell.Wait()
		default:
			p.bell.WaitUntil(retry)
		}
	}
}

// exchange gives the queue the reads that have landed, and takes those that may start.
// If there is nothing to do or to wait for, it marks the dispatcher as asleep.
func (d *device) exchange(cpu time.Duration) (flying int, retry time.Time, stopped bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	p, now := &d.dispatcher, time.Now() // under the lock, so that no request is newer
	d.wokeLocked(now, &p.sleeper)
	d.landReadsLocked(now, cpu)
	d.dispatchLocked(now)

	n := min(len(p.lane.ready), len(p.free))
	for i, t := range p.lane.ready[:n] {
		slot := p.free[len(p.free)-1]
		p.slots[slot].t, p.free, p.taken = t, p.free[:len(p.free)-1], append(p.taken, slot)
		d.beginLocked(now.Add(time.Duration(i)), t) // a nanosecond apart, to show the order
	}
	p.lane.ready = slices.Delete(p.lane.ready, 0, n)

	if p.aio != nil {
		flying = maxDepth - len(p.free)
	}
	p.asleep, p.alarm = flying+len(p.ends) == 0, d.retry
	if p.asleep && !d.retry.IsZero() {
		p.cpu = cpu // keeping time is not the cost of a read
	}
	return flying, d.retry, p.lane.stopped
}

func (d *device) landReadsLocked(now time.Time, cpu time.Duration) {
	p := &d.dispatcher
	if len(p.landed) == 0 {
		return
	}
	var typical time.Duration
	for _, i := range p.landed {
		s := &p.slots[i]
		t := s.t
		if typical += t.piece.typicalCPU(); s.refused {
			d.handOverLocked(now, t)
		} else if end := d.proceedLocked(now, t); end.file != nil {
			p.ends = append(p.ends, end)
		}
		*s = slot{bounce: s.bounce}
	}
	d.chargeLocked(&p.sleeper, cpu, opRead, len(p.landed), typical)
	p.free, p.landed = append(p.free, p.landed...), p.landed[:0]
}

// handOverLocked has a pool serve a read that could not be made without blocking.
func (d *device) handOverLocked(now time.Time, t *transfer) {
	d.estimator.end(now, t.stamp)
	l := t.threadLane()
	if t.overdue {
		l.overdue++
		t.lane.overdue--
		d.resumeLocked(now, t.lane)
	}
	if d.giveLocked(now, l, t); t.canceled {
		t.canceled = false
		if end := d.abortLocked(now, t); end.file != nil {
			d.dispatcher.ends = append(d.dispatcher.ends, end)
		}
	}
}

func (p *dispatcher) submit(complete func(slot, n int, err error)) {
	for batch := range slices.Chunk(p.taken, submitBatch) {
		for _, i := range batch {
			s := &p.slots[i]
			t, f := s.t, s.t.file
			into, err := t.beginRead()
			if err != nil {
				t.conclude(err)
				p.landed = append(p.landed, i)
				continue
			}
			s.read, s.noWait = f.directRead(into, t.off, &s.bounce), !f.mayWait.Load()
			p.aio.add(i, f.directFD, s.read.sectors, s.read.off, s.noWait)
		}
		p.aio.submit(complete)
	}
	p.taken = p.taken[:0]
}

// complete follows a read. After any error a pool tries it again, and deals with that.
func (p *dispatcher) complete(slot, n int, err error) {
	s := &p.slots[slot]
	p.landed = append(p.landed, slot)
	if s.refused = err != nil; s.refused {
		s.t.file.refusedAsync(err, s.noWait)
		return
	}
	s.t.conclude(s.t.endRead(len(s.read.into), s.read.deliver(n)))
}

// refusedAsync learns from an asynchronous read that failed with err.
func (f *File) refusedAsync(err error, noWait bool) {
	// Some file systems, such as overlayfs, cannot promise not to block. That is only
	// a risk to other file systems, so it is taken if the device has none.
	unsupported := errors.Is(err, errors.ErrUnsupported)
	if unsupported && noWait && !f.id.shared {
		f.mayWait.Store(true)
		return
	}
	if unsupported || errors.Is(err, os.ErrPermission) {
		f.async.Store(false)
		f.degrade(fmt.Errorf("asynchronous I/O is refused for this file, so threads make the reads: %w", err))
	}
}
