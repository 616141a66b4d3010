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

// A bounce is memory for transfers whose own is not aligned. It grows to the
// largest piece that it has carried.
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

// readPiece reads once, and deals with the end of the file.
func (t *transfer) readPiece(b *bounce) error {
	if t.off == 0 {
		t.lapped, t.lap = true, t.n
	}
	p := t.rest()[:t.piece.size]
	n, err := t.file.read(p, t.off, b)
	t.advance(n)
	if err != nil {
		return err
	}
	// The size tells of the end without another transfer. Only equality counts,
	// since files such as those in /proc claim to be empty.
	if n > 0 {
		if n == len(p) && (len(t.rest()) > 0 || !t.isTask() || t.loop) {
			return nil
		}
		if size, err := t.file.medium.size(); err != nil || size != t.off {
			return err
		}
	}
	if !t.loop || t.off == 0 {
		t.err = io.EOF
		return nil
	}
	return t.wrap()
}

// wrap goes on from the start of the file. Once the request holds all of the
// file, it repeats that, so a short file costs no more than a long one.
func (t *transfer) wrap() error {
	t.off, t.claimed = 0, false
	if t.lapped {
		length := t.n - t.lap
		for len(t.rest()) > 0 {
			t.n += copy(t.rest(), t.data[t.lap:t.n])
		}
		t.off = int64((t.n - t.lap) % length)
	}
	_, err := t.file.medium.seek(t.off, io.SeekStart)
	return err
}

func (f *File) read(p []byte, off int64, b *bounce) (int, error) {
	if f.direct() {
		if n, err := f.readDirect(p, off, b); !f.refused(opRead, err) {
			return n, err
		}
	}
	return f.medium.readAt(p, off, false)
}

func (f *File) readDirect(p []byte, off int64, b *bounce) (int, error) {
	if aligned(off|int64(len(p)), f.sector) && aligned(address(p), f.memory) {
		return f.medium.readAt(p, off, true)
	}
	skip := int(off & int64(f.sector-1))
	sectors := b.get((skip+len(p)+f.sector-1)&^(f.sector-1), f.memory)
	n, err := f.medium.readAt(sectors, off-int64(skip), true)
	return copy(p, sectors[min(skip, n):n]), err
}

// writePiece writes whole blocks directly, and the partial blocks at either end
// through the page cache. There the kernel merges them with their neighbours
// under its own lock, which a read-modify-write here could not do safely while
// others write. Nothing is padded and the parts go in order, so at every
// instant the file holds a prefix of the data.
func (t *transfer) writePiece(b *bounce) error {
	f := t.file
	p := t.rest()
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

// write writes the first part of p: a partial block, or a run of whole ones.
func (f *File) write(p []byte, off int64, b *bounce) (int, error) {
	if head := int(-off & int64(f.block-1)); head > 0 || len(p) < f.block {
		if head > 0 {
			p = p[:min(head, len(p))]
		}
		return f.writeCached(p, off, false)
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
	if err == nil && n > 0 && aligned(off+int64(n), f.block) {
		err = f.medium.writeBack(off, n, wait)
	}
	return n, err
}

// appendPiece appends all of the data in one write(2), so that no other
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
		if t.off, err = f.medium.size(); err != nil {
			return err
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
