package disk

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/sched"
)

// A File is a regular file or a block device whose I/O is scheduled. It is safe for
// concurrent use. Errors from the kernel come as an *fs.PathError that wraps the errno.
type File struct {
	name   string
	owner  *Scheduler
	dev    *device
	volume *volume
	medium medium
	traits
	id    identity
	holes bool // it has parts that are read without the device

	buffered atomic.Pointer[error] // why it uses the page cache
	degraded atomic.Pointer[error] // what else falls short

	chooseAsync sync.Once
	async       atomic.Bool // the dispatcher makes its tasks' reads
	mayWait     atomic.Bool // and cannot ask the kernel not to block

	// The descriptors stay open while they have users: each request, and the File
	// itself until Close.
	users    atomic.Int64
	closed   atomic.Bool   // set under dev.mu
	released chan struct{} // closed after the descriptors
	closeErr error

	// Guarded by dev.mu.
	syncs   bool // it has a Writer that syncs
	pending []*transfer
}

var (
	errNotReadable = fmt.Errorf("the file is not open for reading: open it with O_RDONLY or O_RDWR: %w", fs.ErrInvalid)
	errNotWritable = fmt.Errorf("the file is not open for writing: open it with O_WRONLY or O_RDWR: %w", fs.ErrInvalid)
	errAppending   = fmt.Errorf("a file with O_APPEND cannot be written at an offset: use Writer, or open it without: %w", fs.ErrInvalid)
	errOffset      = fmt.Errorf("the offset is negative or too large: %w", fs.ErrInvalid)
	errFileClosed  = fmt.Errorf("the file is %w", sched.ErrClosed)
	errBubble      = fmt.Errorf("the scheduler was made outside this synctest bubble: make one inside: %w", fs.ErrInvalid)
)

// Fallback returns nil while the file is scheduled in the best way, and otherwise says
// what falls short and why. Requests are ordered and exact in each case.
//
//   - Its data goes through the page cache, because O_DIRECT is refused, perhaps only at
//     the first transfer. The kernel's read-ahead then uses the device unscheduled.
//   - Its reads take a thread each, because asynchronous I/O is refused.
//   - The cost of its Writer is a guess, because writes could not be measured.
func (f *File) Fallback() error {
	switch buffered, degraded := f.buffered.Load(), f.degraded.Load(); {
	case buffered != nil && degraded != nil:
		return fmt.Errorf("%w; %w", *buffered, *degraded)
	case buffered != nil:
		return *buffered
	case degraded != nil:
		return *degraded
	}
	return nil
}

func (f *File) fallBack(why error) { f.buffered.CompareAndSwap(nil, &why) }
func (f *File) degrade(why error)  { f.degraded.CompareAndSwap(nil, &why) }

func (f *File) direct() bool { return f.buffered.Load() == nil }

func (f *File) fail(o op, err error) error {
	return &fs.PathError{Op: o.String(), Path: f.name, Err: err}
}

// permits reports why the file cannot be used for o.
func (f *File) permits(o op) error {
	switch {
	case o == opRead && !f.readable:
		return f.fail(o, errNotReadable)
	case o == opWrite && !f.writable:
		return f.fail(o, errNotWritable)
	case !f.dev.virtual && platform.Virtual():
		return f.fail(o, errBubble)
	}
	return nil
}

// ReadAt implements [io.ReaderAt] as best-effort I/O: it takes the time that
// requests with a deadline leave, and a small share even if they leave none.
// Data lands in p without a copy if p and off are aligned to the device's
// sectors, for which 4096 bytes nearly always do.
func (f *File) ReadAt(p []byte, off int64) (int, error) { return f.bestEffort(opRead, p, off) }

// WriteAt implements [io.WriterAt] as best-effort I/O, like [File.ReadAt]. It
// refuses a file opened with O_APPEND.
func (f *File) WriteAt(p []byte, off int64) (int, error) {
	if f.appending {
		return 0, f.fail(opWrite, errAppending)
	}
	return f.bestEffort(opWrite, p, off)
}

