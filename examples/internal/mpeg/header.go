package mpeg

// maxHeader is the size of the longest header: an extension with four matrices.
const maxHeader = 1 + 4*blockSize

// A header collects a unit that is short enough to be parsed whole.
type header struct {
	buf      [maxHeader + readPadding]byte
	size     int
	overflow bool // more than zeros came after buf was full
}

func (h *header) reset() {
	clear(h.buf[:h.size])
	h.size, h.overflow = 0, false
}

func (h *header) add(p []byte) {
	n := copy(h.buf[h.size:maxHeader], p)
	h.size += n
	h.overflow = h.overflow || !allZero(p[n:])
}

func (h *header) reader() bitReader { return bitReader{buf: h.buf[:]} }

// holds reports whether all that r has read was really there.
func (h *header) holds(r bitReader) bool { return r.pos <= 8*h.size }

// endsAt reports whether only zeros follow the first n bytes.
func (h *header) endsAt(n int) bool { return !h.overflow && allZero(h.buf[n:max(n, h.size)]) }

// frameRates is indexed by a sequence header's code. Those after 60 are not in
// the standard, but encoders write them and players know them.
var frameRates = [16]float64{
	1: 24000.0 / 1001, 24, 25, 30000.0 / 1001, 30, 50, 60000.0 / 1001, 60,
	15, 5, 10, 12, 15,
}

// A sequence is what a sequence header and its extension say.
type sequence struct {
	width, height int
	frameRate     float64
	mpeg2         bool
	interlaced    bool
}

// sequence parses a sequence header, and returns its size in bytes.
func (h *header) sequence() (s sequence, size int, ok bool) {
	r := h.reader()
	s.width, s.height = r.read(12), r.read(12)
	r.pos += 4 // aspect ratio
	s.frameRate = frameRates[r.read(4)]
	r.pos += 18 // bit rate: a ceiling at best, and often a mere mark for "variable"
	ok = r.flag() && s.width > 0 && s.height > 0 && s.frameRate > 0
	r.pos += 11 // buffer size, constrained parameters
	for range 2 {
		var m matrix
		ok = m.read(&r) && ok
	}
	return s, r.pos / 8, ok && h.holds(r)
}

// markVariableRate amends an MPEG-1 sequence header for a filter's output, which
// no longer has the rate, nor therefore the constraints, that it declares.
func (h *header) markVariableRate() {
	h.buf[4], h.buf[5] = 0xFF, 0xFF
	h.buf[6] |= 0xC0
	h.buf[7] &^= 0x04
}

// The kinds of MPEG-2 extension that matter here.
const (
	sequenceExtension = 1
	matrixExtension   = 3
	pictureExtension  = 8
)

func (h *header) extensionKind() int { return int(h.buf[0] >> 4) }

// extend adds a sequence extension, the mark of MPEG-2, to s.
func (s *sequence) extend(h *header) bool {
	r := h.reader()
	r.pos += 4 + 8 // kind, profile and level
	progressive := r.flag()
	r.pos += 2 // chroma format
	width, height := r.read(2), r.read(2)
	r.pos += 12 // bit rate
	marker := r.flag()
	r.pos += 8 + 1 // buffer size, low delay
	numerator, denominator := r.read(2)+1, r.read(5)+1
	if !marker || !h.holds(r) || s.mpeg2 {
		return false
	}
	s.mpeg2, s.interlaced = true, !progressive
	s.width, s.height = s.width|width<<12, s.height|height<<12
	s.frameRate *= float64(numerator) / float64(denominator)
	return true
}

// macroblocksIn returns the number of macroblocks that span a length in pixels.
func macroblocksIn(pixels int) int { return (pixels + 15) / 16 }

// The types of picture.
const (
	pictureI = 1 + iota
	pictureP
	pictureB
	pictureD // block means alone, for fast search; never mixed with the others
)

// A picture is what a picture header and its extension say.
type picture struct {
	kind      int
	fullPixel [2]int // forward and backward: 1 if vectors count whole pixels
	fineBits  [2]int // forward and backward: plain bits in a vector's change

	columns, rows, macroblocks int

	isField      bool // one of the two halves of an interlaced frame
	bottom       bool // the lower of those
	mayUseFields bool // each macroblock says whether it moves by fields or as a whole
	fields       int  // how long it is shown, in half frames
}

// directions returns how many kinds of motion vector the picture has.
func (p *picture) directions() int { return (p.kind - pictureI) % 3 }

// sliceRow returns the row to name for a slice that begins at address.
func (p *picture) sliceRow(address int) int {
	return min(address/p.columns, lastSliceCode-firstSliceCode)
}

// picture parses a picture header, and returns its size in bytes.
func (h *header) picture(s *sequence) (p picture, size int, ok bool) {
	p = picture{columns: macroblocksIn(s.width), rows: macroblocksIn(s.height), fields: 2}
	if s.interlaced {
		p.rows += p.rows & 1
	}
	p.macroblocks = p.columns * p.rows

	r := h.reader()
	r.pos += 10 // number in display order
	p.kind = r.read(3)
	if p.kind < pictureI || p.kind > pictureD {
		return p, 0, false
	}
	r.pos += 16 // buffer delay
	for i := range p.directions() {
		p.fullPixel[i], p.fineBits[i] = r.read(1), r.read(3)-1
	}
	for r.flag() {
		r.pos += 8 // reserved
	}
	return p, (r.pos + 7) / 8, min(p.fineBits[0], p.fineBits[1]) >= 0 && h.holds(r)
}

// pictureNumber returns a picture header's number in display order.
func (h *header) pictureNumber() int {
	r := h.reader()
	return r.read(10)
}

func (p *picture) writeHeader(w *bitWriter, number int) {
	const variableRate = 0xFFFF // in place of a buffer delay that filtering makes wrong
	w.startCode(pictureCode)
	w.put(number&1023, 10)
	w.put(p.kind, 3)
	w.put(variableRate, 16)
	for i := range p.directions() {
		w.put(p.fullPixel[i]<<3|(p.fineBits[i]+1), 4)
	}
	w.put(0, 1)
	w.align()
}

// extend adds an MPEG-2 picture coding extension to p.
func (p *picture) extend(h *header, s *sequence) bool {
	const bottomField, wholeFrame = 2, 3
	r := h.reader()
	r.pos += 4 + 16 + 2 // kind, vector ranges, precision
	structure, topFirst := r.read(2), r.flag()
	p.bottom, p.mayUseFields = structure == bottomField, !r.flag()
	r.pos += 4 // how blocks are coded
	repeat := r.flag()
	switch {
	case structure == 0 || !h.holds(r) || p.isField:
		return false
	case structure != wholeFrame:
		p.isField, p.fields, p.rows = true, 1, p.rows/2
	case repeat && s.interlaced:
		p.fields = 3
	case repeat && topFirst:
		p.fields = 6
	case repeat:
		p.fields = 4
	}
	return true
}
