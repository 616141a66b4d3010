package main

import (
	"math/rand/v2"
	"sync"
	"time"

	"github.com/pion/rtp"

	"github.com/goirs/go-irs/irs"
)

const (
	headerSize = 12
	packetSize = headerSize + frameSize

	// A mix also names up to so many of its sources, in the CSRC list of RFC 3550.
	maxSources = 15
	maxMixSize = packetSize + 4*maxSources
)

// A caller is the audio of one call, in both directions. It allocates nothing.
type caller struct {
	mu      sync.Locker // receive and mix run on different threads
	playout jitterBuffer

	room    *room
	header  rtp.Header // of the next packet to be sent
	sources [maxSources]uint32
	origin  uint32 // the time stamp of period 0

	// What it has added to the latest sums, so that it does not hear itself.
	said [mixDelay + 1]struct {
		n      int64
		source uint32
		frame
	}
}

func newCaller(r *room) *caller {
	return &caller{mu: new(irs.Mutex), room: r, origin: rand.Uint32(), header: rtp.Header{
		Version: 2, Marker: true, PayloadType: pcmu, SequenceNumber: uint16(rand.Uint32()), SSRC: rand.Uint32(),
	}}
}

// parse accepts only G.711 in RTP, and so not RTCP on the same port.
func parse(datagram []byte) (p rtp.Packet, ok bool) {
	err := p.Unmarshal(datagram)
	return p, err == nil && p.Version == 2 && (p.PayloadType == pcmu || p.PayloadType == pcma)
}

// receive drops the packet if c is nil.
func (c *caller) receive(p rtp.Packet) {
	if c == nil {
		return
	}
	decode := fromMuLaw
	if p.PayloadType == pcma {
		decode = fromALaw
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.playout.put(p.SSRC, p.Timestamp, p.Payload, decode)
}

// mix adds the caller's next frame to the room, and returns a packet of what the
// others said. Due is when this period was due, and buf has room for the packet.
func (c *caller) mix(due time.Time, period int64, buf []byte) []byte {
	n := c.room.frameAt(due)
	c.speak(n)

	n -= mixDelay
	said, sum := &c.said[n%int64(len(c.said))], c.room.sum(n)
	own, spoke := &silence, said.n == n
	if spoke {
		own = &said.frame
	}
	c.header.CSRC = c.sources[:0]
	for source := range sum.sources {
		if len(c.header.CSRC) < maxSources && (!spoke || source != said.source) {
			c.header.CSRC = append(c.header.CSRC, source)
		}
	}
	c.header.Timestamp = c.origin + uint32(period)*uint32(frameSize)
	start, _ := c.header.MarshalTo(buf[:maxMixSize]) // fails only for lack of room
	c.header.SequenceNumber++
	c.header.Marker = false

	buf = buf[:start+frameSize]
	for i := range frameSize {
		var sample int32
		if sum != nil {
			sample = sum.samples[i].Load() - int32(own[i])
		}
		buf[start+i] = toMuLaw(sample)
	}
	return buf
}

// speak adds what the caller says to frame n.
func (c *caller) speak(n int64) {
	said, sum := &c.said[n%int64(len(c.said))], c.room.sum(n)
	c.mu.Lock()
	playing := c.playout.take(&said.frame)
	said.n, said.source = 0, c.playout.source
	c.mu.Unlock()
	if playing && sum != nil && said.frame != silence {
		said.n = n
		sum.add(&said.frame, said.source)
	}
}

var silence frame
