package disk

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"time"

	"github.com/goirs/go-irs/sched"
)

// maxSize is the most bytes that a task may reserve per request.
const maxSize = 1 << 30

// Reader returns a task that fills each request's Data from the file, and costs
// what size bytes do, at most 1 GiB.
//
// Like read(2), it uses and advances the offset of the *os.File. Any goroutine may
// Seek at any time, and the next request to begin reads from there.
//
// The request that reaches the end of the file returns io.EOF with its bytes. With
// loop it goes on from the start instead, and only an empty file gives io.EOF.
func (f *File) Reader(size int, loop bool) (sched.Task, error) {
	return f.newTask(&task{transfer: transfer{op: opRead, loop: loop}}, size)
}

// Follower returns a task that reads a growing file, as tail -f does. It is like a
// Reader, but each request takes what is there, even nothing, and none returns
// io.EOF.
func (f *File) Follower(size int) (sched.Task, error) {
	return f.newTask(&task{transfer: transfer{op: opRead}, follows: true}, size)
}

// Writer returns a task that writes each request's Data to the file, and costs
// what size bytes do, at most 1 GiB.
//
// Like write(2), it uses and advances the offset of the *os.File, or appends if
// that has O_APPEND. What a request reports as written survives the death of
// the process, and with sync a loss of power.
//
// With the zero Profile, the first Writer on a device times some writes to scratch files
// that have no name, and the first with sync some syncs. It waits a second at most for
// each. If it cannot measure, the cost is a guess, and [File.Fallback] says so.
func (f *File) Writer(size int, sync bool) (sched.Task, error) {
	return f.newTask(&task{transfer: transfer{op: opWrite, sync: sync}}, size)
}

// A task is a transfer that is used again in each period.
type task struct {
	transfer
	reserved time.Duration // on the device, for one request
	cpu      time.Duration // typical, for one request
	follows  bool
}

func (f *File) newTask(t *task, size int) (sched.Task, error) {
	if size <= 0 || size > maxSize {
		return nil, f.fail(t.op, fmt.Errorf("size %d: give from 1 to %d bytes per request: %w", size, maxSize, fs.ErrInvalid))
	}
	if err := f.permits(t.op); err != nil {
		return nil, err
	}
	if !f.retain() {
		return nil, f.fail(t.op, errFileClosed)
	}
	defer f.release()
	var err error
	if t.off, err = f.medium.seek(0, io.SeekCurrent); err != nil {
		return nil, f.fail(t.op, err)
	}
	if t.op == opWrite {
		f.measureWrites(t.sync)
	}
	// A follower often finds the last block in the page cache, and has to wait for it.
	if t.op == opRead && f.readAsync() && !t.follows {
		f.volume.addThreads(t.op, 0)
	} else {
		f.volume.addThreads(t.op, 1)
	}
	t.file = f
	t.aim()
	f.dev.enroll(&t.transfer)
	t.reserved = t.cost(size) + t.wrapping(size)
	t.cpu = typicalCPU(t.op, size, t.unaligned(size)) + time.Duration((size-1)/t.pieceSize())*typicalCPU(t.op, 0, false)
	if t.sync {
		t.cpu += typicalCPU(opSync, 0, false)
	}
	return t, nil
}

// readAsync has the dispatcher make the reads of f's tasks, and reports whether it can.
func (f *File) readAsync() bool {
	if !f.direct() || f.directFD < 0 || f.dev.virtual {
		return false
	}
	f.chooseAsync.Do(func() {
		err := f.dev.useAIO()
		if f.async.Store(err == nil); err != nil {
			f.degrade(err)
		}
	})
	return f.async.Load()
}

// wrapping is what a looping request of n bytes adds for its jump to the start.
func (t *task) wrapping(n int) time.Duration {
	if !t.loop {
		return 0
	}
	jump := t.costs[opRead].cost(t.file.sector)
	// A measured device has headroom/reservable = 2 times what is reserved, which is
	// enough for all streams to jump at once. So each pays only as often as it does.
	if m := t.file.dev.model.Load(); m.timed[opRead] && !m.seeks() {
		if size, err := t.file.medium.size(); err == nil && size > int64(n) {
			return scale(jump, float64(n)/float64(size))
		}
	}
	return jump
}

func (t *task) Resource() sched.Resource { return t.file.dev }
func (t *task) Cost() time.Duration      { return t.reserved }
func (t *task) Start(r sched.Request)    { t.file.dev.start(&t.transfer, r) }
func (t *task) Cancel()                  { t.file.dev.cancel(&t.transfer) }

// CPUCost is the CPU time of one request on the device's threads, as measured so far.
func (t *task) CPUCost() time.Duration {
	d := t.file.dev
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.estimator.cpuTime(t.op, t.cpu)
}

func (t *task) Finish() sched.Result {
	if t.follows && errors.Is(t.err, io.EOF) {
		t.err = nil
	}
	return sched.Result{N: t.n, Err: t.err, Began: t.began, Used: t.used}
}
