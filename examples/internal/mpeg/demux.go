package mpeg

import "slices"

// A demuxState names the byte that a demuxer expects next.
type demuxState int

const (
	atStartCode demuxState = iota
	atPackHeader
	atPackStuffing
	atLengthHigh
	atLengthLow
	atPacketHeader
	atHeaderLength
	atPayload
)

// A demuxer takes one video stream out of an MPEG-1 or MPEG-2 program stream.
// If there is a muxer, it gets the pack headers and the packets that are not video.
type demuxer struct {
	to      *splitter
	mux     *muxer
	damage  *damage
	videoID byte // 0 to take the first that comes

	seen [256]int // bytes of packets, by stream

	state  demuxState
	skip   int  // bytes to pass over before the one expected
	prefix int  // bytes of startPrefix just seen
	id     byte // of the packet
	left   int  // bytes of the packet beyond those to skip

	// kept is the start of what was skipped last: a pack's header, or a packet's
	// flags and time stamps.
	kept       [1 + 2*stampSize]byte
	keptSize   int
	keptPack   bool
	forwarding bool // what is skipped goes to the muxer instead

	// The stamps of the last two packets that had any. A start code can straddle
	// packets, so the later may come before the earlier has found its picture.
	unclaimed [2]struct {
		stamps
		from int64 // the offset of the packet's payload in the video
	}
}

func (d *demuxer) write(p []byte) {
	for len(p) > 0 {
		n := 1
		switch {
		case d.skip > 0:
			n = min(d.skip, len(p))
			d.skip -= n
			d.keep(p[:n]...)
		case d.state == atPayload:
			n = min(d.left, len(p))
			d.payload(p[:n])
		default:
			d.step(p[0])
		}
		p = p[n:]
	}
}

func (d *demuxer) keep(p ...byte) {
	if d.forwarding {
		d.mux.out.bytes(p)
		d.forwarding = d.skip > 0
	} else {
		d.keptSize += copy(d.kept[d.keptSize:], p)
	}
}

func (d *demuxer) payload(p []byte) {
	s := stamps{flags: d.kept[0] & (hasPTS | hasDTS), coded: [2 * stampSize]byte(d.kept[1:])}
	if s.size() > 0 && d.keptSize > s.size() {
		d.unclaimed[0] = d.unclaimed[1]
		d.unclaimed[1].stamps, d.unclaimed[1].from = s, d.to.fed
	}
	d.keptSize = 0
	d.to.write(p)
	if d.advance(len(p), 0, atPayload); d.left == 0 {
		d.mux.endInputPacket()
	}
}

// claimStamps returns the time stamps, if any, of the picture at an offset in the video.
func (d *demuxer) claimStamps(offset int64) (s stamps) {
	for i := range d.unclaimed {
		if u := &d.unclaimed[i]; u.size() > 0 && u.from <= offset {
			s, u.stamps = u.stamps, stamps{}
		}
	}
	return s
}

func (d *demuxer) step(b byte) {
	switch d.state {
	case atStartCode:
		d.seek(b)
	case atPackHeader:
		d.packHeader(b)
	case atPackStuffing:
		d.skip, d.state = int(b&7), atStartCode
	case atLengthHigh:
		d.left, d.state = int(b)<<8, atLengthLow
	case atLengthLow:
		d.left |= int(b)
		d.startPacket()
	case atPacketHeader:
		d.packetHeader(b)
	case atHeaderLength:
		d.advance(1, int(b), atPayload)
	}
}

// seek looks for a pack or a packet. Only zeros may lie between them.
func (d *demuxer) seek(b byte) {
	prefix := d.prefix
	d.prefix = 0
	switch complete := prefix == len(startPrefix); {
	case complete && b == programEndCode:
	case complete && b == packCode:
		d.state = atPackHeader
	case complete && b > packCode:
		d.id, d.state = b, atLengthHigh
	case !complete && b == startPrefix[prefix]:
		d.prefix = prefix + 1
	case !complete && b == 0:
		d.prefix = prefix
	default:
		d.damage.found()
	}
}

