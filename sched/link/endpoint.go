package link

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"reflect"
	"strings"
	"syscall"

	"github.com/goirs/go-irs/internal/ioloop"
	"github.com/goirs/go-irs/internal/udp"
)

// The largest UDP payloads: 65,535 less the headers that each version counts.
const (
	maxUDP4 = 65507
	maxUDP6 = 65527
)

const (
	maxPackets = 1 << 20
	maxTrain   = udp.MaxBatch // the most packets in one move
)

// A kind says how an endpoint is called, which decides the CPU time it takes.
type kind uint8

const (
	viaRelay kind = iota // on a goroutine, because a call may block
	inMemory
	udpSend
	tcpSend
	networkReceive
	otherCall // a Unix socket, a pipe or a device
	kinds
)

// An endpoint is the reader or writer of a task, and what is known about it.
type endpoint struct {
	Endpoint
	writes bool

	// Set by examine.
	kind     kind
	identity identity
	datagram int           // the largest that a request can move; 0 for a stream
	udp      *udp.Endpoint // for a socket with many peers, or one that sends trains

	// Nil unless the task can make the system calls itself.
	file       *file
	descriptor *ioloop.Descriptor
}

// value is the reader or the writer.
func (e *endpoint) value() any {
	if e.writes {
		return e.Writer
	}
	return e.Reader
}

// examine learns what the endpoint is, and refuses one that cannot work.
func (e *endpoint) examine() error {
	v := reflect.ValueOf(e.value())
	if !v.IsValid() || (v.Kind() == reflect.Pointer || v.Kind() == reflect.Func) && v.IsNil() {
		return errors.New("the reader or writer is nil: pass an open one")
	}
	if err := e.checkOptions(); err != nil {
		return err
	}
	e.udp = udp.Open(e.value(), e.writes, e.Size, max(e.Packets, 1))
	if e.udp != nil {
		return e.examineShared()
	}
	if hasIdentity(v) {
		e.identity = identity{value: e.value(), writes: e.writes}
	}
	// Only these very types: one that embeds them may have its own Read or Write.
	switch c := e.value().(type) {
	case *bytes.Reader, *strings.Reader, *bytes.Buffer:
		if !e.writes { // these never block and run no code of the user's
			e.kind = inMemory
		}
	case *net.TCPConn, *net.UDPConn, *net.UnixConn, *os.File:
		if err := e.examineDescriptor(c.(syscall.Conn)); err != nil || e.file != nil {
			return err
		}
	}
	if e.Writer == io.Discard {
		e.kind, e.identity = inMemory, identity{}
	}
	if c, ok := e.value().(net.Conn); ok {
		return e.examineAddresses(c)
	}
	return nil
}

// examineShared examines a socket that package udp serves, at which tasks need not take turns.
func (e *endpoint) examineShared() error {
	_, own := e.value().(*udp.Route)
	if !own && !e.writes { // but for these, which peek at a datagram and then discard it
		e.identity = identity{value: e.value()}
	}
	if own && e.Fill {
		return errors.New("a Socket has many senders, so its datagrams must be kept apart: use Packets in place of Fill")
	}
	if raw := e.udp.Raw(); raw != nil {
		if raw.Control(func(fd uintptr) { e.useFile(raw, int(fd)) }) != nil {
			return fmt.Errorf("%w: pass an open one", e.errClosed())
		}
		e.file.anyThread, e.kind = true, udpSend
	}
	return e.setDatagram(true, udp.MaxDatagram)
}

func (e *endpoint) checkOptions() error {
	switch {
	case e.Size <= 0:
		return fmt.Errorf("a size of %d bytes is not positive: give the most that one request moves", e.Size)
	case e.Timeout < 0:
		return fmt.Errorf("a Timeout of %v is negative: give how long the peer may take", e.Timeout)
	case e.Packets < 0 || e.Packets > maxPackets:
		return fmt.Errorf("%d Packets are out of range: give from 1 to %d", e.Packets, maxPackets)
	case e.Average < 0 || e.Average > e.Size:
		return fmt.Errorf("an Average of %d bytes is out of range: give from 1 to the size, which is %d", e.Average, e.Size)
	case e.Pace != 0 && !validRate(e.Pace):
		return fmt.Errorf("a Pace of %g is out of range: give bytes per second, from %d to %g", e.Pace, minBandwidth, maxBandwidth)
	case e.CPUCost < 0:
		return fmt.Errorf("a CPUCost of %v is negative: give the CPU time of one request", e.CPUCost)
	case !e.writes && (e.Pace > 0 || e.Resumes):
		return errors.New("options Pace and Resumes are for writes: remove them from the read")
	case e.writes && (e.Fill || e.Poll):
		return errors.New("options Fill and Poll are for reads: remove them from the write")
	case !e.writes && e.Average > 0:
		return errors.New("option Average is for writes: remove it from the read")
	case e.Poll && e.Timeout > 0:
		return errors.New("a read with Poll never waits, so it cannot time out: remove Poll or Timeout")
	case e.Fill && e.Packets > 0:
		return errors.New("a read with Packets takes the packets that have arrived: remove Fill or Packets")
	}
	return nil
}

