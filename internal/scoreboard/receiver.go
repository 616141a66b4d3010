package main

import (
	"context"
	"encoding/binary"
	"net"
	"net/netip"
	"time"
)

// A receiver is a loopback UDP socket that judges streams by when their packets reach it.
type receiver struct {
	addr    netip.AddrPort
	socket  *arrivals
	origin  time.Time
	streams []*stream
}

// stampSize is how much of a packet [receiver.stamp] takes.
const stampSize = 12

// receiver opens a receiver. With privilege, packets wait in it until the run is over, and the kernel
// notes their arrival, so receiving costs the contender nothing.
func (t *trial) receiver() *receiver {
	socket := must(listenForArrivals())
	r := &receiver{addr: socket.addr, socket: socket, origin: time.Now()}
	t.spawn(func(ctx context.Context) error { socket.collect(ctx, r.arrived); return nil })
	return r
}

// dial returns a new socket that sends to r.
func (r *receiver) dial() *net.UDPConn {
	return must(net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(r.addr)))
}

// expect adds a stream before the run. They are numbered from 0.
func (r *receiver) expect(s *stream) { r.streams = append(r.streams, s) }

// stamp makes packet the one that ends a period of the i-th stream. Packets that begin with zeros are ignored.
func (r *receiver) stamp(packet []byte, i int, release time.Time) {
	binary.LittleEndian.PutUint32(packet, uint32(i+1))
	binary.LittleEndian.PutUint64(packet[4:], uint64(release.Sub(r.origin)))
}

func (r *receiver) arrived(packet []byte, at time.Time) {
	if len(packet) < stampSize {
		return
	}
	n := int(binary.LittleEndian.Uint32(packet))
	if n > 0 && n <= len(r.streams) {
		release := r.origin.Add(time.Duration(binary.LittleEndian.Uint64(packet[4:])))
		r.streams[n-1].doneAt(release, at)
	}
}
