package disk

import (
	"errors"
	"io"
	"math"
	"sync"
	"time"

	"github.com/goirs/go-irs/sched"
)

// ReadAt implements [io.ReaderAt] as best-effort I/O: it takes the time that
// requests with a deadline leave, and a small share even if they leave none.
// Data lands in p without a copy if p and off are aligned to the device's
// sectors, for which 4096 bytes nearly always do.
func (f *File) ReadAt(p []byte, off int64) (int, error) {
	return f.bestEffort(opRead, p, off, &f.dev.model.Load().costs)
}

// WriteAt implements [io.WriterAt] as best-effort I/O, like [File.ReadAt]. It
// refuses a file opened with O_APPEND.
func (f *File) WriteAt(p []byte, off int64) (int, error) {
	if f.appending {
		return 0, f.fail(opWrite, errAppending)
	}
	return f.bestEffort(opWrite, p, off, &f.dev.model.Load().costs)
}

// bestEffort makes its system calls on the calling goroutine, each when the queue gives it a turn.
// That saves two thread switches, and keeps bulk work off threads that outrank every function.
func (f *File) bestEffort(o op, p []byte, off int64, c *costs) (int, error) {
	if err := f.permits(o); err != nil {
		return 0, err
	}
	if off < 0 || off > math.MaxInt64-2*guessSpan-int64(len(p)) {
		return 0, f.fail(o, errOffset)
	}
	if !f.retain() {
		return 0, f.fail(o, errFileClosed)
	}
	defer f.release()
	if len(p) == 0 {
		return 0, nil
	}
	t := f.owner.idleCaller()
	defer f.owner.callers.Put(t)
	t.op, t.costs, t.extent = o, c, extent{}
	t.cursor = cursor{file: f, off: off, progress: progress{data: p}}
	if f.dev.model.Load().seeks() {
		t.aim()
	}
	started := f.dev.start(&t.transfer, time.Time{}, false, t.end)
	for started && <-t.turn {
		t.Do()
		t.Done(0)
	}
	switch {
	case !started || errors.Is(t.err, sched.ErrCanceled):
		return t.n, f.fail(o, errFileClosed)
	case t.n == len(p) && errors.Is(t.err, io.EOF):
		return t.n, nil
	}
	return t.n, t.err
}

// A caller is a transfer that its own goroutine serves.
type caller struct {
	transfer
	end func()
}

func (s *Scheduler) idleCaller() *caller {
	if t, ok := s.callers.Get().(*caller); ok {
		return t
	}
	turn := make(chan bool, 1)
	return &caller{transfer{turn: turn}, func() { turn <- false }}
}

// lockEagerly first tries for as long as a holder on another core needs. A goroutine that parks is
// woken onto the processor of one that is about to block in a read, and may stay there long.
func lockEagerly(mu *sync.Mutex) {
	const tries = 5000
	for range tries {
		if mu.TryLock() {
			return
		}
	}
	mu.Lock()
}
