package disk

import (
	"cmp"
	"errors"
	"io"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/ioloop"
	"github.com/goirs/go-irs/internal/platform"
	xfer "github.com/goirs/go-irs/internal/transfer"
	"github.com/goirs/go-irs/sched"
)

// Writer returns a task that writes each request's Data to the file, and costs
// what size bytes do, at most 1 GiB.
//
// Like write(2), it uses and advances the offset of the *os.File, or appends if
// that has O_APPEND. What a request reports as written survives the death of
// the process, and with sync a loss of power. Without sync it is in the page cache, from where it
// goes to the device in large pieces. If that fails, a later request returns the error.
//
// With the zero Profile, the first Writer on a device times some writes to scratch files
// that have no name, and the first with sync some syncs. It waits a second at most for
// each. If it cannot measure, the cost is a guess, and [File.Fallback] says so.
func (f *File) Writer(size int, sync bool) (sched.Task, error) {
	if err := f.prepare(opWrite, size); err != nil {
		return nil, err
	}
	defer f.release()
	w := new(writer)
	w.op, w.sync = opWrite, sync || f.durable
	w.background = !w.sync
	f.measureWrites(w.sync)
	if err := w.init(f, size); err != nil {
		return nil, err
	}
	if f.direct() && !f.awaitsWriteBack && !w.sync {
		f.degrade(errWriteBack)
	}
	w.current.cursor, w.current.writer = cursor{file: f, off: w.off}, w
	w.onWrittenBack, w.early = w.writtenBack, w.stagger
	w.batched.Store(!w.sync)
	w.paceBy(time.Second)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.writers = append(f.writers, w)
	return w, nil
}

var errWriteBack = errors.New("write-back is started in its turn but cannot be awaited, as on overlayfs, " +
	"so only a sync reports its errors: write to a volume, and allow sync_file_range")

const (
	// Write-back is due within writeBackTime, or the time in which the next batch fills.
	writeBackTime = time.Second

	// A request waits for write-back while maxBehind times that much is dirty.
	maxBehind = 4
)

// A writer has a pool copy each request into the page cache. That may block, but needs no turn at
// the device. The task's own transfer then writes back what is dirty: in the background once there
// is a batch of it, or at once and with a sync.
type writer struct {
	task
	current       writeRequest
	onWrittenBack func() // writtenBack, bound once

	mu       platform.Mutex
	state    writeState
	unsent   dirtyRange    // what write-back has yet to be started for
	sending  int           // the bytes for which it has
	early    int           // by how much the next batch may fall short
	failure  error         // of write-back, and not yet reported
	within   time.Duration // how soon write-back is due
	maxDirty int
}

var _ interface {
	xfer.Stream
	xfer.Placed
	xfer.Witness
	xfer.CPUCoster
} = (*writer)(nil)

type writeState uint8

const (
	noRequest writeState = iota
	copying
	awaitingDevice
)

// A dirtyRange encloses some bytes in the page cache.
type dirtyRange struct {
	from, to int64
	bytes    int
}

func (d *dirtyRange) add(from, to int64) {
	if d.bytes == 0 {
		d.from, d.to = from, to
	}
	d.from, d.to, d.bytes = min(d.from, from), max(d.to, to), d.bytes+int(to-from)
}

// take removes the bytes up to a multiple of grain. Those after it share a page with the next
// write, and would go to the device twice.
func (d *dirtyRange) take(grain int) (taken dirtyRange) {
	end := d.to &^ int64(grain-1)
	tail := int(d.to - end)
	if end <= d.from || tail >= d.bytes {
		end, tail = d.to, 0
	}
	taken, *d = dirtyRange{d.from, end, d.bytes - tail}, dirtyRange{end, d.to, tail}
	return taken
}

// A writeRequest is the copying of one request into the page cache.
type writeRequest struct {
	cursor
	writer    *writer
	deadline  time.Time
	reserved  bool
	done      func()
	pool      *ioloop.Pool
	submitted time.Time
	began     time.Time
	call      stopwatch
	copied    int // by the last call
	canceled  atomic.Bool
}

