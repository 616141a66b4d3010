package mpeg

import "fmt"

// damage counts stretches of damaged input. One fault often shows several
// times, as a broken slice and then as a hole, say. It counts once.
type damage struct {
	count  int64
	inside bool
}

func (d *damage) found() {
	if !d.inside {
		d.count++
	}
	d.inside = true
}

func (d *damage) ended() { d.inside = false }

// A treatment is what becomes of the bytes of a unit.
type treatment int

const (
	padding   treatment = iota // should be zeros
	discarded                  // dropped or damaged
	collected                  // into the header
	copied
	recoded
	replaced // by a repeater's slices
)

// A place is a position in the syntax, which decides what may come next.
type place int

const (
	nowhere place = iota // at the start, or after a damaged header
	afterSequence
	afterGroup
	afterPicture // after its header
	amongSlices
)

// A video is the unitSink of every filter that parses its input. It checks that each unit
// belongs where it stands, drops pictures, and rewrites headers.
type video struct {
	out      bitWriter
	keep     int       // the last type of picture, in the order I, P, B, that is kept
	recoder  *recoder  // nil if slices are copied, as MPEG-2's always are
	repeater *repeater // nil if dropped pictures leave nothing behind
	mux      *muxer    // nil if the output is an elementary stream
	damage   damage
	err      error

	picturesIn, picturesOut int64

	code      byte
	treatment treatment
	header    header
	place     place
	sequence  sequence // zero before the first
	unended   bool     // the output still needs its end code

	picture     picture
	dropping    bool // the whole picture
	repeating   bool // its slices alone
	secondField bool // the picture completes a frame
	number      int  // of the last frame kept, within its group
	row         int  // of the last slice copied
	orphans     orphanMatrices
}

func (v *video) begin(code byte) {
	v.code, v.treatment = code, discarded
	v.header.reset()
	inHeaders := v.place != nowhere && v.place != amongSlices
	switch {
	case isSlice(code) && v.place >= afterPicture:
		v.beginSlice(int(code - firstSliceCode))
	case code == pictureCode || code == groupCode || code == sequenceCode:
		v.endPicture()
		v.mux.beginHeader(code)
		v.treatment = collected
	case code == sequenceEndCode:
		v.endSequence()
	case code == extensionCode && inHeaders:
		v.treatment = collected
	case code == userDataCode && inHeaders:
		v.copyUnit()
	default:
		v.damage.found()
	}
}

func (v *video) data(p []byte) {
	switch v.treatment {
	case padding:
		if !allZero(p) {
			v.damage.found()
		}
	case collected:
		v.header.add(p)
	case copied:
		v.out.bytes(p)
	case recoded:
		v.recoder.sliceData(p)
	case replaced:
		v.repeater.passOver(len(p))
	}
}

func (v *video) end() {
	switch {
	case v.treatment == recoded:
		v.recoder.endSlice()
	case v.treatment == collected && !v.takeHeader():
		v.damage.found()
	}
	v.treatment = padding
}

func (v *video) copyUnit() {
	if !v.dropping {
		v.out.startCode(v.code)
		v.treatment = copied
	}
}

func (v *video) beginSlice(row int) {
	v.place = amongSlices
	switch {
	case v.dropping:
	case v.repeating:
		v.repeater.passOver(len(startPrefix) + 1)
		v.treatment = replaced
	case row >= v.picture.rows:
		v.damage.found()
	case v.recoder != nil:
		v.recoder.startSlice(row)
		v.treatment = recoded
	default:
		if v.slicePerRow() && row != v.row && row != v.row+1 {
			v.damage.found()
		}
		v.damage.ended()
		v.row = row
		v.copyUnit()
	}
}

// slicePerRow reports whether every row must show in a slice's start code.
func (v *video) slicePerRow() bool { return v.sequence.mpeg2 && v.picture.rows <= lastSliceCode }

// takeHeader acts on the header just collected, and reports whether it was whole.
func (v *video) takeHeader() bool {
	switch {
	case v.code == sequenceCode:
		return v.takeSequence()
	case v.sequence.width == 0:
		return false
	case v.code == groupCode:
		return v.takeGroup()
	case v.code == pictureCode:
		return v.takePicture()
	}
	return v.takeExtension()
}

