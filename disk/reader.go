package disk

import (
	"errors"
	"io"
	"sync/atomic"
	"time"

	xfer "github.com/goirs/go-irs/internal/transfer"
	"github.com/goirs/go-irs/sched"
)

// Reader returns a task that fills each request's Data from the file, and costs
// what size bytes do, at most 1 GiB.
//
// Like read(2), it uses and advances the offset of the *os.File. Any goroutine may
// Seek at any time, and the next request to begin reads from there.
//
// The request that reaches the end of the file returns io.EOF with its bytes. With
// loop it goes on from the start instead, and only an empty file gives io.EOF.
//
// A task that is told its period reads ahead, costs less, and keeps its deadlines while the device
// stalls. Package irs does that for every graph. For it the task has the methods
//
//	SetPeriod(time.Duration) error // before Cost; fails beyond Config.ReadAhead
//	Prime()                        // before the first Start; waits for the first bytes
func (f *File) Reader(size int, loop bool) (sched.Task, error) {
	return f.newReader(size, cursor{loop: loop})
}

// Follower returns a task that reads a growing file, as tail -f does. It is like a
// Reader, but each request takes what is there, even nothing, and none returns
// io.EOF. If the file is truncated to less than has been read, it starts over.
func (f *File) Follower(size int) (sched.Task, error) {
	return f.newReader(size, cursor{follows: true})
}

// A file that has changed within changingFor is read through the page cache, which is likely to
// have it, and which stays true to the file where a ring would not.
const changingFor = time.Second

// After maxMisses, as by seeking in every period, a stream is charged the CPU time of a read each time.
const maxMisses = 32

// A reader takes what it can of each request from its ring, on the thread that starts it. The
// rest, as after a seek, goes through the device's queue with the request's deadline.
type reader struct {
	task
	ring    ring
	alone   time.Duration // the cost of a request without a ring
	seen    version
	changed time.Time
	misses  atomic.Int32 // requests that the ring could not serve, less those that it could
}

var _ interface {
	xfer.Stream
	xfer.Placed
	xfer.Witness
	xfer.CPUCoster
} = (*reader)(nil)

func (f *File) newReader(size int, c cursor) (sched.Task, error) {
	if err := f.prepare(opRead, size); err != nil {
		return nil, err
	}
	defer f.release()
	r := new(reader)
	r.op, r.cursor, r.shared = opRead, c, true
	if err := r.init(f, size); err != nil {
		return nil, err
	}
	// Where there is no version to ask, or it is bound to change, the kernel reads ahead instead.
	r.cached = r.follows || !f.versioned && f.capacity == 0
	r.seen, _ = f.version() // a failure is for a request to report
	r.size = r.seen.size
	r.alone = r.cost(size)
	if r.loop {
		r.alone += r.costs[opRead].cost(f.sector) // the jump to the start
	}
	r.ring.init(r)
	return r, nil
}

func (r *reader) Cost() time.Duration {
	if r.batched.Load() {
		return r.batchedCost()
	}
	return r.alone
}

// CPUCost is the CPU time of one request on all the threads that serve it, as measured so far.
func (r *reader) CPUCost() time.Duration {
	meter := &r.file.dev.cpu
	switch {
	case !r.batched.Load():
		return r.piecesCPU()
	case r.misses.Load() >= maxMisses:
		return meter.estimate(activity(opRead), r.perCall) * time.Duration(1+r.perCall/r.batch)
	}
	return r.piecesCPU() + meter.estimate(copyingOut, r.perCall)
}

func (r *reader) Place(core xfer.Core) { r.moveTo(core, func(s *site) { s.pieces.Warm() }) }

func (r *reader) SetPeriod(period time.Duration) error {
	first := r.period.Swap(int64(max(period, 1))) == 0
	if first {
		return r.ring.reserve()
	}
	return nil
}

func (r *reader) Buffered() (bytes, size int) { return int(r.ring.fill.Load()), r.ring.capacity() }

func (r *reader) Prime() {
	if r.batched.Load() && r.file.retain() {
		defer r.file.release()
		_, err := r.look(time.Now())
		at, seekErr := r.file.medium.seek(0, io.SeekCurrent)
		if err == nil && seekErr == nil && !r.cached {
			r.off = at
			r.ring.prime(at)
		}
	}
}

func (r *reader) Start(req sched.Request) {
	f, now := r.file, time.Now()
	r.progress, r.began, r.used = progress{data: req.Data}, time.Time{}, 0
	if !f.retain() {
		r.data, r.err = nil, f.fail(opRead, errFileClosed)
		req.Done()
		return
	}
	r.finished = len(req.Data) == 0
	if f.versioned && !r.finished {
		r.serveFromMemory(now, !req.Unreserved)
	}
	queued := !r.finished && f.dev.start(&r.transfer, req.Deadline, !req.Unreserved, req.Done)
	excuseCaller(now)
	if queued {
		f.release()
		return
	}
	if !r.finished {
		r.err = f.fail(opRead, errFileClosed)
	}
	ending{&r.transfer, req.Done}.announce()
}

// serveFromMemory does all that needs no device. Its system calls only ask the kernel's memory.
func (r *reader) serveFromMemory(now time.Time, reserved bool) {
	expected := r.off
	size, err := r.look(now)
	if err == nil {
		err = r.claimRead(func(int64) int64 { return size })
	}
	if err != nil {
		r.conclude(opRead, err)
		return
	}
	jump := r.off - expected
	r.copyFromRing()
	if r.finished {
		r.began = now
		r.misses.Store(max(r.misses.Load()-1, 0))
	} else {
		r.misses.Store(min(r.misses.Load()+1, 2*maxMisses))
	}
	if !r.batched.Load() {
		return
	}
	r.turns++
	if r.turns%sampleEvery == 0 {
		r.file.dev.cpu.add(copyingOut, r.n, time.Since(now))
	}
	r.earn(r.ring.capacity())
	r.ring.follow(jump, r.n > 0)
	if !r.cached {
		r.ring.refill(now, r.claimEnd, reserved)
	}
}

func (r *reader) copyFromRing() {
	for !r.finished {
		p, err := r.beginRead(maxSize)
		if err == nil {
			n := r.ring.read(p, r.off)
			if n == 0 {
				return
			}
			err = r.endRead(n, false)
		}
		r.conclude(opRead, err)
	}
}

// look returns the size of the file, and empties the ring if the file has changed.
func (r *reader) look(now time.Time) (size int64, err error) {
	v, err := r.file.version()
	if v.stamp != r.seen.stamp || v.size != r.seen.size {
		r.changed = now
		r.ring.clear()
	}
	r.seen, r.cached = v, r.follows || v.recent || now.Sub(r.changed) < changingFor
	return v.size, err
}

func (r *reader) Cancel() { r.file.dev.cancel(&r.transfer).announce() }

func (r *reader) Finish() sched.Result {
	result := sched.Result{N: r.n, Err: r.err, Began: r.began, Used: r.used}
	if r.follows && errors.Is(r.err, io.EOF) {
		result.Err = nil
	}
	if r.batched.Load() {
		result.Used = r.repay()
	}
	return result
}
