package main

import (
	"math/rand/v2"
	"time"

	"github.com/pion/rtp"
)

const (
	headerSize = 12
	packetSize = headerSize + frameSize
)

// A caller is the audio of one call, in both directions. It allocates nothing.
type caller struct {
	room    *room
	packet  rtp.Packet // the latest that was received
	playout jitterBuffer
	header  rtp.Header // of the next to be sent
	origin  uint32     // the time stamp of period 0

	// What it has added to the latest sums, so that it does not hear itself.
	said [mixDelay + 1]struct {
		n int64
		frame
	}
}

func newCaller(r *room) *caller {
	return &caller{room: r, origin: rand.Uint32(), header: rtp.Header{
		Version: 2, Marker: true, PayloadType: pcmu, SequenceNumber: uint16(rand.Uint32()), SSRC: rand.Uint32(),
	}}
}

// receive ignores anything but G.711 in RTP, such as RTCP on the same port.
func (c *caller) receive(datagram []byte) {
	p := &c.packet
	switch {
	case p.Unmarshal(datagram) != nil || p.Version != 2:
	case p.PayloadType == pcmu:
		c.playout.put(p.SSRC, p.Timestamp, p.Payload, fromMuLaw)
	case p.PayloadType == pcma:
		c.playout.put(p.SSRC, p.Timestamp, p.Payload, fromALaw)
	}
}

// mix adds the caller's next frame to the room, and returns a packet of what the
// others said. Due is when this period was due, and buf has room for the packet.
func (c *caller) mix(due time.Time, period int64, buf []byte) []byte {
	n := c.room.frameAt(due)
	said := &c.said[n%int64(len(c.said))]
	said.n = 0
	if sum := c.room.sum(n); c.playout.take(&said.frame) && sum != nil {
		said.n = n
		for i, sample := range &said.frame {
			sum[i].Add(int32(sample))
		}
	}

	buf = buf[:packetSize]
	c.header.Timestamp = c.origin + uint32(period)*uint32(frameSize)
	_, _ = c.header.MarshalTo(buf) // fails only for lack of room
	c.header.SequenceNumber++
	c.header.Marker = false

	n -= mixDelay
	own, sum := &silence, c.room.sum(n)
	if said := &c.said[n%int64(len(c.said))]; said.n == n {
		own = &said.frame
	}
	for i := range frameSize {
		var sample int32
		if sum != nil {
			sample = sum[i].Load() - int32(own[i])
		}
		buf[headerSize+i] = toMuLaw(sample)
	}
	return buf
}

var silence frame