// arrive moves past a good header of size bytes. It reports whether the unit
// ends there too; if not, the start code after it was lost.
func (v *video) arrive(at place, size int) bool {
	v.place = at
	v.damage.ended()
	return v.header.endsAt(size)
}

func (v *video) writeHeader(size int) {
	v.out.startCode(v.code)
	v.out.bytes(v.header.buf[:size])
}

func (v *video) takeSequence() bool {
	s, size, ok := v.header.sequence()
	if !ok {
		return false
	}
	v.sequence, v.orphans, v.unended = s, orphanMatrices{}, true
	if v.recoder != nil {
		v.header.markVariableRate()
	}
	v.writeHeader(size)
	return v.arrive(afterSequence, size)
}

func (v *video) takeGroup() bool {
	const size = 4
	if marker := v.header.buf[1]&0x08 != 0; !marker || v.header.size < size {
		return false
	}
	v.number, v.picture, v.unended = -1, picture{}, true
	if closedOrBroken := v.header.buf[3]&0x60 != 0; closedOrBroken && v.repeater != nil {
		v.repeater.anchors = 0
	}
	v.mux.startGroup()
	v.writeHeader(size)
	return v.arrive(afterGroup, size)
}

func (v *video) takePicture() bool {
	p, size, ok := v.header.picture(&v.sequence)
	if !ok || p.kind == pictureD {
		return false
	}
	// The second field of an I frame may be a P picture. It stays with the first.
	v.secondField = v.picture.isField && !v.secondField
	completesI := v.secondField && v.picture.kind == pictureI && p.kind == pictureP
	v.picture, v.row, v.dropping = p, -1, p.kind > v.keep && !completesI
	v.picturesIn++
	if v.repeater != nil {
		v.dropping, v.repeating = false, v.dropping
		v.repeater.anchors = min(v.repeater.anchors+boolBit(p.kind != pictureB && !v.secondField), 2)
	}
	if !v.dropping {
		v.writePicture()
	}
	return v.arrive(afterPicture, size)
}

func (v *video) writePicture() {
	if v.keep == pictureB || v.repeater != nil {
		v.number = v.header.pictureNumber()
	} else if !v.secondField {
		v.number++ // without B pictures, display order is stream order
	}
	v.unended = true
	v.mux.startPicture(&v.sequence, v.picture.kind, v.number, v.secondField)
	v.picture.writeHeader(&v.out, v.number)
	if v.repeating {
		return
	}
	v.picturesOut++
	if v.recoder != nil {
		v.recoder.startPicture(&v.sequence, &v.picture)
	}
}

func (v *video) takeExtension() bool {
	kind, ok := v.header.extensionKind(), true
	switch {
	case v.header.overflow || v.header.size == 0:
		return false
	case kind == sequenceExtension && v.place == afterSequence:
		ok = v.sequence.extend(&v.header)
	case v.recoder != nil:
	case kind == pictureExtension && v.place == afterPicture:
		ok = v.picture.extend(&v.header, &v.sequence)
	case kind == matrixExtension && v.dropping:
		return v.orphans.adopt(&v.header)
	}
	if v.recoder != nil && v.sequence.mpeg2 {
		v.err = errTurnedMPEG2
	}
	// MPEG-1 defines no extensions, and tells decoders to discard them.
	if ok && !v.dropping && v.recoder == nil {
		v.writeHeader(v.header.size)
		if kind == pictureExtension {
			v.orphans.release(&v.out)
		}
	}
	return ok
}

var errTurnedMPEG2 = error(convertible{fmt.Errorf("%w: the video changes from MPEG-1 to MPEG-2 part-way; split it there, or use copy", ErrUnsupported)})

func (v *video) endPicture() {
	if v.place >= afterPicture {
		v.mux.endPicture(&v.picture)
	}
	switch {
	case v.place < afterPicture || v.dropping:
	case v.repeating:
		v.repeater.write(&v.out, &v.sequence, &v.picture)
	case v.recoder != nil:
		v.recoder.endPicture()
	case v.slicePerRow() && v.row != v.picture.rows-1:
		v.damage.found()
	}
	v.place, v.dropping, v.repeating = nowhere, false, false
}

func (v *video) endSequence() {
	v.endPicture()
	if v.unended {
		v.out.startCode(sequenceEndCode)
	}
	v.treatment, v.picture, v.unended = padding, picture{}, false
}
