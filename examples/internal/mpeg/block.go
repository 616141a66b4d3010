package mpeg

const blockSize = 64 // coefficients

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

// read reads coefficients up to the end of the block. Most of a stream's bits
// pass through this loop.
func (b *block) read(r *bitReader, isIntra bool) bool {
	n, index := 0, -1
	if isIntra {
		index = 0
	} else if w := r.window(); w>>63 == 1 {
		// The block cannot be empty, so at its start a level of ±1 takes
		// over the codeword for the end, and is one bit shorter.
		b.list[0] = coefficient{0, 1 - 2*int16(w>>62&1)}
		n, index = 1, 0
		r.pos += 2
	}
	common, rare := (*[1 << 8]symbol)(commonCoefficients.symbols), (*[1 << 10]symbol)(rareCoefficients.symbols)
	for {
		w := r.window()
		s := common[w>>56]
		if s.size == 0 {
			if s = rare[w<<rareZeros>>54]; s.size == 0 {
				return false
			}
			s.size += rareZeros
		}
		run, level, size := int(s.value&63), s.value>>6, int(s.size)
		switch {
		case level != 0:
			sign := int16(int64(w<<(size&63)) >> 63)
			level = level ^ sign - sign
			size++
		case s.value == endOfBlock:
			r.pos += size
			b.n = n
			return true
		default:
			if run, level, size = unescape(w); level == 0 {
				return false
			}
		}
		if index += run + 1; index >= blockSize {
			return false
		}
		r.pos += size
		b.list[n] = coefficient{int16(index), level}
		n++
	}
}

// unescape decodes the escaped coefficient at the top of w: 6 bits of escape, 6
// of run and 8 of level, or 16 for a level beyond ±127. Level 0 means invalid.
func unescape(w uint64) (run int, level int16, size int) {
	run = int(w >> 52 & 63)
	high, low := int8(w>>44), int16(uint8(w>>36))
	switch {
	case high == -128 && low != 0:
		return run, low - 256, 28
	case high == -128 || high == 0:
		return run, low, 28
	}
	return run, int16(high), 20
}

func (b *block) write(w *bitWriter, isIntra bool) {
	list, last := b.list[:b.n], -1
	if isIntra {
		w.code(b.dc)
		last = 0
	} else if c := list[0]; c.index == 0 && (c.level == 1 || c.level == -1) {
		w.put(0b10|int(uint16(c.level)>>15), 2)
		list, last = list[1:], 0
	}
	codewords := coefficientCodewords
	for _, c := range list {
		run, sign := int(c.index)-last-1, int(c.level>>15)
		last = int(c.index)
		if i := rl(run, int(c.level)^sign-sign); i < len(codewords) && codewords[i].size != 0 {
			w.put(int(codewords[i].bits)<<1|sign&1, int(codewords[i].size)+1)
		} else {
			escape(w, run, int(c.level))
		}
	}
	w.code(codewords[endOfBlock])
}

func escape(w *bitWriter, run, level int) {
	w.code(coefficientCodewords[coefficientEscape])
	w.put(run, 6)
	if level > 127 {
		w.put(0x00, 8)
	} else if level < -127 {
		w.put(0x80, 8)
	}
	w.put(level&0xFF, 8)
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
		if level != 0 {
			n++
		}
	}
	b.n = n
}
