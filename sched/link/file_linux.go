//go:build linux && !irs_portable

package link

import (
	"errors"
	"io"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/internal/ioloop"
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
	writes     bool
	anyThread  bool    // a call neither sleeps nor raises a signal, so the caller of Start may make it
	socketType int     // 0: not a socket
	flags      uintptr // for preadv2 or pwritev2; those that the kernel refuses are dropped

	// The call in progress. A closure over these would allocate.
	perform func(fd uintptr)
	op      op
	data    []byte
	n       int
	err     error

	lastErrno syscall.Errno // a peer that is down fails in every period, which must not allocate
	lastErr   error
}

type op uint8

const (
	opTransfer op = iota // read or write data
	opPeek               // return the length of the next datagram
	opCount              // return how many bytes there are to read
)

// useFile has the task make its own system calls on fd.
func (e *endpoint) useFile(raw syscall.RawConn, fd int) {
	f := &file{raw: raw, writes: e.writes, flags: unix.RWF_NOWAIT}
	if e.writes {
		f.flags |= rwfNoSignal
	}
	f.perform = f.performOn
	e.file, e.descriptor, e.kind = f, ioloop.NewDescriptor(raw, fd, e.writes), otherCall
}

func (f *file) port(e *endpoint) port {
	f.endpoint = e
	switch {
	case e.udp != nil && e.writes:
		return newDatagramWriter(e, e.udp.Send)
	case e.udp != nil:
		return &socketReader{endpoint: e}
	case e.datagram > 0 && e.writes:
		return newDatagramWriter(e, f.sendEach)
	case e.datagram > 0:
		return &datagramReader{file: f}
	case e.Packets > 0 && f.socketType == 0:
		return &packetPort{transfer: f.transfer, endpoint: e}
	}
	return &streamPort{transfer: f.transfer, whole: e.writes || e.Fill, poll: e.Poll}
}

// hasBytes is false only if a read would surely find none.
func (f *file) hasBytes() bool {
	n, err := f.do(opCount, nil)
	return n > 0 || err != nil
}

// endIsPause reports whether a Read of src that finds no bytes says nothing about the next.
func endIsPause(src io.Reader) (pause bool) {
	if f, ok := src.(*os.File); ok {
		raw, _ := f.SyscallConn() // which fails only for nil
		_ = raw.Control(func(fd uintptr) { pause, _ = terminalMode(int(fd)) })
	}
	return pause
}

func (f *file) transfer(p []byte) (int, error) {
	n, err := f.do(opTransfer, p)
	switch {
	case n > 0 || err != nil:
		return n, err
	case f.writes:
		return 0, io.ErrShortWrite
	case f.socketType == 0 && endIsPause(f.endpoint.Reader):
		return 0, errNotReady
	}
	return 0, io.EOF
}

func (f *file) do(op op, data []byte) (int, error) {
	f.op, f.data = op, data
	err := f.raw.Control(f.perform)
	f.data = nil
	if err != nil {
		return 0, f.endpoint.errClosed()
	}
	return f.n, f.err
}

func (f *file) performOn(fd uintptr) {
	data := unsafe.Pointer(unsafe.SliceData(f.data))
	switch {
	case f.op == opPeek:
		f.n, f.err = f.peek(fd)
	case f.op == opCount:
		f.n, f.err = unix.IoctlGetInt(int(fd), unix.SIOCINQ)
	case f.socketType == 0:
		f.n, f.err = f.transferFile(fd)
	case f.writes:
		f.n, f.err = f.onSocket("send", unix.SYS_SENDTO, fd, data, len(f.data), unix.MSG_NOSIGNAL)
	default:
		f.n, f.err = f.onSocket("recv", unix.SYS_RECVFROM, fd, data, len(f.data), 0)
	}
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
	if f.flags == 0 && !neverWaits(int(fd), f.writes) {
		return 0, errBlocking
	}
	n, err := f.onFile(fd)
	if f.flags == 0 || !errors.Is(err, errors.ErrUnsupported) {
		return n, err
	}
	f.anyThread = false
	if f.flags&rwfNoSignal != 0 {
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

// onSocket is send(2) or recv(2). It cannot sleep, so it keeps its P.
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
