package irs

import (
	"io"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/goirs/go-irs/internal/udp"
)

// A Socket is a UDP socket that any number of graphs, members of groups and peers share. It is
// a [net.PacketConn], so a protocol stack can stand on it, and an endpoint of [Graph.Read] and
// [Graph.Write]. It is safe for concurrent use, by goroutines and by functions.
//
// As an endpoint, its datagrams have addresses: see [Buffer.Datagrams], [Buffer.WriteDatagram]
// and [Packets]. One that its peer cannot be sent, or that is longer than a read's whole buffer,
// is dropped and counted in [TaskStats.Failed], and the graph goes on. Deadlines are for the
// socket's own methods; a task has [Timeout].
//
// On Linux, it stays outside Go's network poller, which halves the CPU time of a send, and moves
// datagrams in batches. On a socket that listens on every address, a datagram leaves from the one
// that its peer last sent to. A peer that sends faster than the program reads gets a queue of its
// own, which is read when no other peer has sent anything.
type Socket struct{ route *udp.Route }

var _ net.PacketConn = (*Socket)(nil)

// ListenUDP returns a socket on an address such as "127.0.0.1:5004" or "[::1]:0". With no host,
// as in ":5004", it listens on every address of IPv4 and IPv6. Closing the scheduler leaves it open.
func (s *Scheduler) ListenUDP(address string) (*Socket, error) {
	if err := s.checkClock(); err != nil {
		return nil, packageError(err)
	}
	if isClosed(s.draining) {
		return nil, packageError(ErrClosed)
	}
	conn, err := udp.Listen(address)
	if err != nil {
		return nil, packageError(err)
	}
	return &Socket{&udp.Route{Conn: conn}}, nil
}

var errNoSocket = packageError(invalid("the socket is nil or zero: use one that Scheduler.ListenUDP returned"))

func (s *Socket) isZero() bool { return s == nil || s.route == nil }

// To returns an endpoint that sends to one peer, whatever addresses a buffer holds. Each Write
// is a datagram. With [Packets], those of equal length take little more CPU time than one.
func (s *Socket) To(peer netip.AddrPort) io.Writer {
	switch {
	case s.isZero():
		return brokenWriter{errNoSocket}
	case !peer.IsValid() || peer.Port() == 0:
		return brokenWriter{packageError(invalid("%v is no peer to send to: give an address and a port", peer))}
	}
	return &udp.Route{Conn: s.route.Conn, Peer: udp.Plain(peer)}
}

// A brokenWriter is a mistake that has to wait for a method that can report it.
type brokenWriter struct{ err error }

func (w brokenWriter) Write([]byte) (int, error) { return 0, w.err }

// unwrapSocket returns a reader or a writer as a link knows it.
func unwrapSocket[T any](endpoint T) (T, error) {
	switch e := any(endpoint).(type) {
	case brokenWriter:
		return endpoint, e.err
	case *Socket:
		if e != nil && e.route == nil {
			return endpoint, errNoSocket
		} else if e != nil {
			return any(e.route).(T), nil
		}
	}
	return endpoint, nil
}

// ReadFromUDPAddrPort waits for a datagram, and cuts it to the length of p. It allocates nothing.
func (s *Socket) ReadFromUDPAddrPort(p []byte) (int, netip.AddrPort, error) {
	if s.isZero() {
		return 0, netip.AddrPort{}, errNoSocket
	}
	n, peer, err := s.route.Conn.ReadFromUDPAddrPort(p)
	return n, udp.Plain(peer), err
}

// WriteToUDPAddrPort sends a datagram at once, past any link. It allocates nothing, and waits only
// if the socket's buffer is full.
func (s *Socket) WriteToUDPAddrPort(p []byte, peer netip.AddrPort) (int, error) {
	if s.isZero() {
		return 0, errNoSocket
	}
	return s.route.Conn.WriteToUDPAddrPort(p, udp.Plain(peer))
}

// ReadFrom is [Socket.ReadFromUDPAddrPort] with a [*net.UDPAddr].
func (s *Socket) ReadFrom(p []byte) (int, net.Addr, error) {
	n, peer, err := s.ReadFromUDPAddrPort(p)
	if err != nil {
		return n, nil, err
	}
	return n, net.UDPAddrFromAddrPort(peer), nil
}

// WriteTo is [Socket.WriteToUDPAddrPort] with a [*net.UDPAddr].
func (s *Socket) WriteTo(p []byte, peer net.Addr) (int, error) {
	to, ok := peer.(*net.UDPAddr)
	if !ok || to == nil {
		return 0, &net.OpError{Op: "write", Net: "udp", Source: s.LocalAddr(), Err: syscall.EINVAL}
	}
	return s.WriteToUDPAddrPort(p, to.AddrPort())
}

// Read is ReadFrom without the sender.
func (s *Socket) Read(p []byte) (int, error) {
	n, _, err := s.ReadFromUDPAddrPort(p)
	return n, err
}

// Write always fails, since it names no peer. It lets the socket be given to [Graph.Write].
func (s *Socket) Write([]byte) (int, error) { return 0, packageError(invalid("%w", udp.ErrNoPeer)) }

// LocalAddr is the [*net.UDPAddr] that the socket listens on.
func (s *Socket) LocalAddr() net.Addr {
	if s.isZero() {
		return nil
	}
	return s.route.Conn.LocalAddr()
}

// SetDeadline sets both deadlines.
func (s *Socket) SetDeadline(t time.Time) error {
	if err := s.SetReadDeadline(t); err != nil {
		return err
	}
	return s.SetWriteDeadline(t)
}

// SetReadDeadline is that of [net.PacketConn].
func (s *Socket) SetReadDeadline(t time.Time) error {
	if s.isZero() {
		return errNoSocket
	}
	return s.route.Conn.SetReadDeadline(t)
}

// SetWriteDeadline is that of [net.PacketConn].
func (s *Socket) SetWriteDeadline(t time.Time) error {
	if s.isZero() {
		return errNoSocket
	}
	return s.route.Conn.SetWriteDeadline(t)
}

// Close ends the calls that wait, and fails later ones and the tasks that use the socket, with
// [net.ErrClosed].
func (s *Socket) Close() error {
	if s.isZero() {
		return errNoSocket
	}
	return s.route.Conn.Close()
}
