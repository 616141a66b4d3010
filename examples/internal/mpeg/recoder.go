package mpeg

// An editor is the part of a filter that changes macroblocks.
type editor interface {
	// startPicture announces a picture, and how many bits of output precede it.
	startPicture(seq *sequence, written int64)
	edit(m *macroblock)
}

// editFunc is an editor that treats all pictures alike.
type editFunc func(*macroblock)

func (editFunc) startPicture(*sequence, int64) {}
func (f editFunc) edit(m *macroblock)          { f(m) }

// A recoder parses, edits and rewrites the slices of MPEG-1 pictures. Where
// damage leaves a hole in a picture, it writes a patch.
//
// Editing nearly always shrinks a slice, but patches do not, and a contrived
// slice can grow. Filter.MaxOutput holds regardless, because output that the
// bucket cannot pay for is left out, and counted as damage.
type recoder struct {
	editor editor
	damage *damage
	reader sliceReader
	writer sliceWriter
	bucket bucket
	m      macroblock

	state    outcome // of the slice: starved until it is exhausted or broken
	admitted bool    // the slice has a first macroblock, in a place that makes sense
	covered  int     // the picture is written up to this address
	astray   bool    // the slices now coming belong to a picture that lost its header
}

func (c *recoder) startPicture(seq *sequence, p *picture) {
	c.writer.picture, c.covered, c.astray = p, 0, false
	c.editor.startPicture(seq, c.writer.out.written())
}

func (c *recoder) endPicture() { c.closeAt(c.writer.picture.macroblocks) }

func (c *recoder) startSlice(row int) {
	c.reader.start(c.writer.picture, row)
	c.state, c.admitted = starved, false
	c.bucket.record(32, 0)
}

func (c *recoder) sliceData(p []byte) {
	for len(p) > 0 && c.state == starved {
		p = c.reader.feed(p)
		c.run(false)
	}
	c.passOver(p)
}

// endSlice leaves the output's slice open, in case a patch has to extend it.
func (c *recoder) endSlice() {
	if c.state == starved {
		c.run(true)
	}
}

// run recodes macroblocks until the reader has no more.
func (c *recoder) run(final bool) {
	for {
		start := c.reader.pos
		c.m.bits = 0
		c.state = c.reader.next(&c.m, final)
		c.bucket.record(c.reader.pos-start-c.m.bits, 0) // header, escapes and padding
		if c.state == parsed && !c.recode(&c.m) {
			c.state = broken
		}
		switch c.state {
		case starved:
			return
		case broken, exhausted:
			c.passOver(c.reader.unread())
			return
		}
	}
}

// passOver discards input beyond the last good macroblock of a slice.
func (c *recoder) passOver(p []byte) {
	if c.state == broken || !allZero(p) {
		c.damage.found()
	}
	c.bucket.record(8*len(p), 0)
}

func (c *recoder) recode(m *macroblock) bool {
	if !c.admitted && !c.admitSlice(m.address) {
		return false
	}
	c.editor.edit(m)
	before, state := *c.writer.out, c.writer.sliceState
	c.writer.write(m)
	if !c.pay(&before, m.bits) {
		c.writer.sliceState = state
		return false
	}
	c.covered = max(c.covered, m.address+1)
	return true
}

// admitSlice decides on a slice that begins at address.
func (c *recoder) admitSlice(address int) bool {
	if c.covered == c.writer.picture.macroblocks || address == 0 && c.covered > 0 {
		c.astray = true
	}
	if c.astray {
		return false
	}
	if address < c.covered {
		// Damage led the slice before too far. This one is the better witness.
		c.damage.found()
	}
	c.closeAt(address)
	c.damage.ended()
	c.admitted = true
	return true
}

// closeAt ends the output's slice, and patches any hole before address.
func (c *recoder) closeAt(address int) {
	out := c.writer.out
	if address > c.covered {
		c.damage.found()
		if c.bucket.covers(0, c.writer.patchBits(c.covered, address-1)+spareBits) {
			before := out.written()
			c.writer.patch(c.covered, address-1)
			c.bucket.record(0, int(out.written()-before))
		}
		c.covered = address
	}
	before := *out
	c.writer.close()
	if !c.pay(&before, 0) {
		c.damage.found()
	}
	c.bucket.record(0, out.align())
}

// pay pays for the output since before, made from in bits, or takes it back.
func (c *recoder) pay(before *bitWriter, in int) bool {
	cost := int(c.writer.out.written() - before.written())
	if !c.bucket.covers(in, cost) {
		*c.writer.out = *before
		return false
	}
	c.bucket.record(in, cost)
	return true
}
