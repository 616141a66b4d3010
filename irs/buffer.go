package irs

import "github.com/goirs/go-irs/internal/exec"

// A Buffer carries bytes from one task of a graph to the next. It is empty at the
// start of each period. Periods never overlap, so tasks that depend on one another
// share a buffer without locks. It belongs to one open [App] at a time.
type Buffer struct{ state exec.Buffer }

// NewBuffer returns a buffer of size bytes, which is what a task that reads into
// or writes from it reserves per period. The size is from 1 to 1<<30; any other
// is reported by [Scheduler.Admit].
func NewBuffer(size int) *Buffer {
	b := new(Buffer)
	b.state.Init(size)
	return b
}

// Size is the most that the buffer holds.
func (b *Buffer) Size() int { return b.state.Size() }

// Bytes returns what was read or written into the buffer in this period. It may be
// changed in place, and is valid until the next period starts.
func (b *Buffer) Bytes() []byte { return b.state.Bytes() }

// EOF reports whether the task that reads into the buffer has reached the end of
// its input. See [Drain].
func (b *Buffer) EOF() bool { return b.state.EOF() }

// Write appends p. If p does not fit, it appends nothing, and returns an error
// that wraps io.ErrShortBuffer.
func (b *Buffer) Write(p []byte) (int, error) { return b.state.Write(p) }
