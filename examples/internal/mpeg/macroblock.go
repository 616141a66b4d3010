package mpeg

const (
	lumaBlocks = 4 // then come the two blocks of colour
	allBlocks  = 6
	maxQuant   = 31
	quantBits  = 5

	// maxMacroblock is the size in bytes, rounded up, of a macroblock whose
	// every coefficient has the longest escape.
	maxMacroblock = 1400
)

// A vector is a horizontal and a vertical displacement.
type vector [2]int

// A macroblock is the parsed form of 16×16 pixels. What the stream says only to
// save bits, such as which blocks are empty or that the quantiser has changed,
// is not kept but worked out again for writing. So an editor cannot get it wrong.
type macroblock struct {
	address int       // in reading order, from 0
	mode    int       // intra, or any of forward and backward
	quant   int       // the quantiser in force
	motion  [2]vector // forward and backward, as changes from the last vectors
	blocks  [allBlocks]block
	bits    int // its size in the input
}

func sizeCode(block int) *vlc {
	if block < lumaBlocks {
		return lumaSizeCode
	}
	return chromaSizeCode
}

// read parses all that follows the address, given the quantiser so far.
func (m *macroblock) read(r *bitReader, p *picture, quant int) bool {
	flags, ok := typeCode[p.kind].read(r)
	if flags&newQuant != 0 {
		quant = r.read(quantBits)
	}
	m.mode, m.quant = flags&(intra|forward|backward), quant
	if !ok || quant == 0 || !m.readVectors(r, p) {
		return false
	}
	pattern := 0
	if flags&coded != 0 {
		if pattern, ok = patternCode.read(r); !ok {
			return false
		}
	}
	for i := range m.blocks {
		switch b := &m.blocks[i]; {
		case m.mode == intra:
			ok = b.readDC(r, sizeCode(i)) && b.read(r, true)
		case pattern&(32>>i) != 0:
			ok = b.read(r, false)
		default:
			b.n = 0
		}
		if !ok {
			return false
		}
	}
	return true
}

func (m *macroblock) readVectors(r *bitReader, p *picture) bool {
	for direction := range m.motion {
		if m.mode&(forward<<direction) == 0 {
			continue
		}
		for axis := range m.motion[direction] {
			change, ok := readMotion(r, p.fineBits[direction])
			if !ok {
				return false
			}
			m.motion[direction][axis] = change
		}
	}
	return true
}

// readMotion reads a coarse size and, unless that is zero, a sign and fineBits
// more bits.
func readMotion(r *bitReader, fineBits int) (change int, ok bool) {
	coarse, ok := motionCode.read(r)
	if coarse == 0 {
		return 0, ok
	}
	negative := r.flag()
	change = (coarse-1)<<fineBits + r.read(fineBits) + 1
	if negative {
		change = -change
	}
	return change, true
}

func writeMotion(w *bitWriter, change, fineBits int) {
	if change == 0 {
		motionCode.write(w, 0)
		return
	}
	sign := 0
	if change < 0 {
		sign, change = 1, -change
	}
	motionCode.write(w, (change-1)>>fineBits+1)
	w.put(sign<<fineBits|(change-1)&(1<<fineBits-1), 1+fineBits)
}

// pattern returns the set of blocks that are not empty.
func (m *macroblock) pattern() int {
	pattern := 0
	for i := range m.blocks {
		pattern = pattern<<1 | min(m.blocks[i].n, 1)
	}
	return pattern
}

// still reports whether m only repeats the previous picture, which no type of
// macroblock can say. It happens when an editor empties an unmoved macroblock.
func (m *macroblock) still() bool { return m.mode == 0 && m.pattern() == 0 }

// write writes all that follows the address. It takes the quantiser in force
// and returns the one in force afterwards.
func (m *macroblock) write(w *bitWriter, p *picture, quant int) int {
	flags, pattern := m.mode, m.pattern()
	if m.mode != intra && pattern != 0 {
		flags |= coded
	}
	if flags&(intra|coded) != 0 && m.quant != quant {
		flags |= newQuant
		quant = m.quant
	}
	typeCode[p.kind].write(w, flags)
	if flags&newQuant != 0 {
		w.put(quant, quantBits)
	}
	for direction, v := range m.motion {
		if flags&(forward<<direction) != 0 {
			writeMotion(w, v[0], p.fineBits[direction])
			writeMotion(w, v[1], p.fineBits[direction])
		}
	}
	if flags&coded != 0 {
		patternCode.write(w, pattern)
	}
	for i := range m.blocks {
		if b := &m.blocks[i]; m.mode == intra || b.n > 0 {
			b.write(w, m.mode == intra)
		}
	}
	return quant
}

// flatten empties the blocks from first on. In an intra macroblock they take the
// mean of the block before them, which is mid-grey at the start of a slice.
func (m *macroblock) flatten(first int) {
	for i := first; i < allBlocks; i++ {
		m.blocks[i].dc, m.blocks[i].n = sizeCode(i).codewords[0], 0
	}
}

// truncate keeps the first keep coefficients of each block.
func (m *macroblock) truncate(keep int) {
	for i := range m.blocks {
		m.blocks[i].truncate(keep)
	}
}

// requantise raises the quantiser to quant, if that is higher.
func (m *macroblock) requantise(quant int) {
	if quant <= m.quant {
		return
	}
	for i := range m.blocks {
		if b := &m.blocks[i]; b.n > 0 {
			b.requantise(m.quant, quant, m.mode == intra)
		}
	}
	m.quant = quant
}
