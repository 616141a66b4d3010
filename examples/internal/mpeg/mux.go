package mpeg

import "io"

const (
	packSize   = 2048
	maxFraming = 14 + 9 + 2*stampSize // a pack's header and a packet's, with both time stamps
	maxPayload = packSize - maxFraming

	// maxCredit is how many bytes a muxer may save up for the headers of short packets.
	maxCredit = 32 * maxFraming

	// muxSlack bounds what a muxer writes beyond its share of the input: a packet
	// held back, the rest of one that was cut off, saved credit and end codes.
	muxSlack = 3*packSize + maxCredit
)

// A muxer writes filtered video as a program stream.
//
// If the input is one too, the output follows it. Its pack headers and its other
// packets pass unchanged and in order, and each picture keeps the time stamp that
// it had. So sound stays in step without being parsed. For an elementary stream, a
// clock makes up the pack headers and the time stamps.
//
// The methods that a video or a demuxer calls do nothing on a nil muxer.
type muxer struct {
	out   bitWriter
	video *bitWriter // where the filter writes
	in    *input
	clock *clock // nil if the input is a program stream

	pack    packHeader
	packDue bool // no packet has followed pack yet
	unended bool // the output still needs its end code

	payload    []byte // of the next video packet
	stamps     stamps // of the first picture that begins in payload
	hasPicture bool
	claimed    stamps // by the picture whose header is being read

	// A packet that is not full costs credit, which every two bytes of input earn
	// one of. So a stream of tiny pictures cannot make the output grow without bound.
	credit, earnedAt int64
}

func newMuxer(info Info, in *input, video *bitWriter) *muxer {
	m := &muxer{video: video, in: in, payload: make([]byte, 0, maxPayload)}
	c := newClock(info)
	m.setPack(c.pack(0)) // serves a program stream that has lost its start
	if !info.Program {
		m.clock = c
	}
	return m
}

func (m *muxer) setPack(h packHeader) { m.pack, m.packDue = h, true }

// beginPacket writes a packet's header up to its length, and any pack header
// that is due. A pack that the filter has emptied is thus left out.
func (m *muxer) beginPacket(id byte, length int) {
	if m.packDue {
		m.out.startCode(packCode)
		m.out.bytes(m.pack.bytes())
	}
	if m.clock != nil && !m.unended {
		m.clock.writeSystemHeader(&m.out)
	}
	m.packDue, m.unended = false, true
	m.out.startCode(id)
	m.out.put(length, 16)
	m.out.align()
}

// Write takes video from the filter.
func (m *muxer) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		n := min(len(rest), maxPayload-len(m.payload))
		m.payload, rest = append(m.payload, rest[:n]...), rest[n:]
		if len(m.payload) == maxPayload {
			m.writePacket()
		}
	}
	return len(p), nil
}

func (m *muxer) collect() { _ = m.video.drain(m) } // Write cannot fail

func (m *muxer) writePacket() {
	if len(m.payload) == 0 {
		return
	}
	id := m.in.demuxer.videoID
	if m.clock != nil {
		id = firstVideoCode
		m.setPack(m.clock.pack(maxFraming + len(m.payload)))
	}
	switch size := m.stamps.size(); {
	case m.pack.mpeg2():
		m.beginPacket(id, 3+size+len(m.payload))
		m.out.put(0x80<<16|int(m.stamps.flags)<<8|size, 24)
	case size == 0:
		m.beginPacket(id, 1+len(m.payload))
		m.out.put(noStamps, 8)
	default:
		m.beginPacket(id, size+len(m.payload))
	}
	m.out.bytes(m.stamps.coded[:m.stamps.size()])
	m.out.bytes(m.payload)
	m.payload, m.stamps, m.hasPicture = m.payload[:0], stamps{}, false
}

// cut ends the packet early, if the video read up to an offset pays for that.
func (m *muxer) cut(offset int64) {
	if earned := (offset - m.earnedAt) / 2; earned > 0 {
		m.credit, m.earnedAt = min(m.credit+earned, maxCredit), offset
	}
	if len(m.payload) > 0 && m.credit >= maxFraming {
		m.credit -= maxFraming
		m.writePacket()
	}
}

// endInputPacket sends video on no later than it came in.
func (m *muxer) endInputPacket() {
	if m != nil {
		m.collect()
		m.cut(m.in.splitter.fed)
	}
}

// beginHeader announces a sequence, group or picture header. A packet has time
// stamps only for its first picture, so each picture gets a packet of its own.
func (m *muxer) beginHeader(code byte) {
	if m == nil {
		return
	}
	m.video.align()
	m.collect()
	if m.hasPicture || len(m.payload) > maxPayload-2*maxHeader {
		m.cut(m.in.splitter.unitAt)
	}
	if code == pictureCode {
		m.claimed = m.in.demuxer.claimStamps(m.in.splitter.unitAt)
	}
}

// startPicture announces a picture whose header is about to be written.
func (m *muxer) startPicture(seq *sequence, kind, number int, secondField bool) {
	if m == nil {
		return
	}
	if m.clock != nil && !secondField {
		m.claimed = m.clock.nextFrame(seq.frameRate, kind, number)
	}
	if !m.hasPicture {
		m.stamps, m.hasPicture = m.claimed, true
	}
}

func (m *muxer) startGroup() {
	if m != nil && m.clock != nil {
		m.clock.inGroup = 0
	}
}

func (m *muxer) endPicture(p *picture) {
	if m != nil && m.clock != nil {
		m.clock.fields += p.fields
	}
}

// pad completes a packet of sound that the end of input has cut short, since a
// player would take whatever follows for the rest of it.
func (m *muxer) pad(missing int) {
	for range min(missing, packSize+packSize/2) {
		m.out.put(0, 8)
	}
}

func (m *muxer) flush() {
	m.collect()
	m.writePacket()
	if m.unended {
		m.out.startCode(programEndCode)
	}
	m.unended, m.packDue = false, true
}

func (m *muxer) drain(dst io.Writer) error {
	m.collect()
	return m.out.drain(dst)
}
