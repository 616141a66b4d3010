package mpeg

// A repeater writes slices that show the reference picture again, in place of
// those of a dropped picture. They take a few bytes, and the stream keeps its
// frame rate and its length, which players rely on to start, seek and end.
type repeater struct {
	bucket  bucket // filled by the slices dropped
	anchors int    // I and P frames since the past was last cut off
}

func newRepeater(info Info) *repeater {
	p := picture{columns: macroblocksIn(max(info.Width, 720)), rows: macroblocksIn(max(info.Height, 576)) + 1}
	return &repeater{bucket: newBucket(2 * repeatBits(&p))}
}

// repeatBits bounds what a repeater writes for a picture.
func repeatBits(p *picture) int { return p.rows * (96 + p.columns/3) }

// passOver accounts for bytes of dropped slices. They pay for a quarter more,
// since an encoder may have found a shorter way to say that nothing moves.
func (r *repeater) passOver(bytes int) { r.bucket.record(10*bytes, 0) }

func (r *repeater) write(w *bitWriter, s *sequence, p *picture) {
	if !r.bucket.covers(0, repeatBits(p)) {
		return
	}
	before := w.written()
	direction := forward
	if p.kind == pictureB && r.anchors < 2 {
		direction = backward
	}
	slices, length := 1, p.macroblocks
	if s.mpeg2 {
		slices, length = p.rows, p.columns
	}
	for row := range slices {
		if s.mpeg2 && s.height > 16*lastSliceCode {
			w.startCode(byte(firstSliceCode + row&127))
			w.put(row>>7, 3)
		} else {
			w.startCode(byte(firstSliceCode + row))
		}
		w.put(1<<1, quantBits+1)
		// The macroblocks between the first and the last are skipped, which means the same.
		writeUnmoved(w, p, direction, 1)
		if length > 1 {
			writeUnmoved(w, p, direction, length-1)
		}
	}
	w.align()
	r.bucket.record(0, int(w.written()-before))
}

// writeUnmoved writes a macroblock that copies its place in a reference picture.
func writeUnmoved(w *bitWriter, p *picture, direction, increment int) {
	for ; increment > maxIncrement; increment -= maxIncrement {
		addressCode.write(w, addressEscape)
	}
	addressCode.write(w, increment)
	typeCode[p.kind].write(w, direction)
	switch {
	case p.isField:
		w.put(0b01<<1|boolBit(p.bottom), 3) // from the field of the same parity
	case p.mayUseFields:
		w.put(0b10, 2) // from the whole frame
	}
	w.put(0b11, 2) // by zero, across and down
}
