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
// Like read(2), it uses and advances the offset of the *os.File, so a Seek
// between requests moves it. The request that reaches the end of the file
// returns io.EOF with its bytes. With loop it goes on from the start instead,
// and only an empty file gives io.EOF.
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
func (f *File) Writer(size int, sync bool) (sched.Task, error) {
	return f.newTask(&task{transfer: transfer{op: opWrite, sync: sync}}, size)
}

// A task is a transfer that is used again in each period.
type task struct {
	transfer
	cost    time.Duration
	follows bool
}

func (f *File) newTask(t *task, size int) (sched.Task, error) {
	if size <= 0 || size > maxSize {
		return nil, f.fail(t.op, fmt.Errorf("size %d: give from 1 to %d bytes per request: %w", size, maxSize, fs.ErrInvalid))
	}
	if err := f.permits(t.op); err != nil {
		return nil, err
	}
	t.file = f
	if !f.dev.hold(&t.transfer) {
		return nil, f.fail(t.op, errFileClosed)
	}
	off, err := f.medium.seek(0, io.SeekCurrent)
	t.off = off
	t.aim()
	f.dev.letGo(&t.transfer)
	if err != nil {
		return nil, f.fail(t.op, err)
	}
	t.cost = t.price(size)
	return t, nil
}

func (t *task) Resource() sched.Resource { return t.file.dev }
func (t *task) Cost() time.Duration      { return t.cost }
func (t *task) Start(r sched.Request)    { t.file.dev.start(&t.transfer, r) }
func (t *task) Cancel()                  { t.file.dev.cancel(&t.transfer) }

func (t *task) Finish() sched.Result {
	if t.follows && errors.Is(t.err, io.EOF) {
		t.err = nil
	}
	return sched.Result{N: t.n, Err: t.err, Began: t.began, Used: t.used}
}
