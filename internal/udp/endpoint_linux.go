//go:build linux && !irs_portable

package udp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"
)

const hasBatches = true

// batches is the part of an endpoint that needs Linux.
type batches struct {
	raw      syscall.RawConn
	meter    *meter
	sender   *sender
	receiver *receiver
	tooLong  error
	reported bool // the next datagram was, as too long
}

func ownBatches(r *Route, writes bool, size, datagrams int) batches {
	c := r.Conn
	if writes {
		return batches{raw: c.socket, meter: c.meter, sender: newSender(c.socket, c.sources, r.Peer, datagrams)}
	}
	return batches{raw: c.queues.any, meter: c.meter, receiver: newReceiver(c.receive, size, datagrams)}
}

func foreignBatches(c *net.UDPConn, peer netip.AddrPort, writes bool, size, datagrams int) batches {
	raw, _ := c.SyscallConn() // it has an address, and so a descriptor
	if writes {
		return batches{raw: raw, meter: foreignMeter, sender: newSender(raw, nil, peer, datagrams)}
	}
	return batches{raw: raw, meter: foreignMeter, receiver: newPeeker(raw, size)}
}

// Raw is the descriptor to wait for after [ErrNotReady]. Its Control fails once the socket is closed.
func (e *Endpoint) Raw() syscall.RawConn { return e.raw }

// CPUCost is the CPU time of the system calls that move so many bytes in so many datagrams.
func (e *Endpoint) CPUCost(bytes, datagrams int) time.Duration {
	w := work{receives: e.sender == nil, bytes: bytes, datagrams: max(datagrams, 1), peers: max(datagrams, 1)}
	if e.route.Peer.IsValid() {
		w.peers = max((w.datagrams-1)/MaxBatch, bytes/MaxDatagram) + 1
	}
	return e.meter.cost(w)
}

// Send sends the datagrams of data, which end at ends, or without those with data. Peers has their
// addresses. It returns the bytes of those that it is done with: see [Endpoint.Dropped].
func (e *Endpoint) Send(data []byte, ends []int, peers []netip.AddrPort) (bytes int, err error) {
	if len(ends) == 0 {
		ends = []int{len(data)}
	}
	s, began := e.sender, time.Now()
	s.done = work{}
	for len(ends) > 0 {
		n, err := s.send(data, bytes, ends, peers)
		if err != nil && !e.survives(s.peerOf(peers, 0), err) {
			return bytes, err
		}
		n = max(n, 1)
		bytes, ends, peers = ends[n-1], ends[n:], peers[min(n, len(peers)):]
	}
	e.meter.observe(s.done, began)
	return bytes, nil
}

// Receive fills data with up to as many datagrams as ends has room for, or without ends with one.
// It stores where each ends, and its sender if peers has room. If the first does not fit it takes
// none, and if there is none it returns [ErrNotReady].
func (e *Endpoint) Receive(data []byte, ends []int, peers []netip.AddrPort) (bytes, datagrams int, err error) {
	r, most, began := e.receiver, max(len(ends), 1), time.Now()
	// The bound on turns is for a flood of datagrams that are too long.
	for turn := 0; datagrams < most && turn < most+maxReceived; turn++ {
		var p []byte
		var peer netip.AddrPort
		p, peer, err = r.peek(most - datagrams)
		if errors.Is(err, syscall.EMSGSIZE) && (datagrams == 0 || !r.peeks) {
			err = e.refuseLong()
		}
		if err != nil || len(p) > len(data)-bytes {
			break
		}
		if p == nil {
			continue
		}
		bytes += copy(data[bytes:], p)
		if datagrams < len(ends) {
			ends[datagrams] = bytes
		}
		if datagrams < len(peers) {
			peers[datagrams] = peer
		}
		datagrams++
		r.skip()
	}
	if datagrams == 0 {
		return 0, 0, err
	}
	e.meter.observe(work{receives: true, bytes: bytes, datagrams: datagrams}, began)
	return bytes, datagrams, nil
}

// refuseLong deals with a datagram that no request can hold. On a Conn anybody can send one, so it
// is only dropped. On another socket it first fails a request, and is left for the program to read.
func (e *Endpoint) refuseLong() error {
	if e.tooLong == nil {
		e.tooLong = fmt.Errorf("a datagram is longer than the %d bytes of the request (%w): use a larger size", e.receiver.longest, syscall.EMSGSIZE)
	}
	e.reported = e.receiver.peeks && !e.reported
	if e.reported {
		return e.tooLong
	}
	if !e.receiver.peeks {
		e.drop(e.tooLong)
	}
	e.receiver.skip()
	return nil
}

// Held returns what was taken from the kernel and did not fit. Raw does not show it.
func (e *Endpoint) Held() (datagrams, bytes int) {
	if r := e.receiver; r != nil && !r.peeks {
		for _, h := range r.batch.headers[r.next:r.held] {
			datagrams, bytes = datagrams+1, bytes+int(h.length)
		}
	}
	return datagrams, bytes
}