// packetLimit is the most packets in one request, or 0 if it has no boundaries.
// A write with an average needs room to catch up after a large packet.
func (e *endpoint) packetLimit() int {
	switch {
	case e.Average > 0 && (e.Packets > 0 || e.datagram > 0):
		return max(2*e.Packets, 8)
	case e.datagram > 0 && e.writes:
		return max(e.Packets, 1)
	}
	return e.Packets
}

// packetSize is the length of a packet when a request is full in bytes and in packets.
func (e *endpoint) packetSize() int { return (e.Size-1)/max(e.Packets, 1) + 1 }

// hasIdentity reports whether being equal to v means being the same endpoint.
// All values of an empty type are equal, and may be so by address too.
func hasIdentity(v reflect.Value) bool {
	return v.Comparable() && v.Equal(v) && reflect.Indirect(v).Type().Size() > 0
}

func (e *endpoint) examineDescriptor(c syscall.Conn) error {
	raw, err := c.SyscallConn()
	var refusal error
	if err == nil {
		err = raw.Control(func(fd uintptr) {
			refusal = checkMode(fd, e.writes)
			if refusal == nil {
				refusal = e.examineFile(raw, int(fd))
			}
		})
	}
	if err != nil {
		return fmt.Errorf("%w: pass an open one", e.errClosed())
	}
	return refusal
}

func (e *endpoint) errClosed() error {
	if _, ok := e.value().(*os.File); ok {
		return closedFile{}
	}
	return fmt.Errorf("the connection is closed (%w)", net.ErrClosed)
}

// closedFile matches the errors of both packages, since a file may be a socket.
type closedFile struct{}

func (closedFile) Error() string   { return "the file is closed" }
func (closedFile) Unwrap() []error { return []error{os.ErrClosed, net.ErrClosed} }

// examineAddresses tells from a connection's addresses if it carries datagrams.
func (e *endpoint) examineAddresses(c net.Conn) error {
	local, remote := addresses(c)
	switch local := local.(type) {
	case *net.UDPAddr, *net.IPAddr:
		limit := maxUDP4
		if peer, ok := remote.(*net.UDPAddr); !e.writes || ok && peer != nil && peer.IP.To4() == nil {
			limit = maxUDP6
		}
		return e.setDatagram(remote != nil, limit)
	case *net.UnixAddr:
		if local != nil && (local.Net == "unixgram" || local.Net == "unixpacket") {
			return e.setDatagram(remote != nil, e.Size)
		}
	}
	return nil
}

func addresses(c net.Conn) (local, remote net.Addr) {
	defer func() { _ = recover() }() // a stand-in for a connection may have none
	local = c.LocalAddr()
	return local, c.RemoteAddr()
}

// setDatagram records that the endpoint carries datagrams of up to limit bytes.
func (e *endpoint) setDatagram(connected bool, limit int) error {
	switch {
	case e.writes && !connected:
		return errors.New("the datagram socket has no peer to write to: make it with net.Dial, or pass the *net.UDPConn itself")
	case e.writes && e.Packets == 0 && e.Size > limit:
		return fmt.Errorf("a request is one datagram, and %d bytes are more than the %d this socket can send (%w): "+
			"use a smaller size, Packets, or a stream", e.Size, limit, syscall.EMSGSIZE)
	}
	e.datagram = min(e.Size, limit)
	return nil
}

func errDatagramTooLong(room int) error {
	return fmt.Errorf("the next datagram is longer than the %d bytes of the request (%w): use a larger size",
		room, syscall.EMSGSIZE)
}

// open returns the port for t, whose endpoint this is.
func (e *endpoint) open(t *Task) port {
	switch {
	case e.file != nil:
		return e.file.port(e)
	case e.kind == viaRelay:
		return newRelayPort(t)
	case e.writes:
		return &streamPort{transfer: e.Writer.Write, whole: true}
	}
	return &streamPort{transfer: e.Reader.Read, whole: e.Fill}
}
