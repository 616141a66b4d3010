//go:build linux && !irs_portable

package udp

import (
	"errors"
	"net/netip"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxReceived is the most datagrams in one call. Each needs room for the longest, since their lengths
// are not known beforehand; the kernel touches only as much as they take.
const maxReceived = 16

// A receiver takes datagrams from the kernel in batches, and hands them out one by one.
type receiver struct {
	fill       func(b *batch, count int) (int, error)
	batch      *batch
	memory     []byte
	longest    int
	next, held int // indexes of the batch

	peeks   bool // a datagram stays in the kernel until it is skipped
	discard func()
}

func newReceiver(fill func(*batch, int) (int, error), size, datagrams int) *receiver {
	count := min(max(datagrams, 1), maxReceived)
	r := &receiver{fill: fill, batch: newBatch(count), longest: min(size, 1<<16)}
	r.memory = make([]byte, count*r.longest)
	for i := range r.batch.messages {
		r.batch.messages[i].point(r.memory[i*r.longest:][:r.longest])
	}
	return r
}

// newPeeker returns a receiver that holds nothing back from a socket's other readers.
func newPeeker(raw syscall.RawConn, size int) *receiver {
	r := newReceiver(func(b *batch, _ int) (int, error) { return b.receive(raw, 1, unix.MSG_PEEK) }, size, 1)
	r.peeks, r.discard = true, func() { _, _ = r.batch.receive(raw, 1, 0) }
	return r
}

// peek returns the next datagram, or EMSGSIZE if that is too long. If it has to ask the kernel, it
// asks for at most so many.
func (r *receiver) peek(most int) (p []byte, peer netip.AddrPort, err error) {
	if r.next == r.held || r.peeks {
		r.next = 0
		r.held, err = r.fill(r.batch, min(most, len(r.batch.messages)))
		if err != nil {
			return nil, peer, err
		}
	}
	h := &r.batch.headers[r.next]
	if h.Flags&unix.MSG_TRUNC != 0 {
		return nil, peer, syscall.EMSGSIZE
	}
	return r.memory[r.next*r.longest:][:h.length], r.batch.messages[r.next].peer, nil
}

// skip goes on from the datagram that peek has seen.
func (r *receiver) skip() {
	r.next++
	if r.peeks {
		r.discard()
	}
}

// receive fills up to count messages. Peers that flood are heard when no other has sent anything.
func (c *Conn) receive(b *batch, count int) (int, error) {
	n, err := b.receive(c.socket, count, 0)
	c.queues.count(c, b.messages[:n], n < count)
	apart := c.queues.apart()
	if len(apart) > 0 && errors.Is(err, ErrNotReady) {
		// An error there is the flooding peer's own, such as its port having closed. It comes before what
		// is queued, so each queue gets two tries.
		first := c.queues.turn.Add(1)
		for i := 0; i < 2*len(apart) && n == 0; i++ {
			n, _ = b.receive(apart[(first+uint32(i/2))%uint32(len(apart))].descriptor, count, 0)
		}
	}
	if n == 0 {
		return 0, err
	}
	for i := range n {
		c.sources.note(&b.headers[i], b.messages[i].peer)
	}
	return n, nil
}

func (b *batch) receive(raw syscall.RawConn, count int, flags uintptr) (int, error) {
	for i := range count {
		b.headers[i].Namelen = unix.SizeofSockaddrInet6
		b.headers[i].SetControllen(int(unsafe.Sizeof(b.messages[i].control)))
	}
	n, err := b.call(raw, "recv", unix.SYS_RECVMMSG, count, flags)
	for i := range n {
		b.messages[i].peer = b.messages[i].sender()
	}
	return n, err
}
