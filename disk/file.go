package disk

import (
	"fmt"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/ioloop"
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

	// The descriptors stay open while they have users: each request, and the File
	// itself until Close.
	users    atomic.Int64
	closed   atomic.Bool   // set under dev.mu
	released chan struct{} // closed after the descriptors
	closeErr error

	mu      sync.Mutex
	writers []*writer
	frees   []func() // of its rings' memory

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
//   - Its Writer's write-back cannot be awaited, as on overlayfs.
//   - The cost of its Writer is a guess, because writes could not be measured.
func (f *File) Fallback() error {
	buffered, degraded := f.buffered.Load(), f.degraded.Load()
	switch {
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
	case !f.owner.virtual && platform.Virtual():
		return f.fail(o, errBubble)
	}
	return nil
}

// fileTimeout is how long File.Close waits, and how long a system call must have lasted
// for it to count as stuck.
const fileTimeout = 250 * time.Millisecond

// Close cancels the file's requests and gives up its descriptors. It returns within
// 250 ms, and closing again does nothing.
//
// Close does not wait for a request that the kernel already has. That ends,
// and the descriptors close, when the transfer does. If the kernel has had it for 250 ms,
// as on a frozen file system, Close says so with an error that matches
// [os.ErrDeadlineExceeded].
func (f *File) Close() error {
	began, wasOpen := time.Now(), f.shut()
	if !wasOpen {
		return nil
	}
	b := f.blocker()
	if !b.request && ioloop.Await(f.released, time.Until(sooner(b.since, began).Add(fileTimeout))) {
		return f.closeErr
	}
	if b = f.blocker(); time.Since(b.since) >= fileTimeout {
		return f.leftBehind(b)
	}
	return nil // it has only just begun, or the process is short of CPU time
}

// shut is Close without the wait. It reports whether the file was open.
func (f *File) shut() bool {
	ended, wasOpen := f.dev.closeFile(f)
	for _, end := range ended {
		end.announce()
	}
	if wasOpen {
		for _, w := range f.allWriters() {
			w.Cancel()
		}
		f.release()
	}
	return wasOpen
}

func (f *File) allWriters() []*writer {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.writers
}

// A blocker is a call that keeps the descriptors of a closed file open.
type blocker struct {
	what    string
	since   time.Time
	request bool // somebody waits for it, or for another
}

// blocker returns the one that has lasted longest. Its time is now if there is none.
func (f *File) blocker() blocker {
	b := blocker{what: "transfer", since: time.Now()}
	note := func(what string, since time.Time, request bool) {
		b.request = b.request || request
		if since.Before(b.since) {
			b.what, b.since = what, since
		}
	}
	if since, running := f.volume.closeCall.since(); running && f.users.Load() == 0 {
		note("close", since, false)
	}
	if since, running := f.volume.probingSince(f); running {
		note("measurement of the disk", since, true)
	}
	for _, w := range f.allWriters() {
		if since, running := w.current.call.since(); running {
			note("write", since, true)
		}
	}
	f.dev.mu.Lock()
	defer f.dev.mu.Unlock()
	for _, t := range f.pending {
		if t.phase == running {
			note(t.piece.op.String(), t.stamp.at, !t.background)
		}
	}
	return b
}

func (f *File) leftBehind(b blocker) error {
	return &fs.PathError{Op: "close", Path: f.name, Err: fmt.Errorf(
		"a %s has not returned for %v, and keeps its thread and descriptors until it does: see whether the file system is frozen or %s is failing: %w",
		b.what, time.Since(b.since).Round(time.Millisecond), f.dev.name, os.ErrDeadlineExceeded)}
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
		for _, free := range f.frees {
			free()
		}
		if err := f.volume.closeMedium(f.medium); err != nil {
			f.closeErr = &fs.PathError{Op: "close", Path: f.name, Err: err}
		}
		close(f.released)
		f.owner.forget(f)
	}()
}
