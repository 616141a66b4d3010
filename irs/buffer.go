package irs

import (
	"fmt"
	"io"
	"sync/atomic"
)

const (
	maxBuffer = 1 << 30
	pageSize  = 4096
)

// A Buffer carries bytes from one task of a graph to the next. It is empty at the
// start of each period. Periods never overlap, so tasks that depend on one another
// share a buffer without locks. It belongs to one open [App] at a time.
type Buffer struct {
	size  int
	data  []byte
	eof   bool
	stamp uint64 // of the period in which data was written
	owner atomic.Pointer[ledger]
}

// A ledger is what a graph's buffers know of it. Buffers empty themselves by
// looking at it, because a buffer that only compute functions mention is unknown
// to the graph.
type ledger struct {
	stamp  atomic.Uint64 // names the current period, uniquely in the process
	filled atomic.Uint64 // the stamp of the last period in which a buffer got bytes
	writes atomic.Uint32 // counts calls of Write
	closed atomic.Bool
}

// holdsBytes reports whether any buffer has been given bytes in this period.
func (l *ledger) holdsBytes() bool { return l.filled.Load() == l.stamp.Load() }

var stamps atomic.Uint64

// NewBuffer returns a buffer of size bytes, which is what a task that reads into
// or writes from it reserves per period. The size is from 1 to 1<<30; any other
// is reported by [Scheduler.Admit].
func NewBuffer(size int) *Buffer {
	b := &Buffer{size: size}
	switch {
	case size <= 0 || size > maxBuffer:
	case size < pageSize:
		b.data = make([]byte, 0, size)
	default: // the allocator aligns whole pages, which lets a disk read land here directly
		b.data = make([]byte, 0, (size+pageSize-1)&^(pageSize-1))[:0:size]
	}
	return b
}

// Size is the most that the buffer holds.
func (b *Buffer) Size() int { return b.size }

// Bytes returns what was read or written into the buffer in this period. It may be
// changed in place, and is valid until the next period starts.
func (b *Buffer) Bytes() []byte {
	if stamp, _ := b.period(); stamp != b.stamp {
		return b.data[:0]
	}
	return b.data
}

// EOF reports whether the task that reads into the buffer has reached the end of
// its input. See [Drain].
func (b *Buffer) EOF() bool { return b.eof }

// Write appends p. If p does not fit, it appends nothing, and returns an error
// that wraps io.ErrShortBuffer.
func (b *Buffer) Write(p []byte) (int, error) {
	stamp, owner := b.period()
	if stamp != b.stamp {
		b.data, b.stamp = b.data[:0], stamp
	}
	if len(p) > cap(b.data)-len(b.data) {
		return 0, fmt.Errorf("%w: %d bytes do not fit in a buffer of %d that holds %d: make it larger, or write less per period",
			io.ErrShortBuffer, len(p), b.size, len(b.data))
	}
	b.data = append(b.data, p...)
	if owner != nil && len(p) > 0 {
		owner.writes.Add(1)
		owner.filled.Store(stamp)
	}
	return len(p), nil
}

// period returns the stamp of the current period. A buffer without an owner is
// adopted by the graph whose compute function touches it.
func (b *Buffer) period() (uint64, *ledger) {
	owner := b.owner.Load()
	if owner == nil || owner.closed.Load() {
		a := callingApp()
		if a == nil {
			return b.stamp, nil
		}
		owner = a.ledger
		b.owner.Store(owner)
	}
	return owner.stamp.Load(), owner
}

// claim makes owner the buffer's owner, unless another app is.
func (b *Buffer) claim(owner *ledger) bool {
	old := b.owner.Load()
	if old == owner {
		return true
	}
	if old != nil && !old.closed.Load() || !b.owner.CompareAndSwap(old, owner) {
		return false
	}
	b.eof = false
	return true
}

// filled records a read into the buffer.
func (b *Buffer) filled(n int, eof bool, owner *ledger) {
	b.data, b.eof, b.stamp = b.data[:n], eof, owner.stamp.Load()
	if n > 0 {
		owner.filled.Store(b.stamp)
	}
}
