package disk

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"sync"
	"sync/atomic"

	"github.com/goirs/go-irs/sched"
)

// A File is a regular file whose I/O goes through its device's dispatcher. It
// is safe for concurrent use. Errors from the kernel come as an *fs.PathError
// that wraps the errno.
type File struct {
	name   string
	owner  *Scheduler
	dev    *device
	medium medium
	traits
	id       identity
	holes    bool // the probe found parts that are read without the device
	fallback atomic.Pointer[error]

	// Guarded by dev.mu.
	closed  bool
	syncs   bool        // it has a Writer that syncs
	pending []*transfer // the descriptors stay open until it is empty
}

var (
	errNotReadable = fmt.Errorf("the file is not open for reading: open it with O_RDONLY or O_RDWR: %w", fs.ErrInvalid)
	errNotWritable = fmt.Errorf("the file is not open for writing: open it with O_WRONLY or O_RDWR: %w", fs.ErrInvalid)
	errAppending   = fmt.Errorf("a file with O_APPEND cannot be written at an offset: use Writer, or open it without: %w", fs.ErrInvalid)
	errOffset      = fmt.Errorf("the offset is negative or too large: %w", fs.ErrInvalid)
	errFileClosed  = fmt.Errorf("the file is %w", sched.ErrClosed)
)

// Fallback returns nil while the file's data bypasses the page cache, and
// otherwise the reason why it does not. Some file systems refuse only at the
// first transfer. Requests are ordered and exact either way, but the kernel's
// read-ahead then uses the device unscheduled.
func (f *File) Fallback() error {
	if why := f.fallback.Load(); why != nil {
		return *why
	}
	return nil
}

func (f *File) fallBack(why error) { f.fallback.CompareAndSwap(nil, &why) }

func (f *File) direct() bool { return f.fallback.Load() == nil }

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

var callers = sync.Pool{New: func() any { return &transfer{turn: make(chan struct{}, 1)} }}

// bestEffort makes the system calls on the calling goroutine, each when the
// dispatcher gives it a turn. That saves two thread switches, and keeps bulk
// work off threads that outrank every compute task.
func (f *File) bestEffort(o op, p []byte, off int64) (int, error) {
	if err := f.permits(o); err != nil {
		return 0, err
	}
	if off < 0 || off > math.MaxInt64-2*guessSpan-int64(len(p)) {
		return 0, f.fail(o, errOffset)
	}
	t := callers.Get().(*transfer)
	defer callers.Put(t)
	if t.file != f {
		t.file, t.extent = f, extent{}
	}
	t.op, t.off = o, off
	f.dev.serveCaller(t, p)
	if errors.Is(t.err, sched.ErrCanceled) {
		return t.n, f.fail(o, errFileClosed)
	}
	if t.n == len(p) && errors.Is(t.err, io.EOF) {
		return t.n, nil
	}
	return t.n, t.err
}

// Close cancels the file's requests and gives up its descriptors. It does not
// wait for a transfer that the kernel already has; that request ends, and the
// descriptors close, when the transfer does. Closing again does nothing.
func (f *File) Close() error {
	withdrawn, unused := f.dev.closeFile(f)
	var err error
	if unused {
		err = f.release()
	}
	f.owner.forget(f)
	for _, done := range withdrawn {
		done()
	}
	return err
}

func (f *File) release() error {
	defer f.owner.holding.Done()
	if err := f.medium.close(); err != nil {
		return &fs.PathError{Op: "close", Path: f.name, Err: err}
	}
	return nil
}
