//go:build !linux || irs_portable

package udp

import (
	"errors"
	"net"
	"net/netip"
	"syscall"
	"time"
)

// A Conn is a listening socket.
type Conn = net.UDPConn

// Listen returns a socket on an address, as [net.ListenPacket] does.
func Listen(address string) (*Conn, error) { return listen(address) }

// There are no batches without Linux's system calls.
type batches struct{}

const hasBatches = false

// SendTime is not known here.
func SendTime() time.Duration { return 0 }

func ownBatches(*Route, bool, int, int) batches                           { return batches{} }
func foreignBatches(*net.UDPConn, netip.AddrPort, bool, int, int) batches { return batches{} }

// Raw is nil.
func (*Endpoint) Raw() syscall.RawConn { return nil }

// Send is not to be called.
func (*Endpoint) Send([]byte, []int, []netip.AddrPort) (int, error) { return 0, errors.ErrUnsupported }

// Receive is not to be called.
func (*Endpoint) Receive([]byte, []int, []netip.AddrPort) (int, int, error) {
	return 0, 0, errors.ErrUnsupported
}

// Held is nothing.
func (*Endpoint) Held() (datagrams, bytes int) { return 0, 0 }

// CPUCost is a guess at the CPU time to move so many bytes in so many datagrams.
func (*Endpoint) CPUCost(bytes, datagrams int) time.Duration {
	return time.Duration(max(datagrams, 1))*10*time.Microsecond + time.Duration(bytes/4)
}
