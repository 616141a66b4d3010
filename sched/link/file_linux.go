//go:build linux && !irs_portable

package link

import (
	"errors"
	"io"
	"os"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// rwfNoSignal is RWF_NOSIGNAL, with which a write to a broken pipe raises no
// SIGPIPE. Kernels before 6.18 refuse it.
const rwfNoSignal = 0x100

// A file makes non-blocking system calls on a descriptor that stays the
// user's. It borrows the descriptor for each call with Control, which takes no
// lock, and fails once the user has closed it. It changes none of its flags.
type file struct {
	endpoint   *endpoint
	raw        syscall.RawConn
	slot       int32 // twice the descriptor, plus 1 for writing
	writes     bool
	anyThread  bool    // a call neither sleeps nor raises a signal, so the caller of Start may make it
	socketType int     // 0: not a socket
	flags      uintptr // for preadv2 or pwritev2; those that the kernel refuses are dropped

	// The call in progress. A closure over these would allocate.
	perform func(fd uintptr)
	op      op
	data    []byte
	train   []message
	n       int
	err     error

	lastErrno syscall.Errno // a peer that is down fails in every period, which must not allocate
	lastErr   error

	// Arming has fields of its own, since it may overlap the call that it leads to.
	performArm func(fd uintptr)
	epoll      atomic.Int32
	armErrno   atomic.Uintptr
}

type op uint8

const (
	opTransfer op = iota // read or write data
	opPeek               // return the length of the next datagram
	opTrain              // send the train, and return how many messages went
)

func newFile(raw syscall.RawConn, fd int, writes bool) *file {
	f := &file{raw: raw, slot: int32(2 * fd), writes: writes, flags: unix.RWF_NOWAIT}
	if writes {
		f.slot++
		f.flags |= rwfNoSignal
	}
	f.perform, f.performArm = f.performOn, f.armOn
	return f
}

func (f *file) port(e *endpoint) port {
	switch f.endpoint = e; {
	case e.datagram > 0 && e.writes:
		return newDatagramWriter(f)
	case e.datagram > 0:
		return &datagramReader{file: f}
	case e.packets > 0 && f.socketType == 0:
		return &packetPort{transfer: f.transfer, endpoint: e}
	}
	return &streamPort{transfer: f.transfer, whole: e.writes || e.fill, poll: e.poll}
}

// closed may be called at any time.
func (f *file) closed() bool { return f.raw.Control(func(uintptr) {}) != nil }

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
	f.op, f.data = op, data
	err := f.raw.Control(f.perform)
	if f.data = nil; err != nil {
		return 0, f.endpoint.errClosed()
	}
	return f.n, f.err
}

func (f *file) performOn(fd uintptr) {
	data := unsafe.Pointer(unsafe.SliceData(f.data))
	switch {
	case f.op == opPeek:
		f.n, f.err = f.peek(fd)
	case f.op == opTrain:
		f.n, f.err = f.onSocket("send", unix.SYS_SENDMMSG, fd, unsafe.Pointer(&f.train[0]), len(f.train), unix.MSG_NOSIGNAL)
	case f.socketType == 0:
		f.n, f.err = f.transferFile(fd)
	case f.writes:
		f.n, f.err = f.onSocket("send", unix.SYS_SENDTO, fd, data, len(f.data), unix.MSG_NOSIGNAL)
	default:
		f.n, f.err = f.onSocket("recv", unix.SYS_RECVFROM, fd, data, len(f.data), 0)
	}
}

// arm has the epoll instance report f's slot once.
func (f *file) arm(epoll int32) error {
	f.epoll.Store(epoll)
	if f.raw.Control(f.performArm) != nil {
		return f.endpoint.errClosed()
	}
	if errno := syscall.Errno(f.armErrno.Load()); errno != 0 {
		return os.NewSyscallError("epoll_ctl", errno)
	}
	return nil
}

func (f *file) armOn(fd uintptr) {
	event := unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLONESHOT, Fd: f.slot}
	if f.writes {
		event.Events = unix.EPOLLOUT | unix.EPOLLONESHOT
	}
	control := func(op uintptr) syscall.Errno {
		_, _, errno := syscall.RawSyscall6(unix.SYS_EPOLL_CTL, uintptr(f.epoll.Load()), op, fd, uintptr(unsafe.Pointer(&event)), 0, 0)
		return errno
	}
	errno := control(unix.EPOLL_CTL_MOD)
	if errno == unix.ENOENT {
		if errno = control(unix.EPOLL_CTL_ADD); errno == unix.EEXIST { // another task has just added it
			errno = control(unix.EPOLL_CTL_MOD)
		}
	}
	f.armErrno.Store(uintptr(errno))
}

func (f *file) peek(fd uintptr) (int, error) {
	n, err := f.onSocket("recv", unix.SYS_RECVFROM, fd, nil, 0, unix.MSG_PEEK|unix.MSG_TRUNC)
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
	if f.flags == 0 && !nonBlocking(int(fd)) {
		return 0, errBlocking
	}
	n, err := f.onFile(fd)
	if f.flags == 0 || !errors.Is(err, errors.ErrUnsupported) {
		return n, err
	}
	if f.anyThread = false; f.flags&rwfNoSignal != 0 {
		f.flags &^= rwfNoSignal
	} else {
		f.flags = 0
	}
	return 0, errRetry
}

func (f *file) onFile(fd uintptr) (int, error) {
	const currentOffset = ^uintptr(0)
	name, trap, flagged := "read", uintptr(unix.SYS_READV), uintptr(unix.SYS_PREADV2)
	if f.writes {
		name, trap, flagged = "write", unix.SYS_WRITEV, unix.SYS_PWRITEV2
	}
	if f.flags != 0 {
		trap = flagged
	}
	iov := unix.Iovec{Base: &f.data[0]}
	iov.SetLen(len(f.data))
	for {
		n, _, errno := syscall.Syscall6(trap, fd, uintptr(unsafe.Pointer(&iov)), 1, currentOffset, currentOffset, f.flags)
		if errno != unix.EINTR {
			return f.outcome(name, n, errno)
		}
	}
}

// onSocket is send(2), sendmmsg(2) or recv(2). It cannot sleep, so it keeps its P.
func (f *file) onSocket(name string, trap, fd uintptr, p unsafe.Pointer, length int, flags uintptr) (int, error) {
	for {
		n, _, errno := syscall.RawSyscall6(trap, fd, uintptr(p), uintptr(length), flags|unix.MSG_DONTWAIT, 0, 0)
		if errno != unix.EINTR {
			return f.outcome(name, n, errno)
		}
	}
}

func (f *file) outcome(name string, n uintptr, errno syscall.Errno) (int, error) {
	switch errno {
	case 0:
		return int(n), nil
	case unix.EAGAIN:
		return 0, errNotReady
	case f.lastErrno:
	default:
		f.lastErrno, f.lastErr = errno, os.NewSyscallError(name, errno)
	}
	return 0, f.lastErr
}
