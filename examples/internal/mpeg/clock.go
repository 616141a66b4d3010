package mpeg

import (
	"encoding/binary"
	"math"
)

const (
	ticksPerSecond = 90_000
	stampSize      = 5 // bytes

	// The flags of an MPEG-2 packet that say which time stamps it has.
	hasPTS = 0x80 // when to show the picture
	hasDTS = 0x40 // when to decode it, if that is earlier

	noStamps = 0x0F // what an MPEG-1 packet has in their place
)

// stamps are the time stamps of a picture, coded as in a packet's header.
type stamps struct {
	flags byte
	coded [2 * stampSize]byte
}

func (s *stamps) size() int { return [...]int{0, 0, stampSize, 2 * stampSize}[s.flags>>6] }

func ticks(seconds float64) uint64 { return uint64(math.Round(seconds * ticksPerSecond)) }

// spread returns 33 bits of time as 36, with a marker bit after each of three parts.
func spread(ticks uint64) uint64 {
	return ticks>>30&7<<33 | ticks>>15&0x7FFF<<17 | ticks&0x7FFF<<1 | 1<<32 | 1<<16 | 1
}

func putStamp(dst []byte, prefix byte, seconds float64) {
	bits := spread(ticks(seconds))
	dst[0] = prefix<<4 | byte(bits>>32)
	binary.BigEndian.PutUint32(dst[1:], uint32(bits))
}

// A packHeader is what follows a pack's start code, less any stuffing.
type packHeader [10]byte

func (h *packHeader) mpeg2() bool { return h[0]>>6 == 0b01 }

func (h *packHeader) bytes() []byte {
	if !h.mpeg2() {
		return h[:8]
	}
	h[9] = 0xF8 // no stuffing
	return h[:]
}

const (
	lead       = 0.5 // seconds by which a picture is sent before it is decoded
	maxBFrames = 16  // in a row; a picture's number that implies more is damaged
	rateUnit   = 50  // bytes per second, in a pack's header
)

// A clock times an elementary stream, in seconds, by counting its frames.
//
// A B frame is shown as it is decoded. An I or a P frame is held back until the
// next of those is decoded, which is after the B frames that follow it in the stream.
type clock struct {
	mpeg2 bool
	rate  int     // at which packs are sent, in rateUnits
	sent  float64 // when the next pack can start

	now    float64 // when the current frame is decoded
	field  float64 // how long a field lasts; 0 before the first frame
	fields int     // of the current frame, so far
	isB    bool
	held   float64 // how long the frame that is held back will be shown

	inGroup int  // frames of this group before the current one
	uneven  bool // some frames repeat a field, as in film on a DVD
}

func newClock(info Info) *clock {
	const peak = 10 // times the mean rate, so that a large picture is not late
	rate := min(max(peak*info.ByteRate/rateUnit, 1000), 1<<22-1)
	return &clock{mpeg2: info.Version == 2, rate: int(rate), now: lead, held: 1 / max(info.FrameRate, 1)}
}

// nextFrame moves on to a frame, and returns its time stamps. Its number is its
// place in the order in which its group is shown.
func (c *clock) nextFrame(frameRate float64, kind, number int) (s stamps) {
	if c.field > 0 {
		shown := float64(c.fields) * c.field
		if !c.isB {
			shown, c.held = c.held, shown
		}
		c.now += shown
		c.uneven = c.uneven || c.fields > 2
	}
	following := (number - c.inGroup) & 1023 // B frames that are shown first
	if following > maxBFrames {
		following = 0
	}
	c.field, c.fields, c.isB = 0.5/frameRate, 0, kind == pictureB
	c.inGroup++

	switch {
	case c.isB:
		s.flags = hasPTS
		putStamp(s.coded[:], 0b0010, c.now)
	case following > 0 && c.uneven:
		// How long those last is not yet known. Their own stamps will tell.
	default:
		s.flags = hasPTS | hasDTS
		putStamp(s.coded[:], 0b0011, c.now+c.held+float64(following)/frameRate)
		putStamp(s.coded[stampSize:], 0b0001, c.now)
	}
	return s
}

// pack returns the header of the next pack, which has up to size bytes.
func (c *clock) pack(size int) (h packHeader) {
	at := max(c.sent, c.now-lead)
	c.sent = at + float64(size)/float64(c.rate*rateUnit)
	if c.mpeg2 {
		binary.BigEndian.PutUint64(h[:], (0b01<<46|spread(ticks(at))<<10|1)<<16)
		binary.BigEndian.PutUint32(h[6:], uint32(c.rate<<2|0b11)<<8)
	} else {
		putStamp(h[:], 0b0010, at)
		binary.BigEndian.PutUint32(h[stampSize:], uint32(1<<23|c.rate<<1|1)<<8)
	}
	return h
}

// writeSystemHeader declares one video stream and no sound.
func (c *clock) writeSystemHeader(w *bitWriter) {
	const largestBuffer = 1<<13 - 1 // KiB
	w.startCode(systemCode)
	w.put(9, 16)
	w.put(1<<23|c.rate<<1|1, 24)
	w.put(0x00_21_7F|boolBit(!c.mpeg2)<<7, 24)
	w.put(firstVideoCode<<16|0b111<<13|largestBuffer, 24)
}

func boolBit(b bool) int {
	if b {
		return 1
	}
	return 0
}
