package disk

import (
	"fmt"
	"io"
	"io/fs"
	"sync/atomic"
	"time"

	xfer "github.com/goirs/go-irs/internal/transfer"
	"github.com/goirs/go-irs/sched"
)

const (
	// maxSize is the most bytes that a task may reserve per request.
	maxSize = 1 << 30

	// A stream's bytes reach the device, or leave it, in batches of so many requests, up to a
	// piece. Where each costs a seek, they are larger.
	batchRequests        = 16
	seekingBatchRequests = 64
)

// A task is what a reader and a writer have in common.
type task struct {
	transfer // what a request waits for, or a writer's write-back

	own     costs
	perCall int // the bytes that are reserved for each request
	batch   int // a power of two
	stagger int // how much shorter the first batch is, so that streams which start together take turns
	turns   int // counts requests, for sampling
	period  atomic.Int64
	site    atomic.Pointer[site]

	// A stream reserves part of a batch in each request. Credit is what it has so reserved and not
	// yet used, and debt what it has used and not yet reported.
	batched      atomic.Bool
	credit, debt atomic.Int64
}

// init makes t a task of f. The caller has retained f.
func (t *task) init(f *File, size int) (err error) {
	t.file, t.task, t.perCall = f, t, size
	t.off, err = f.medium.seek(0, io.SeekCurrent)
	if err != nil {
		return f.fail(t.op, err)
	}
	t.aim()
	t.own, t.costs = f.dev.enroll(f, t.sync), &t.own
	requests := batchRequests
	if f.dev.model.Load().seeks() {
		requests = seekingBatchRequests
	}
	t.batch = min(powerOfTwo(max(requests*min(size, maxPiece), minPiece, f.block)), t.pieceSize())
	t.stagger = t.batch / batchRequests * int(f.dev.streams.Add(1)%batchRequests) &^ (f.block - 1)
	t.site.Store(f.volume.siteOn(nil))
	return nil
}

// prepare retains f, if it can have a task that moves size bytes.
func (f *File) prepare(o op, size int) error {
	if size <= 0 || size > maxSize {
		return f.fail(o, fmt.Errorf("size %d: give from 1 to %d bytes per request: %w", size, maxSize, fs.ErrInvalid))
	}
	if err := f.permits(o); err != nil {
		return err
	}
	if !f.retain() {
		return f.fail(o, errFileClosed)
	}
	return nil
}

func (t *task) Resource() sched.Resource { return t.file.dev }

// share is one request's part of what a batch takes.
func (t *task) share(ofBatch time.Duration) time.Duration {
	return scale(ofBatch, float64(t.perCall)/float64(t.batch)) + 1
}

// batchedCost is the device time of one request of a stream.
func (t *task) batchedCost() time.Duration { return t.share(t.own[t.op].cost(t.batch)) }

// piecesCPU is the CPU time in which the pool moves one request's bytes to or from the device.
func (t *task) piecesCPU() time.Duration {
	meter, moving := &t.file.dev.cpu, activity(t.op)
	if t.batched.Load() || t.perCall > t.batch {
		return t.share(meter.estimate(moving, t.batch))
	}
	return meter.estimate(moving, t.perCall)
}

// earn credits a stream with a request. What it saves up is bounded by what it can hold in memory.
func (t *task) earn(memory int) {
	if cost := t.batchedCost(); t.credit.Load() < int64(cost)*int64(memory/t.perCall+1) {
		t.credit.Add(int64(cost))
	}
}

// spend returns how much of a piece's charge the task had reserved. That is all of it, unless a
// stream has needed more or smaller pieces than its batches, as by seeking.
func (t *task) spend(charge, used time.Duration) (reserved time.Duration) {
	if !t.batched.Load() {
		return charge
	}
	reserved = min(charge, time.Duration(t.credit.Load()))
	t.credit.Add(-int64(reserved))
	t.debt.Add(int64(used))
	return reserved
}

// repay returns the device time to report for a stream's request, so that a batch does not pass
// for an overrun.
func (t *task) repay() time.Duration {
	used := min(time.Duration(t.debt.Load()), t.batchedCost())
	t.debt.Add(-int64(used))
	return used
}

// moveTo has the task's calls made on core from now on, and calls ready with its threads.
func (t *task) moveTo(core xfer.Core, ready func(*site)) {
	if t.file.retain() {
		defer t.file.release()
		s := t.file.volume.siteOn(core)
		ready(s)
		t.site.Store(s)
	}
}

// Stalled implements [xfer.Witness].
func (t *task) Stalled(since time.Time) time.Duration {
	stalled := t.file.volume.slowSince(since)
	if !t.background {
		stalled = max(stalled, t.call.overrun(since, t.file.dev.LeastDelay()))
	}
	return stalled
}
