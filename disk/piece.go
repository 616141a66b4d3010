package disk

import (
	"errors"
	"fmt"
	"io"
	"math/bits"
	"syscall"
	"unsafe"
)

func aligned(n int64, to int) bool { return n&int64(to-1) == 0 }

func address(p []byte) int64 { return int64(uintptr(unsafe.Pointer(unsafe.SliceData(p)))) }

// A bounce buffer is memory for transfers whose own is not aligned. It grows to
// the largest piece that it has carried.
type bounce struct{ memory []byte }

func (b *bounce) get(n, align int) []byte {
	if len(b.memory) < n+align {
		b.memory = make([]byte, 1<<bits.Len(uint(n-1))+align)
	}
	return b.memory[-address(b.memory)&int64(align-1):][:n]
}

// refused reports whether err, from an aligned direct transfer, means that the
// file system does not do those after all. If so, the file falls back.
func (f *File) refused(o op, err error) bool {
	if !errors.Is(err, syscall.EINVAL) && !errors.Is(err, errors.ErrUnsupported) {
		return false
	}
	f.fallBack(fmt.Errorf("O_DIRECT accepted at open, but refused for a %v: %w", o, err))
	return true
}

// readPiece reads once.
func (t *transfer) readPiece(b *bounce) error {
	p, err := t.beginRead()
	if err != nil {
		return err
	}
	n, err := t.file.read(p, t.off, b)
	if err != nil {
		t.advance(n)
		return err
	}
	return t.endRead(len(p), n)
}

// beginRead returns the memory that the piece is to fill from t.off. It can be repeated.
func (t *transfer) beginRead() ([]byte, error) {
	if err := t.claim(); err != nil {
		return nil, err
	}
	if t.off == 0 {
		t.lapped, t.lap = true, t.n
	}
	n := min(len(t.rest()), t.piece.size)
	if t.loop && t.size > 0 {
		n = int(min(int64(n), t.size-t.off))
	}
	if n == 0 {
		t.whole = false
		return nil, io.EOF
	}
	return t.rest()[:n], nil
}

// endRead follows a read that got n of the bytes it asked for, and deals with the end
// of the file.
func (t *transfer) endRead(asked, n int) error {
	t.advance(n)
	t.whole = n == t.piece.size
	switch {
	case len(t.rest()) == 0 && t.last:
		return io.EOF
	case len(t.rest()) == 0:
		return nil
	case n < asked:
		// The size tells of the end without another transfer. Only equality counts,
		// since it is not true of every file.
		t.size = 0
		if size, err := t.file.medium.size(); n > 0 && (err != nil || size != t.off) {
			return err
		}
	case t.off != t.size:
		return nil
	}
	if !t.loop || t.off == 0 {
		return io.EOF
	}
	t.wrap()
	return nil
}

// wrap goes on from the start of the file. Once the request holds all of the
// file, it repeats that, so a short file costs no more than a long one.
func (t *transfer) wrap() {
	if t.off = 0; t.lapped {
		length := t.n - t.lap
		for len(t.rest()) > 0 {
			t.n += copy(t.rest(), t.data[t.lap:t.n])
		}
		t.off = int64((t.n-t.lap-1)%length + 1)
	}
}

func (f *File) read(p []byte, off int64, b *bounce) (int, error) {
	if f.direct() {
		r := f.directRead(p, off, b)
		if n, err := f.medium.readAt(r.sectors, r.off, true); !f.refused(opRead, err) {
			return r.deliver(n), err
		}
	}
	return f.medium.readAt(p, off, false)
}

// A directRead is a read in the form that O_DIRECT needs.
type directRead struct {
	into    []byte // the caller's memory
	sectors []byte // the same if that is aligned, and otherwise a bounce buffer
	off     int64  // of sectors
	skip    int    // bytes of sectors before the caller's
}

func (f *File) directRead(p []byte, off int64, b *bounce) directRead {
	if aligned(off|int64(len(p)), f.sector) && aligned(address(p), f.memory) {
		return directRead{p, p, off, 0}
	}
	skip := int(off & int64(f.sector-1))
	return directRead{p, b.get((skip+len(p)+f.sector-1)&^(f.sector-1), f.memory), off - int64(skip), skip}
}

// deliver follows a read of n bytes, and returns how many of them the caller gets.
func (r directRead) deliver(n int) int {
	if address(r.into) == address(r.sectors) {
		return n
	}
	return copy(r.into, r.sectors[min(r.skip, n):n])
}

// writePiece writes whole blocks directly (but see mergeLimit), and the partial blocks at
// either end through the page cache. There the kernel merges them with their neighbours
// under its own lock, which a read-modify-write here could not do safely while
// others write. Nothing is padded and the parts go in order, so at every
// instant the file holds a prefix of the data.
func (t *transfer) writePiece(b *bounce) error {
	if err := t.claim(); err != nil {
		return err
	}
	f, p := t.file, t.rest()
	if size := t.pieceSize(); len(p) > size {
		p = p[:size-int(t.off&int64(f.block-1))]
	}
	for len(p) > 0 {
		n, err := f.write(p, t.off, b)
		t.advance(n)
		if err != nil {
			return err
		}
		if n == 0 {
			return io.ErrShortWrite
		}
		p = p[n:]
	}
	return nil
}

// mergeLimit is the longest write that goes through the page cache whole if it begins within
// a block. That makes it one request to the device instead of two, and two system calls of four.
const mergeLimit = 64 << 10

// write writes p, or the first part of it: a partial block, or a run of whole ones.
func (f *File) write(p []byte, off int64, b *bounce) (int, error) {
	switch head := int(-off & int64(f.block-1)); {
	case len(p) < f.block:
		return f.writeCached(p, off, false)
	case head > 0 && len(p) <= mergeLimit && f.merges:
		return f.writeCached(p, off, true)
	case head > 0:
		return f.writeCached(p[:head], off, false)
	}
	p = p[:len(p)&^(f.block-1)]
	if f.direct() {
		blocks := p
		if !aligned(address(p), f.memory) {
			blocks = b.get(len(p), f.memory)
			copy(blocks, p)
		}
		if n, err := f.medium.writeAt(blocks, off, true); !f.refused(opWrite, err) {
			return n, err
		}
	}
	return f.writeCached(p, off, true)
}

// writeCached writes through the page cache. Blocks that it completes go to the
// device now, in the time reserved for them, and not later in a burst.
func (f *File) writeCached(p []byte, off int64, wait bool) (int, error) {
	n, err := f.medium.writeAt(p, off, false)
	if end := (off + int64(n)) &^ int64(f.block-1); err == nil && end > off {
		err = f.medium.writeBack(off, int(end-off), wait)
	}
	return n, err
}

// appendPiece appends all of the data in one system call, so that no other
// appender can come between its bytes. That only fills the page cache, from
// which the device gets it piece by piece.
func (t *transfer) appendPiece() error {
	f := t.file
	if len(t.rest()) > 0 {
		n, err := f.medium.write(t.rest())
		t.n += n
		if err != nil {
			return err
		}
		if n == 0 {
			return io.ErrShortWrite
		}
		t.cached += n
		// The offset follows, as after write(2). No append depends on that.
		if t.off, err = f.medium.seek(0, io.SeekEnd); err != nil {
			t.off = 0
		}
		t.cached = int(min(int64(t.cached), t.off))
	}
	from, n := t.off-int64(t.cached), min(t.cached, t.pieceSize())
	t.cached -= n
	// The last, partial block waits for the append that completes it.
	if end := (from + int64(n)) &^ int64(f.block-1); end > from {
		return f.medium.writeBack(from, int(end-from), true)
	}
	return nil
}
