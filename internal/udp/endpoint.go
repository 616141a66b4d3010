package udp

import (
	"errors"
	"net"
	"net/netip"
	"sync/atomic"
	"time"
)

const (
	// MaxBatch is the most datagrams for one call of [Endpoint.Send].
	MaxBatch = 64

	// MaxDatagram is the longest datagram that any peer can be sent.
	MaxDatagram = 65507
)

// ErrNotReady is what a call returns in place of waiting.
var ErrNotReady = errors.New("not ready")

// An Endpoint is one task's use of a socket with many peers. One thread at a time uses it.
//
// Where [Endpoint.Raw] is not nil, it moves batches and never blocks. Elsewhere it has only WriteTo
// and ReadFrom, which may.
type Endpoint struct {
	route   Route
	socket  socket
	refused atomic.Pointer[error]
	last    *error // that was refused; a peer that cannot be reached fails in every period
	batches
}

type socket interface {
	ReadFromUDPAddrPort([]byte) (int, netip.AddrPort, error)
	WriteToUDPAddrPort([]byte, netip.AddrPort) (int, error)
	SetReadDeadline(time.Time) error
}

// Open returns an endpoint for requests of up to so many bytes and datagrams, if value is a
// [*Route], an unconnected [*net.UDPConn], or a connected one that is to send trains in batches.
// Otherwise it returns nil.
func Open(value any, writes bool, size, datagrams int) *Endpoint {
	switch v := value.(type) {
	case *Route:
		return &Endpoint{route: *v, socket: v.Conn, batches: ownBatches(v, writes, size, datagrams)}
	case *net.UDPConn:
		if v == nil || v.LocalAddr() == nil {
			return nil
		}
		remote, _ := v.RemoteAddr().(*net.UDPAddr)
		if remote == nil || hasBatches && writes && datagrams > 1 {
			peer := Plain(remote.AddrPort())
			return &Endpoint{route: Route{Peer: peer}, socket: v, batches: foreignBatches(v, peer, writes, size, datagrams)}
		}
	}
	return nil
}

// WriteTo sends one datagram, and returns an error as [Endpoint.Send] would.
func (e *Endpoint) WriteTo(p []byte, peer netip.AddrPort) (int, error) {
	if e.route.Peer.IsValid() {
		peer = e.route.Peer
	}
	if !peer.IsValid() {
		return 0, ErrNoPeer
	}
	_, err := e.socket.WriteToUDPAddrPort(p, peer)
	if err != nil && !e.survives(peer, err) {
		return 0, err
	}
	return len(p), nil
}

// ReadFrom waits for a datagram, and cuts it to the length of p.
func (e *Endpoint) ReadFrom(p []byte) (int, netip.AddrPort, error) {
	n, peer, err := e.socket.ReadFromUDPAddrPort(p)
	return n, Plain(peer), err
}

// SetReadDeadline interrupts ReadFrom, and every other reader of the socket.
func (e *Endpoint) SetReadDeadline(t time.Time) error { return e.socket.SetReadDeadline(t) }

// survives reports whether the failure of a send is one peer's of many, and if so notes it.
func (e *Endpoint) survives(peer netip.AddrPort, err error) bool {
	if e.route.Peer.IsValid() || errors.Is(err, net.ErrClosed) || errors.Is(err, ErrNoPeer) || errors.Is(err, ErrNotReady) {
		return false
	}
	if e.route.Refused != nil {
		e.route.Refused(peer, err)
	} else {
		e.drop(err)
	}
	return true
}

func (e *Endpoint) drop(err error) {
	if e.last == nil || *e.last != err { //nolint:errorlint // the very same value
		e.last = new(err)
	}
	e.refused.Store(e.last)
}

// Dropped returns why a datagram was dropped since the last call, or nil if none was. That is no
// failure of the task: one peer of many could not be sent to, or sent more than a request holds.
func (e *Endpoint) Dropped() error {
	if e.refused.Load() == nil {
		return nil
	}
	return *e.refused.Swap(nil)
}
