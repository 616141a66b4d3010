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
	last   int       // address of the last macroblock written
	held   int       // address of the last one given; beyond last if that was still
	motion [2]vector // what the next vectors are relative to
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
	w.track(m, increment > 1)
	for ; increment > maxIncrement; increment -= maxIncrement {
		addressCode.write(w.out, addressEscape)
	}
	addressCode.write(w.out, increment)
	w.quant = m.write(w.out, w.picture, w.quant)
	w.last, w.held = m.address, m.address
}

// track follows the decoder's vectors through m, and any skip before it.
func (w *sliceWriter) track(m *macroblock, skips bool) {
	if m.mode == intra || w.picture.kind == pictureP && (skips || m.mode == 0) {
		w.motion = [2]vector{}
	}
	for direction := range w.motion {
		if m.mode&(forward<<direction) == 0 {
			continue
		}
		half := 16 << w.picture.fineBits[direction] // vectors wrap around within ±half
		for axis, change := range m.motion[direction] {
			v := &w.motion[direction][axis]
			*v = (*v+change+half)&(2*half-1) - half
		}
	}
}

// writeStill spells out a still macroblock as one that moves by zero.
func (w *sliceWriter) writeStill(address int) { w.put(w.blank(address, forward)) }

// blank returns a macroblock with nothing in it, whose vectors come to zero.
func (w *sliceWriter) blank(address, mode int) *macroblock {
	m := &w.spare
	m.address, m.mode, m.quant, m.motion = address, mode, 1, [2]vector{}
	m.flatten(0)
	if w.open && (address == w.last+1 || w.picture.kind == pictureB) {
		for direction, v := range w.motion {
			m.motion[direction] = vector{-v[0], -v[1]}
		}
	}
	return m
}

func (w *sliceWriter) close() {
	if w.open && w.held > w.last {
		w.writeStill(w.held)
	}
	w.open = false
}

// flatBits is the size of an intra macroblock with nothing in it.
const flatBits = 30

// patch stands in for the macroblocks from first to last: with a flat colour in
// an I picture, and a copy of the reference picture in the others.
//
// It extends the open slice if that ends at first. A new slice would be legal,
// but threaded decoders stumble when a slice of many rows ends within one.
func (w *sliceWriter) patch(first, last int) {
	if w.held != first-1 {
		w.close()
	}
	mode, step := 0, max(last-first, 1)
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
	const ends = 256    // a slice's header, and macroblocks with vectors
	escapes := last / 3 // 11 bits pass 33 macroblocks
	if w.picture.kind == pictureI {
		return ends + escapes + flatBits*(last-first+1)
	}
	return ends + escapes
}
