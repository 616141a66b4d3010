//go:build linux && !irs_portable

package udp

import (
	"encoding/binary"
	"net"
	"net/netip"
	"os"
	"strconv"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A header is struct mmsghdr.
type header struct {
	unix.Msghdr
	length uint32
}

// A message is what a header points to.
type message struct {
	vector  unix.Iovec
	control [10]uint64 // room for two control messages
	name    unix.RawSockaddrInet6

	peer      netip.AddrPort // its sender or its destination
	datagrams int            // how many it is sent as
}

func (m *message) point(p []byte) {
	m.vector.Base = unsafe.SliceData(p)
	m.vector.SetLen(len(p))
}

// A batch is the memory of one call of sendmmsg(2) or recvmmsg(2).
type batch struct {
	headers  []header
	messages []message

	// The call in progress. A closure over these would allocate.
	perform            func(fd uintptr)
	trap, count, flags uintptr
	errno              syscall.Errno

	lastErrno syscall.Errno // a peer that cannot be reached fails in every period
	lastErr   error
}

func newBatch(size int) *batch {
	b := &batch{headers: make([]header, size), messages: make([]message, size)}
	for i := range b.headers {
		h, m := &b.headers[i], &b.messages[i]
		h.Name, h.Iov, h.Control = (*byte)(unsafe.Pointer(&m.name)), &m.vector, (*byte)(unsafe.Pointer(&m.control))
		h.SetIovlen(1)
	}
	b.perform = func(fd uintptr) { // it cannot sleep, so it keeps its P
		b.count, _, b.errno = syscall.RawSyscall6(b.trap, fd, uintptr(unsafe.Pointer(&b.headers[0])), b.count, b.flags, 0, 0)
	}
	return b
}

// call sends or receives the first count messages, and returns how many it did.
func (b *batch) call(raw syscall.RawConn, name string, trap uintptr, count int, flags uintptr) (int, error) {
	b.trap, b.count, b.flags = trap, uintptr(count), flags|unix.MSG_DONTWAIT
	if raw.Control(b.perform) != nil {
		return 0, net.ErrClosed
	}
	switch b.errno {
	case 0:
		return int(b.count), nil
	case unix.EAGAIN:
		return 0, ErrNotReady
	case b.lastErrno:
	default:
		b.lastErrno, b.lastErr = b.errno, os.NewSyscallError(name, b.errno)
	}
	return 0, b.lastErr
}

// address sets a message's destination, and clears its control messages. An IPv6 socket
// takes an IPv4 address as it is.
func (h *header) address(peer netip.AddrPort) {
	h.SetControllen(0)
	if ip := peer.Addr().Unmap(); ip.Is4() {
		*(*unix.RawSockaddrInet4)(unsafe.Pointer(h.Name)) = unix.RawSockaddrInet4{Family: unix.AF_INET, Port: swap(peer.Port()), Addr: ip.As4()}
		h.Namelen = unix.SizeofSockaddrInet4
	} else {
		*(*unix.RawSockaddrInet6)(unsafe.Pointer(h.Name)) = unix.RawSockaddrInet6{
			Family: unix.AF_INET6, Port: swap(peer.Port()), Addr: ip.As16(), Scope_id: zoneIndex(ip.Zone()),
		}
		h.Namelen = unix.SizeofSockaddrInet6
	}
}

// sender returns whom a message came from.
func (m *message) sender() netip.AddrPort {
	ip := netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(&m.name)).Addr)
	if m.name.Family == unix.AF_INET6 {
		ip = netip.AddrFrom16(m.name.Addr).Unmap().WithZone(zoneName(m.name.Scope_id))
	}
	return netip.AddrPortFrom(ip, swap(m.name.Port))
}

// swap converts a port to or from the network's byte order.
func swap(port uint16) uint16 { return binary.NativeEndian.Uint16([]byte{byte(port >> 8), byte(port)}) }

// attach adds a control message.
func attach[T any](h *header, level, kind int32, value T) {
	c := (*unix.Cmsghdr)(unsafe.Add(unsafe.Pointer(h.Control), h.Controllen))
	c.Level, c.Type = level, kind
	c.SetLen(unix.CmsgLen(int(unsafe.Sizeof(value))))
	*(*T)(unsafe.Add(unsafe.Pointer(c), unix.CmsgLen(0))) = value
	h.SetControllen(int(h.Controllen) + unix.CmsgSpace(int(unsafe.Sizeof(value))))
}

// attached returns a control message that came with a datagram, or nil.
func attached[T any](h *header, level, kind int32) *T {
	for at := 0; at < int(h.Controllen); {
		c := (*unix.Cmsghdr)(unsafe.Add(unsafe.Pointer(h.Control), at))
		if c.Level == level && c.Type == kind {
			return (*T)(unsafe.Add(unsafe.Pointer(c), unix.CmsgLen(0)))
		}
		at += unix.CmsgSpace(int(c.Len) - unix.CmsgLen(0))
	}
	return nil
}

// The zone of a link-local address is an interface's name, which is slow to look up.
var zoneNames, zoneIndexes sync.Map

func zoneName(index uint32) string {
	if index == 0 {
		return ""
	}
	if name, ok := zoneNames.Load(index); ok {
		return name.(string)
	}
	name := strconv.Itoa(int(index))
	if i, err := net.InterfaceByIndex(int(index)); err == nil {
		name = i.Name
	}
	zoneNames.Store(index, name)
	zoneIndexes.Store(name, index)
	return name
}

func zoneIndex(name string) uint32 {
	if name == "" {
		return 0
	}
	if index, ok := zoneIndexes.Load(name); ok {
		return index.(uint32)
	}
	index, err := strconv.Atoi(name)
	if i, _ := net.InterfaceByName(name); i != nil {
		index, err = i.Index, nil
	}
	if err == nil {
		zoneIndexes.Store(name, uint32(index))
	}
	return uint32(index)
}
