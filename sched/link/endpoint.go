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
)

// The largest UDP payloads: 65,535 less the headers that each version counts.
const (
	maxUDP4 = 65507
	maxUDP6 = 65527
)

// An endpoint is the reader or writer of a task, and what is known about it.
type endpoint struct {
	src    io.Reader
	dst    io.Writer
	size   int
	writes bool
	fill   bool

	// Set by examine.
	identity identity
	datagram int   // the largest that a request can move; 0 for a stream
	file     *file // nil unless the driver can make the system calls itself
}

// value is the reader or the writer.
func (e *endpoint) value() any {
	if e.writes {
		return e.dst
	}
	return e.src
}

// examine learns what the endpoint is, and refuses one that cannot work.
func (e *endpoint) examine() error {
	v := reflect.ValueOf(e.value())
	if !v.IsValid() || (v.Kind() == reflect.Pointer || v.Kind() == reflect.Func) && v.IsNil() {
		return errors.New("the reader or writer is nil: pass an open one")
	}
	if e.size <= 0 {
		return fmt.Errorf("a size of %d bytes is not positive: give the most that one request moves", e.size)
	}
	if hasIdentity(v) {
		e.identity = identity{value: e.value(), writes: e.writes}
	}
	// Only these very types: one that embeds them may have its own Read or Write.
	switch c := e.value().(type) {
	case *net.TCPConn, *net.UDPConn, *net.UnixConn, *os.File:
		if err := e.examineDescriptor(c.(syscall.Conn)); err != nil || e.file != nil {
			return err
		}
	}
	if c, ok := e.value().(net.Conn); ok {
		return e.examineAddresses(c)
	}
	return nil
}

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
			if refusal = checkMode(fd, e.writes); refusal == nil {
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
			return e.setDatagram(remote != nil, e.size)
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
		return errors.New("the datagram socket has no peer to write to: make it with net.Dial")
	case e.writes && e.size > limit:
		return fmt.Errorf("a request is one datagram, and %d bytes are more than the %d this socket can send (%w): "+
			"use a smaller size, or a stream", e.size, limit, syscall.EMSGSIZE)
	}
	e.datagram = min(e.size, limit)
	return nil
}

func errDatagramTooLong(room int) error {
	return fmt.Errorf("the next datagram is longer than the %d bytes of the request (%w): use a larger size",
		room, syscall.EMSGSIZE)
}

// open returns the port for t, whose endpoint this is.
func (e *endpoint) open(t *Task) port {
	if e.file != nil {
		return e.file.port(e)
	}
	// These never block and run no code of the user's, so they need no relay.
	switch e.src.(type) {
	case *bytes.Reader, *strings.Reader:
		return &streamPort{transfer: e.src.Read, whole: e.fill}
	}
	if e.dst == io.Discard {
		return &streamPort{transfer: e.dst.Write, whole: true}
	}
	return newRelayPort(t)
}