func (d *demuxer) packHeader(b byte) {
	d.kept[0], d.keptSize, d.keptPack = b, 1, true
	switch {
	case b>>4 == 0b0010: // MPEG-1
		d.skip, d.state = 7, atStartCode
	case b>>6 == 0b01: // MPEG-2
		d.skip, d.state = 8, atPackStuffing
	default:
		d.lose()
	}
}

func (d *demuxer) startPacket() {
	if d.videoID == 0 && isVideo(d.id) {
		d.videoID = d.id
	}
	if d.mux != nil && d.keptPack {
		d.mux.setPack(packHeader(d.kept[:]))
	}
	d.keptPack = false
	if d.mux != nil && d.left > 0 && d.id != paddingCode && !isVideo(d.id) {
		d.mux.beginPacket(d.id, d.left)
		d.forwarding = true
	}
	d.seen[d.id] += d.left
	if d.id == d.videoID {
		d.advance(0, 0, atPacketHeader)
	} else {
		d.advance(0, d.left, atStartCode)
	}
}

func (d *demuxer) packetHeader(b byte) {
	d.keptSize = 0
	switch {
	case b>>6 == 0b10: // MPEG-2: flags, then the length of the rest
		d.advance(1, 1, atHeaderLength)
	case b == 0xFF: // stuffing
		d.advance(1, 0, atPacketHeader)
	case b>>6 == 0b01: // buffer size
		d.advance(1, 1, atPacketHeader)
	case b>>4 == 0b0010: // one time stamp
		d.keep(hasPTS, b)
		d.advance(1, stampSize-1, atPayload)
	case b>>4 == 0b0011: // two
		d.keep(hasPTS|hasDTS, b)
		d.advance(1, 2*stampSize-1, atPayload)
	case b == noStamps:
		d.advance(1, 0, atPayload)
	default:
		d.lose()
	}
}

// advance accounts for bytes of the packet, read and to be skipped.
func (d *demuxer) advance(read, skip int, next demuxState) {
	d.left -= read + skip
	d.skip, d.state = skip, next
	if d.left < 0 {
		d.lose()
	} else if d.left == 0 {
		d.state = atStartCode
	}
}

func (d *demuxer) lose() {
	d.damage.found()
	d.skip, d.state, d.keptPack, d.forwarding = 0, atStartCode, false, false
}

// flush ends the stream, which is damaged if that cuts a packet short.
func (d *demuxer) flush() {
	if d.forwarding {
		d.mux.pad(d.skip)
	}
	if d.state != atStartCode || d.skip > 0 {
		d.lose()
	}
	d.prefix = 0
}

func (d *demuxer) sawAudio() bool {
	return d.seen[privateCode] > 0 || slices.Max(d.seen[firstAudioCode:firstVideoCode]) > 0
}

// mainVideo returns the video stream with the most bytes in head, or 0 if it has
// none. The first might be a still for a menu, or a packet with a damaged label.
func mainVideo(head []byte) byte {
	d := demuxer{damage: &damage{}, videoID: programEndCode} // the label of no packet
	d.write(head)
	videos := d.seen[firstVideoCode : lastVideoCode+1]
	if most := slices.Max(videos); most > 0 {
		return byte(firstVideoCode + slices.Index(videos, most))
	}
	return 0
}

// An input takes either kind of stream to a unitSink.
type input struct {
	program  bool
	demuxer  demuxer
	splitter splitter
}

func newInput(to unitSink, d *damage, program bool, videoID byte) *input {
	in := &input{program: program, splitter: splitter{to: to}}
	in.demuxer = demuxer{to: &in.splitter, damage: d, videoID: videoID}
	return in
}

func (in *input) write(p []byte) {
	if in.program {
		in.demuxer.write(p)
	} else {
		in.splitter.write(p)
	}
}

func (in *input) flush() {
	in.demuxer.flush()
	in.splitter.flush()
}