func (w *writer) Cost() time.Duration {
	if w.sync {
		return w.own[opWrite].cost(w.perCall) + w.own[opSync].cost(0)
	}
	return w.batchedCost()
}

// CPUCost is the CPU time of one request on all the threads that serve it, as measured so far.
func (w *writer) CPUCost() time.Duration {
	meter := &w.file.dev.cpu
	if w.sync && w.perCall <= w.pieceSize() {
		return meter.estimate(copyingIn, w.perCall) + meter.estimate(activity(opSync), w.perCall)
	}
	return meter.estimate(copyingIn, w.perCall) + w.piecesCPU()
}

func (w *writer) Place(core xfer.Core) {
	w.moveTo(core, func(s *site) {
		s.copies.Warm()
		if w.sync {
			s.pieces.Warm()
		}
	})
}

func (w *writer) SetPeriod(period time.Duration) error {
	w.period.Store(int64(max(period, 1)))
	w.mu.Lock()
	defer w.mu.Unlock()
	w.paceBy(period)
	return nil
}

// paceBy sets the limits of write-back for requests that come once per period.
func (w *writer) paceBy(period time.Duration) {
	period = min(max(period, 10*time.Microsecond), time.Hour)
	w.within = max(writeBackTime, period*time.Duration(w.batch/w.perCall))
	w.maxDirty = int(min(maxBehind*float64(w.perCall)*max(float64(w.within)/float64(period), 1), maxSize))
}

func (*writer) Prime() {}

