//go:build linux && !irs_portable

package link

import (
	"errors"
	"io"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A file makes non-blocking system calls on a descriptor that stays the
// user's. It borrows the descriptor for each call with Control, which takes no
// lock, and fails once the user has closed it. It changes none of its flags.
type file struct {
	endpoint    *endpoint
	raw         syscall.RawConn
	writes      bool
	socketType  int  // 0: not a socket
	lacksNoWait bool // the kernel refuses RWF_NOWAIT on this file

	// The call in progress. A closure over these would allocate.
	perform func(fd uintptr)
	op      op
	data    []byte
	epoll   int
	event   unix.EpollEvent
	n       int
	err     error
}

type op uint8

const (
	opNone     op = iota
	opTransfer    // read or write data
	opPeek        // return the length of the next datagram
	opWatch       // arm event in epoll
)

func newFile(e *endpoint, raw syscall.RawConn) *file {
	f := &file{raw: raw, writes: e.writes}
	f.perform = f.performOn
	return f
}

func (f *file) port(e *endpoint) port {
	f.endpoint = e
	if e.datagram > 0 && !e.writes {
		return &datagramReader{file: f, fill: e.fill}
	}
	return &streamPort{transfer: f.transfer, whole: e.writes || e.fill}
}

func (f *file) closed() bool {
	_, err := f.do(opNone, nil)
	return err != nil
}

func (f *file) transfer(p []byte) (int, error) {
	n, err := f.do(opTransfer, p)
	switch {
	case n > 0 || err != nil:
		return n, err
	case f.writes:
		return 0, io.ErrShortWrite
	}
	return 0, io.EOF
}

func (f *file) do(op op, data []byte) (int, error) {
	f.op, f.data, f.n, f.err = op, data, 0, nil
	err := f.raw.Control(f.perform)
	if f.data = nil; err != nil {
		return 0, f.endpoint.errClosed()
	}
	return f.n, f.err
}

func (f *file) performOn(fd uintptr) {
	switch {
	case f.op == opNone:
	case f.op == opWatch:
		f.err = f.arm(int(fd))
	case f.op == opPeek:
		f.n, f.err = f.peek(fd)
	case f.socketType == 0:
		f.n, f.err = f.transferFile(fd)
	case f.writes:
		f.n, f.err = onSocket("send", unix.SYS_SENDTO, fd, f.data, unix.MSG_NOSIGNAL)
	default:
		f.n, f.err = onSocket("recv", unix.SYS_RECVFROM, fd, f.data, 0)
	}
}

func (f *file) arm(fd int) error {
	err := unix.EpollCtl(f.epoll, unix.EPOLL_CTL_MOD, fd, &f.event)
	if errors.Is(err, unix.ENOENT) {
		err = unix.EpollCtl(f.epoll, unix.EPOLL_CTL_ADD, fd, &f.event)
	}
	return os.NewSyscallError("epoll_ctl", err)
}

func (f *file) peek(fd uintptr) (int, error) {
	n, err := onSocket("recv", unix.SYS_RECVFROM, fd, nil, unix.MSG_PEEK|unix.MSG_TRUNC)
	if n == 0 && err == nil && f.socketType == unix.SOCK_SEQPACKET && pending(int(fd), unix.POLLRDHUP) {
		// An empty message reads like the end of input, but more may follow it.
		if queued, _ := unix.IoctlGetInt(int(fd), unix.SIOCINQ); queued == 0 {
			return 0, io.EOF
		}
	}
	return n, err
}

// transferFile prefers RWF_NOWAIT, which holds for one call whatever the flags
// of the descriptor. Failing that it needs O_NONBLOCK, and checks each time,
// because File.Fd and os/exec clear it.
func (f *file) transferFile(fd uintptr) (int, error) {
	if !f.lacksNoWait {
		n, err := f.onFile(fd, true)
		if !errors.Is(err, errors.ErrUnsupported) {
			return n, err
		}
		f.lacksNoWait = true
	}
	if !nonBlocking(int(fd)) {
		return 0, errBlocking
	}
	return f.onFile(fd, false)
}

func (f *file) onFile(fd uintptr, noWait bool) (int, error) {
	const currentOffset = ^uintptr(0)
	name, plain, flagged := "read", uintptr(unix.SYS_READV), uintptr(unix.SYS_PREADV2)
	if f.writes {
		name, plain, flagged = "write", unix.SYS_WRITEV, unix.SYS_PWRITEV2
	}
	trap := plain
	if noWait {
		trap = flagged
	}
	iov := unix.Iovec{Base: &f.data[0]}
	iov.SetLen(len(f.data))
	for {
		n, _, errno := syscall.Syscall6(trap, fd, uintptr(unsafe.Pointer(&iov)), 1, currentOffset, currentOffset, unix.RWF_NOWAIT)
		if errno != unix.EINTR {
			return outcome(name, n, errno)
		}
	}
}

// onSocket is send(2) or recv(2). It cannot sleep, so it keeps its P.
func onSocket(name string, trap, fd uintptr, p []byte, flags uintptr) (int, error) {
	for {
		n, _, errno := syscall.RawSyscall6(trap, fd, uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)), flags|unix.MSG_DONTWAIT, 0, 0)
		if errno != unix.EINTR {
			return outcome(name, n, errno)
		}
	}
}

func outcome(name string, n uintptr, errno syscall.Errno) (int, error) {
	switch errno {
	case 0:
		return int(n), nil
	case unix.EAGAIN:
		return 0, errNotReady
	}
	return 0, os.NewSyscallError(name, errno)
}

// A datagramReader looks before it reads, so that a datagram that does not fit
// stays in the socket.
type datagramReader struct {
	immediate
	file *file
	fill bool
}

func (r *datagramReader) move(x *transfer, limit int) (int, need) {
	if limit == 0 {
		return 0, linkTime
	}
	n, err := r.file.do(opPeek, nil)
	if n > len(x.rest()) {
		if x.N == 0 {
			x.Err = errDatagramTooLong(len(x.data))
		}
		return 0, nothing
	}
	if err == nil {
		n, err = r.file.do(opTransfer, x.rest())
	}
	if errors.Is(err, errNotReady) {
		return 0, descriptor
	}
	x.N, x.Err = x.N+n, err
	// An empty datagram ends the request: a flood of them would cost the link
	// nothing, and so never be paced.
	if r.fill && n > 0 && x.N < len(x.data) {
		return n, linkTime
	}
	return n, nothing
}