func (f *File) bestEffort(o op, p []byte, off int64) (int, error) {
	if err := f.permits(o); err != nil {
		return 0, err
	}
	if off < 0 || off > math.MaxInt64-2*guessSpan-int64(len(p)) {
		return 0, f.fail(o, errOffset)
	}
	t := f.dev.callers.get(f, o, p, off)
	defer f.dev.callers.put(t)
	f.dev.serveCaller(t)
	if errors.Is(t.err, sched.ErrCanceled) {
		return t.n, f.fail(o, errFileClosed)
	}
	if t.n == len(p) && errors.Is(t.err, io.EOF) {
		return t.n, nil
	}
	return t.n, t.err
}

// fileTimeout is how long File.Close waits, and how long a system call must have lasted
// for it to count as stuck.
const fileTimeout = 250 * time.Millisecond

// Close cancels the file's requests and gives up its descriptors. It returns within
// 250 ms, and closing again does nothing.
//
// Close does not wait for a transfer that the kernel already has. That request ends,
// and the descriptors close, when the transfer does. If the kernel has had it for 250 ms,
// as on a frozen file system, Close says so with an error that matches
// [os.ErrDeadlineExceeded].
func (f *File) Close() error {
	if !f.shut() {
		return nil
	}
	if f.users.Load() > 0 {
		if what, since := f.blocker(); time.Since(since) >= fileTimeout {
			return f.leftBehind(what, since)
		}
		return nil
	}
	_, since := f.blocker()
	timeout := time.NewTimer(time.Until(since.Add(fileTimeout)))
	defer timeout.Stop()
	select {
	case <-f.released:
		return f.closeErr
	case <-timeout.C:
		if what, since := f.blocker(); time.Since(since) >= fileTimeout/2 {
			return f.leftBehind(what, since)
		}
		return nil // the process is short of CPU time, and will get to it
	}
}

// shut is Close without the wait. It reports whether the file was open.
func (f *File) shut() bool {
	ended, wasOpen := f.dev.closeFile(f)
	for _, end := range ended {
		end.announce()
	}
	if wasOpen {
		f.release()
	}
	return wasOpen
}

// blocker returns what has kept the descriptors of a closed file open for the longest,
// and since when. The time is now if nothing has.
func (f *File) blocker() (what string, since time.Time) {
	what, since = "transfer", time.Now()
	note := func(name string, at time.Time) {
		if at.Before(since) {
			what, since = name, at
		}
	}
	if at := f.volume.closingSince.Load(); at != nil && f.users.Load() == 0 {
		note("close", *at)
	}
	if at, ok := f.volume.probingSince(f); ok {
		note("measurement of the disk", at)
	}
	f.dev.mu.Lock()
	defer f.dev.mu.Unlock()
	for _, t := range f.pending {
		if t.phase == running || t.phase == ready {
			note(t.piece.op.String(), t.picked)
		}
	}
	return what, since
}

func (f *File) leftBehind(what string, since time.Time) error {
	return &fs.PathError{Op: "close", Path: f.name, Err: fmt.Errorf(
		"a %s has not returned for %v, and keeps its thread and descriptors until it does: see whether the file system is frozen or %s is failing: %w",
		what, time.Since(since).Round(time.Millisecond), f.dev.name, os.ErrDeadlineExceeded)}
}

// retain keeps the descriptors open until release. It fails if the file is closed.
func (f *File) retain() bool {
	for {
		n := f.users.Load()
		if n == 0 || f.closed.Load() {
			return false
		}
		if f.users.CompareAndSwap(n, n+1) {
			return true
		}
	}
}

// release never blocks, though closing a descriptor can.
func (f *File) release() {
	if f.users.Add(-1) > 0 {
		return
	}
	go func() {
		if err := f.volume.closeMedium(f.medium); err != nil {
			f.closeErr = &fs.PathError{Op: "close", Path: f.name, Err: err}
		}
		close(f.released)
		f.owner.forget(f)
	}()
}
