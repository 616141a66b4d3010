package disk

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"syscall"
	"unsafe"
)

func aligned(n int64, to int) bool { return n&int64(to-1) == 0 }

func roundUp(n, to int) int { return (n + to - 1) &^ (to - 1) }

func powerOfTwo(atLeast int) int { return 1 << bits.Len(uint(atLeast-1)) }

func address(p []byte) int64 { return int64(uintptr(unsafe.Pointer(unsafe.SliceData(p)))) }

// A bounce buffer is memory for transfers whose own is not aligned. It grows to
// the largest piece that it has carried.
type bounce struct{ memory []byte }

func (b *bounce) get(n, align int) []byte {
	if len(b.memory) < n+align {
		b.memory = make([]byte, powerOfTwo(n)+align)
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
func (t *transfer) readPiece() error {
	f := t.file
	if t.shared && !t.claimed {
		err := t.claim()
		if err != nil {
			return err
		}
	}
	p, err := t.beginRead(t.piece.size)
	if err != nil {
		t.whole = false
		return err
	}
	n, err := t.read(p)
	if err != nil {
		t.advance(n)
		return err
	}
	t.whole = n == t.piece.size
	// After a short read, the size tells of the end without another. Only equality counts,
	// since it is not true of every file.
	atEnd := n == 0 || n < len(p) && f.size() == t.off+int64(n)
	if atEnd && !t.follows {
		t.size = 0 // it may have been cut, so the next claim asks again
	}
	return t.endRead(n, atEnd)
}

// claim takes the request's range. It asks for the size only near the end of the file.
func (t *transfer) claim() error {
	var sizeErr error
	err := t.claimRead(func(end int64) int64 {
		if !t.follows && end < t.size {
			return t.size
		}
		v, err := t.file.medium.version()
		if err != nil {
			sizeErr = err
			return t.size
		}
		return v.size
	})
	return cmp.Or(err, sizeErr)
}

// read fills p from t.off, by way of the bounce buffer if O_DIRECT needs that.
func (t *transfer) read(p []byte) (int, error) {
	f := t.file
	if t.cached || !f.direct() {
		return f.medium.readAt(p, t.off, false)
	}
	sectors, skip := p, int(t.off&int64(f.sector-1))
	bounces := !aligned(int64(skip|len(p)), f.sector) || !aligned(address(p), f.memory)
	if bounces {
		sectors = t.bounce.get(roundUp(skip+len(p), f.sector), f.memory)
	}
	n, err := f.medium.readAt(sectors, t.off-int64(skip), true)
	switch {
	case f.refused(opRead, err):
		return t.read(p)
	case bounces:
		n = copy(p, sectors[min(skip, n):n])
	}
	return n, err
}

// writePiece serves WriteAt. It writes whole blocks directly, and the partial blocks at
// either end through the page cache. There the kernel merges them with their neighbours
// under its own lock, which a read-modify-write here could not do safely while
// others write. Nothing is padded and the parts go in order, so at every
// instant the file holds a prefix of the data.
func (t *transfer) writePiece() error {
	p := t.rest()
	if size := t.pieceSize(); len(p) > size {
		p = p[:size-int(t.off&int64(t.file.block-1))]
	}
	for len(p) > 0 {
		n, err := t.write(p)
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

// write writes p at t.off, or the first part of it: a partial block, or a run of whole ones.
func (t *transfer) write(p []byte) (int, error) {
	f := t.file
	if head := int(-t.off & int64(f.block-1)); head > 0 || len(p) < f.block {
		return f.writeCached(p[:min(len(p), cmp.Or(head, len(p)))], t.off)
	}
	p = p[:len(p)&^(f.block-1)]
	if !f.direct() {
		return f.writeCached(p, t.off)
	}
	blocks := p
	if !aligned(address(p), f.memory) {
		blocks = t.bounce.get(len(p), f.memory)
		copy(blocks, p)
	}
	n, err := f.medium.writeAt(blocks, t.off, true)
	f.directWrites().Add(1)
	if f.refused(opWrite, err) {
		return f.writeCached(p, t.off)
	}
	return n, err
}

// writeCached writes through the page cache. Blocks that it completes go to the
// device now, in their turn, and not later in a burst.
func (f *File) writeCached(p []byte, off int64) (int, error) {
	n, err := f.medium.writeAt(p, off, false)
	if end := (off + int64(n)) &^ int64(f.block-1); err == nil && end > off {
		err = f.medium.writeBack(off, end-off, n >= f.block)
	}
	return n, err
}

// writeBackPiece sends part of the dirty range to the device. If other bytes lie between the
// task's own, as after a seek, the part is longer in proportion.
//
// What went before leaves the page cache, which a recording would otherwise fill. This part
// stays for now, for whoever follows the file.
func (t *transfer) writeBackPiece() error {
	from, length := t.off, t.dirtyEnd-t.off
	if t.piece.size < t.dirty {
		length = max(int64(float64(length)*float64(t.piece.size)/float64(t.dirty)), 1)
	}
	t.off, t.dirty = from+length, t.dirty-t.piece.size
	err := t.file.medium.writeBack(from, max(length, 1), true)
	if behind := min(from, 2*int64(t.piece.size)); behind > 0 && !t.sync {
		t.file.medium.evict(from-behind, behind)
	}
	return err
}
