//go:build linux && !irs_portable

package udp

import (
	"errors"
	"net/netip"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// A sender sends datagrams in batches. Consecutive ones of one length for one peer, a train,
// pass through the kernel as one message (UDP GSO).
type sender struct {
	raw     syscall.RawConn
	sources *sources
	peer    netip.AddrPort // if it is valid, it gets every datagram
	batch   *batch
	done    work
}

func newSender(raw syscall.RawConn, sources *sources, peer netip.AddrPort, datagrams int) *sender {
	return &sender{raw: raw, sources: sources, peer: peer, batch: newBatch(min(max(datagrams, 1), MaxBatch))}
}

// segments reports whether the kernel can cut up a message. One that cannot would ignore the
// request, and send a train as one datagram.
var segments = sync.OnceValue(func() bool {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer func() { _ = unix.Close(fd) }()
	_, err = unix.GetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_SEGMENT)
	return err == nil
})

// send sends the datagrams of data that begin at start and end at ends. It returns how many of
// them went, or else the error of the first.
func (s *sender) send(data []byte, start int, ends []int, peers []netip.AddrPort) (int, error) {
	n, err := s.try(data, start, ends, peers, len(ends) > 1 && segments())
	if err == nil || errors.Is(err, ErrNotReady) || errors.Is(err, ErrNoPeer) || errors.Is(err, unix.ECONNREFUSED) {
		return n, err
	}
	// A card or a tunnel may refuse trains, as does a path that must fragment their datagrams.
	// Nothing is remembered of that, since it depends on the peer's route.
	if train := s.batch.messages[0].datagrams; train > 1 {
		n, err = s.try(data, start, ends[:train], peers, false)
	}
	// The address that the peer once asked may be ours no longer.
	if errors.Is(err, unix.ENETUNREACH) || errors.Is(err, unix.EINVAL) {
		s.sources.forget(s.peerOf(peers, 0))
		return s.try(data, start, ends[:1], peers, false)
	}
	return n, err
}

func (s *sender) peerOf(peers []netip.AddrPort, i int) netip.AddrPort {
	if s.peer.IsValid() || i >= len(peers) {
		return s.peer
	}
	return peers[i]
}

// try makes one system call.
func (s *sender) try(data []byte, start int, ends []int, peers []netip.AddrPort, trains bool) (sent int, err error) {
	b, count := s.batch, 0
	for i := 0; i < len(ends) && count < len(b.messages) && s.peerOf(peers, i).IsValid(); count++ {
		h, m := &b.headers[count], &b.messages[count]
		peer, last := s.peerOf(peers, i), i
		for trains && last+1 < len(ends) && s.peerOf(peers, last+1) == peer && continues(start, ends[i:last+2]) {
			last++
		}
		h.address(peer)
		s.sources.attach(h, peer)
		if last > i {
			attach(h, unix.IPPROTO_UDP, unix.UDP_SEGMENT, uint16(ends[i]-start))
		}
		m.point(data[start:ends[last]])
		m.peer, m.datagrams, i, start = peer, last+1-i, last+1, ends[last]
	}
	if count == 0 {
		return 0, ErrNoPeer
	}
	n, err := b.call(s.raw, "send", unix.SYS_SENDMMSG, count, 0)
	for i := range count {
		b.messages[i].point(nil)
	}
	for i := range n {
		sent += b.messages[i].datagrams
		s.done.bytes += int(b.headers[i].length)
		if i == 0 || b.messages[i].peer != b.messages[i-1].peer {
			s.done.peers++
		}
	}
	s.done.datagrams += sent
	return sent, err
}

// continues reports whether the last of some datagrams may join the train of the others. All
// of a train have one length, but for a shorter last.
func continues(start int, ends []int) bool {
	others := len(ends) - 1
	length, last := ends[0]-start, ends[others]-ends[others-1]
	return ends[others-1]-start == others*length && last > 0 && last <= length && others < MaxBatch && ends[others]-start <= MaxDatagram
}
