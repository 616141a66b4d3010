package mpeg

// A sliceWriter writes macroblocks as MPEG-1 slices. A slice begins with the
// first macroblock after a close, so none is ever empty.
type sliceWriter struct {
	out     *bitWriter
	picture *picture
	sliceState
	spare macroblock // for macroblocks of the writer's own making
}

// sliceState is what a decoder will remember at this point of the output.
type sliceState struct {
	open   bool
	quant  int
	last   int    // address of the last macroblock written
	held   int    // address of the last one given; beyond last if that was still
	motion vector // the forward vector that the next is relative to, in P pictures
}

// write adds m to the slice. A still macroblock is best left out, which means
// the same, but the first and the last of a slice have to be present.
func (w *sliceWriter) write(m *macroblock) {
	still := m.still()
	if !w.open {
		w.begin(m)
	} else if still {
		w.held = m.address
		return
	}
	if still {
		w.writeStill(m.address)
	} else {
		w.put(m)
	}
}

func (w *sliceWriter) begin(first *macroblock) {
	row := w.picture.sliceRow(first.address)
	w.out.startCode(byte(firstSliceCode + row))
	w.out.put(first.quant<<1, quantBits+1)
	w.sliceState = sliceState{open: true, quant: first.quant, last: row*w.picture.columns - 1}
}

func (w *sliceWriter) put(m *macroblock) {
	increment := m.address - w.last
	if increment > 1 || m.mode&forward == 0 {
		w.motion = vector{}
	}
	if m.mode&forward != 0 {
		// Vectors wrap around within the picture's range.
		half := 16 << w.picture.fineBits[0]
		for axis, change := range m.motion[0] {
			w.motion[axis] = (w.motion[axis]+change+half)&(2*half-1) - half
		}
	}
	for ; increment > maxIncrement; increment -= maxIncrement {
		addressCode.write(w.out, addressEscape)
	}
	addressCode.write(w.out, increment)
	w.quant = m.write(w.out, w.picture, w.quant)
	w.last, w.held = m.address, m.address
}

// writeStill spells out a still macroblock as one that moves by zero.
func (w *sliceWriter) writeStill(address int) {
	m := w.blank(address, forward)
	if address == w.last+1 {
		m.motion[0] = vector{-w.motion[0], -w.motion[1]}
	}
	w.put(m)
}

func (w *sliceWriter) blank(address, mode int) *macroblock {
	m := &w.spare
	m.address, m.mode, m.quant, m.motion = address, mode, 1, [2]vector{}
	m.flatten(0)
	return m
}

func (w *sliceWriter) close() {
	if w.open && w.held > w.last {
		w.writeStill(w.held)
	}
	w.open = false
}

// greyBits is the size of an intra macroblock with nothing in it.
const greyBits = 30

// patch writes a slice that stands in for the macroblocks from first to last:
// grey in an I picture, and a copy of the reference picture in the others.
func (w *sliceWriter) patch(first, last int) {
	mode, step := forward, max(last-first, 1)
	switch w.picture.kind {
	case pictureI:
		mode, step = intra, 1
	case pictureB:
		mode = backward // the first B pictures of a group may have no past
	}
	for address := first; address <= last; address += step {
		w.write(w.blank(address, mode))
	}
	w.close()
}

// patchBits bounds what patch writes.
func (w *sliceWriter) patchBits(first, last int) int {
	const header = 128
	escapes := (last - w.picture.sliceRow(first)*w.picture.columns) / 3 // 11 bits pass 33 macroblocks
	if w.picture.kind == pictureI {
		return header + escapes + greyBits*(last-first+1)
	}
	return header + escapes
}
