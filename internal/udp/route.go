package udp

import (
	"errors"
	"net"
	"net/netip"
)

// bufferSize is what a socket asks for in each direction, since its peers share it. The
// system's limit applies.
const bufferSize = 4 << 20

// ErrNoPeer is the error for a datagram that has no destination.
var ErrNoPeer = errors.New("the datagram has no peer: use Socket.To or Buffer.WriteDatagram, or a socket from net.Dial")

// A Route is a [Conn] as a reader or a writer.
type Route struct {
	Conn *Conn
	Peer netip.AddrPort // gets every datagram; without one, each has an address of its own

	// Refused, if set, is told of each datagram with an address of its own that could not be sent.
	Refused func(peer netip.AddrPort, err error)
}

// Write sends one datagram to the peer.
func (r *Route) Write(p []byte) (int, error) { return r.Conn.WriteToUDPAddrPort(p, r.Peer) }

// Read takes one datagram, from anybody.
func (r *Route) Read(p []byte) (int, error) {
	n, _, err := r.Conn.ReadFromUDPAddrPort(p)
	return n, err
}

// Plain returns an IPv4 address in its own form, and any other as it is.
func Plain(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

func listen(address string) (*net.UDPConn, error) {
	c, err := net.ListenPacket("udp", address)
	if err != nil {
		return nil, err
	}
	conn := c.(*net.UDPConn)
	for size := bufferSize; size > 0; size /= 2 { // Linux lowers a size that is too large, and others refuse it
		if errors.Join(conn.SetReadBuffer(size), conn.SetWriteBuffer(size)) == nil {
			break
		}
	}
	return conn, nil
}
