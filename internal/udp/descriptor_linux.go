//go:build linux && !irs_portable

package udp

import (
	"cmp"
	"net"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// A descriptor stays open while a call borrows it with Control, which takes no lock.
type descriptor struct {
	syscall.RawConn
	file *os.File
}

// newDescriptor takes over fd. Go's poller watches it if it is non-blocking.
func newDescriptor(fd int, polled bool) (*descriptor, error) {
	if err := unix.SetNonblock(fd, polled); err != nil {
		_ = unix.Close(fd)
		return nil, os.NewSyscallError("fcntl", err)
	}
	file := os.NewFile(uintptr(fd), "udp")
	raw, err := file.SyscallConn()
	return &descriptor{raw, file}, err
}

func newEpoll(polled bool) (*descriptor, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	return newDescriptor(fd, polled)
}

// detach closes conn, and returns its socket outside Go's poller. With destinations, the
// kernel tells which address each datagram was sent to.
func detach(conn *net.UDPConn, destinations bool) (*descriptor, error) {
	defer conn.Close()
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	var copied int
	err = control(raw, "fcntl", func(fd int) (err error) {
		if destinations { // an IPv6 socket takes both options, and an IPv4 socket the first
			_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_PKTINFO, 1)
			_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1)
		}
		copied, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
		return err
	})
	if err != nil {
		return nil, err
	}
	return newDescriptor(copied, false)
}

// control makes the named system call on a borrowed descriptor.
func control(raw syscall.RawConn, name string, call func(fd int) error) (err error) {
	if raw.Control(func(fd uintptr) { err = call(int(fd)) }) != nil {
		return net.ErrClosed
	}
	return os.NewSyscallError(name, err)
}

// watch is epoll_ctl(2).
func (d *descriptor) watch(op int, target *descriptor, events uint32) (err error) {
	closed := d.Control(func(epoll uintptr) {
		err = control(target, "epoll_ctl", func(fd int) error {
			return unix.EpollCtl(int(epoll), op, fd, &unix.EpollEvent{Events: events})
		})
	})
	return cmp.Or(waitError(closed), err)
}

func (d *descriptor) close() error {
	if d == nil {
		return nil
	}
	return waitError(d.file.Close())
}