func (w *writer) Buffered() (bytes, size int) {
	if w.sync {
		return 0, 0
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.unsent.bytes + w.sending, w.maxDirty
}

func (w *writer) Start(req sched.Request) {
	r, now := &w.current, time.Now()
	r.progress, r.began = progress{}, time.Time{}
	w.mu.Lock()
	open := w.file.retain()
	if open && len(req.Data) > 0 {
		r.data, r.deadline, r.reserved, r.done = req.Data, req.Deadline, !req.Unreserved, req.Done
		r.pool, r.submitted, w.state = w.site.Load().copies, now, copying
		r.canceled.Store(false)
		if w.period.Load() == 0 && !req.Deadline.IsZero() {
			w.paceBy(req.Deadline.Sub(now))
		}
		w.mu.Unlock()
		r.pool.Submit(r, r.rank())
		excuseCaller(now)
		return
	}
	w.mu.Unlock()
	if open {
		w.file.release()
	} else {
		r.err = w.file.fail(opWrite, errFileClosed)
	}
	req.Done()
}

// rank is the deadline by which r waits for a thread.
func (r *writeRequest) rank() time.Time {
	if r.reserved {
		return cmp.Or(r.deadline, r.submitted)
	}
	return time.Time{}
}

// Do copies a piece into the page cache.
func (r *writeRequest) Do() {
	r.call.start()
	defer r.call.stop()
	r.began, r.copied = sooner(r.began, r.call.began), 0
	if r.canceled.Load() {
		return
	}
	err := r.copyPiece()
	if err == nil && r.copied == 0 {
		err = io.ErrShortWrite
	}
	if err != nil {
		r.err = r.file.fail(opWrite, err)
	}
}

// copyPiece copies all of an append at once, so that no other appender comes between its bytes.
func (r *writeRequest) copyPiece() (err error) {
	f, p := r.file, r.rest()
	if f.appending {
		r.copied, r.off, err = f.medium.append(p, r.off)
		r.n += r.copied
		return err
	}
	if !r.claimed {
		err = r.claimWrite()
	}
	if err == nil {
		r.copied, err = f.medium.writeAt(p[:min(len(p), maxPiece)], r.off, false)
		r.advance(r.copied)
	}
	return err
}

// Done follows Do. It has the next piece copied, or the request await the device, or ends it.
func (r *writeRequest) Done(cpu time.Duration) {
	w, d := r.writer, r.file.dev
	w.turns++
	if w.turns%sampleEvery == 0 {
		d.cpu.add(copyingIn, r.copied, cpu)
	}
	r.file.volume.noteCall(&r.call, r.submitted, d.LeastDelay())
	w.mu.Lock()
	if r.copied > 0 {
		w.unsent.add(max(r.off-int64(r.copied), 0), max(r.off, int64(r.copied)))
	}
	if r.err == nil && r.canceled.Load() && (len(r.rest()) > 0 || w.sync) {
		r.err = sched.ErrCanceled
	}
	if r.err == nil && len(r.rest()) > 0 {
		w.mu.Unlock()
		r.pool.Submit(r, r.rank())
		return
	}
	waits := w.sendLocked()
	if waits {
		w.state = awaitingDevice
		w.mu.Unlock()
		return
	}
	w.endAndUnlock()
}

// sendLocked starts what write-back the request calls for, and reports whether it has to wait.
func (w *writer) sendLocked() (waits bool) {
	r := &w.current
	if !w.sync {
		w.earn(w.maxDirty)
		w.writeBehindLocked()
		return w.sending > 0 && w.unsent.bytes+w.sending > w.maxDirty && r.err == nil && !r.canceled.Load()
	}
	if r.err != nil {
		return false
	}
	w.writeBackLocked(w.unsent.take(1), r.deadline)
	if w.sending == 0 {
		r.err = sched.ErrCanceled // by Close
	}
	return w.sending > 0
}

// writeBehindLocked starts write-back if none is under way, and another request would make more
// than a batch.
func (w *writer) writeBehindLocked() {
	if w.sending == 0 && w.unsent.bytes > 0 && w.unsent.bytes+w.perCall+w.early > w.batch {
		w.early = 0
		w.writeBackLocked(w.unsent.take(max(w.batch/batchRequests, w.file.block)), time.Now().Add(w.within))
	}
}

func (w *writer) writeBackLocked(d dirtyRange, due time.Time) {
	w.off, w.dirtyEnd, w.dirty, w.err = d.from, d.to, d.bytes, nil
	queued := w.file.dev.start(&w.transfer, due, w.current.reserved, w.onWrittenBack)
	if queued {
		w.sending = d.bytes
	}
}

// writtenBack follows the task's transfer.
func (w *writer) writtenBack() {
	w.mu.Lock()
	w.sending = 0
	if w.sync || !errors.Is(w.err, sched.ErrCanceled) {
		w.failure = cmp.Or(w.failure, w.err)
	}
	if !w.sync {
		w.writeBehindLocked()
	}
	if w.state != awaitingDevice {
		w.mu.Unlock()
		return
	}
	w.endAndUnlock()
}

// endAndUnlock ends the request. If that has no error of its own, it reports write-back's.
func (w *writer) endAndUnlock() {
	r := &w.current
	if r.err == nil {
		r.err, w.failure = w.failure, nil
	}
	w.state = noRequest
	w.mu.Unlock()
	r.settle()
	r.data = nil
	w.file.release()
	r.done()
}

func (w *writer) Cancel() {
	r := &w.current
	var end ending
	w.mu.Lock()
	r.canceled.Store(w.state != noRequest)
	withdrawn := w.state == copying && r.pool.Withdraw(r)
	switch {
	case withdrawn:
		r.err = sched.ErrCanceled
		w.endAndUnlock()
		return
	case w.state == awaitingDevice && !w.sync: // its bytes are written
		w.endAndUnlock()
		return
	case w.state == awaitingDevice:
		end = w.file.dev.cancel(&w.transfer)
	}
	w.mu.Unlock()
	end.announce()
}

func (w *writer) Finish() sched.Result {
	r := &w.current
	result := sched.Result{N: r.n, Err: r.err, Began: r.began}
	if w.sync {
		result.Used, w.used = w.used, 0
	} else {
		result.Used = w.repay()
	}
	return result
}

// Stalled implements [xfer.Witness].
func (w *writer) Stalled(since time.Time) time.Duration {
	return max(w.task.Stalled(since), w.current.call.overrun(since, w.file.dev.LeastDelay()))
}
