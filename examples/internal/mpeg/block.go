package mpeg

import "encoding/binary"

const (
	blockSize = 64                                 // coefficients
	maxBlock  = blockSize*longestCoefficient/8 + 4 // bytes
)

// A coefficient is one that is not zero.
type coefficient struct {
	index int16 // in zigzag order, from low frequency to high
	level int16 // within ±255
}

// A block holds the coefficients of 8×8 samples.
type block struct {
	// An intra block codes coefficient 0, its mean, apart from the rest, as a
	// difference from the block before it. dc is that difference, still coded.
	dc codeword

	n    int
	list [blockSize]coefficient // the first n, by rising index
}

// readDC reads the first coefficient of an intra block.
func (b *block) readDC(r *bitReader, sizeCode *vlc) bool {
	start := *r
	size, ok := sizeCode.read(r)
	r.pos += size
	n := r.pos - start.pos
	b.dc = codeword{uint16(start.peek(n)), uint8(n)}
	return ok
}

// read reads coefficients up to the end of the block.
func (b *block) read(r *bitReader, isIntra bool) bool {
	b.n = 0
	index := -1
	if isIntra {
		index = 0
	} else if w := r.window(); w>>63 == 1 {
		// The block cannot be empty, so at its start a level of ±1 takes
		// over the codeword for the end, and is one bit shorter.
		b.list[0] = coefficient{0, 1 - 2*int16(w>>62&1)}
		b.n, index = 1, 0
		r.pos += 2
	}
	for {
		var e entry
		if e, index = b.readShort(r, index); e.size == 0 {
			e = decodeEntry(r.window())
		}
		r.pos += int(e.size)
		if index += int(e.step); e.level == 0 || index >= blockSize {
			return e.level == 0 && e.size != 0
		}
		b.list[b.n] = coefficient{int16(index), e.level}
		b.n++
	}
}

// readShort reads the short entries that follow a coefficient. It returns the
// first that is more than routine, unread, and the index that it has reached.
// Most of a stream's bits pass through here. With no call in the loop, its
// state stays in registers.
func (b *block) readShort(r *bitReader, index int) (entry, int) {
	at, n := *r, b.n
	for {
		w := at.window()
		for range windowBits / shortBits {
			e := &shortEntries[w>>(64-shortBits)]
			next := index + int(e.step)
			if e.level == 0 || next >= blockSize {
				r.pos, b.n = at.pos, n
				return *e, index
			}
			b.list[n&(blockSize-1)] = coefficient{int16(next), e.level}
			n, index = n+1, next
			w <<= e.size & 63
			at.pos += int(e.size)
		}
	}
}

func (b *block) write(w *bitWriter, isIntra bool) {
	list, last := b.list[:b.n], int16(-1)
	if isIntra {
		w.code(b.dc)
		last = 0
	} else if c := list[0]; c.index == 0 && (c.level == 1 || c.level == -1) {
		w.put(0b10|int(uint16(c.level)>>15), 2)
		list, last = list[1:], 0
	}
	// Codewords gather in a register, which is stored after each one whether
	// full or not. That is cheaper than a branch that cannot be predicted.
	room := (*[maxBlock + 8]byte)(w.room(maxBlock + 8))
	tail, n, full := w.tail, uint(w.n), uint(0)
	for _, c := range list {
		var code uint64
		if run, i := c.index-last-1, uint16(c.level+smallLevel); i < 2*smallLevel {
			code = uint64(smallEntries[run&(blockSize-1)][i])
		} else {
			code = escape(run, c.level)
		}
		last = c.index
		tail, n = tail<<(code&31)|code>>5, n+uint(code&31)
		binary.BigEndian.PutUint64(room[full:], tail<<(-n&63))
		full, n = full+n/8, n%8
	}
	w.buf, w.tail, w.n = w.buf[:len(w.buf)+int(full)], tail, int(n)
	w.put(0b10, 2) // the end of the block
}

// truncate removes the coefficients from index keep on.
func (b *block) truncate(keep int) {
	for b.n > 0 && int(b.list[b.n-1].index) >= keep {
		b.n--
	}
}

// requantise moves the levels from quantiser fine to the larger coarse.
//
// A level L stands for L·q·W/8 in an intra block and (L+½)·q·W/8 in any other,
// where q is the quantiser and W comes from the stream's matrices. W cancels, so
// custom matrices need no care. The rounding leans towards zero, as an
// encoder's does: up from ⅝ in intra blocks, and always down in the others.
func (b *block) requantise(fine, coarse int, isIntra bool) {
	const point = 22 // binary places: enough to be exact, and 255 times one still fits
	const one = 1 << point
	ratio := int32((fine*one + coarse - 1) / coarse)
	offset := (ratio + 1) / 2
	if isIntra {
		offset = one * 3 / 8
	}
	n := 0
	for _, c := range b.list[:b.n] {
		sign := c.level >> 15
		level := int16((int32(c.level^sign-sign)*ratio + offset) >> point)
		b.list[n] = coefficient{c.index, level ^ sign - sign}
		n += int(uint16(-level) >> 15) // 1 unless level is 0, without a branch
	}
	b.n = n
}
