//go:build linux && !irs_portable

package link

import (
	"errors"
	"fmt"
	"net"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// unixOverhead is how much of a Unix socket's send buffer a datagram cannot use.
const unixOverhead = 32

// examineFile sets e.file if the task can use fd without blocking.
func (e *endpoint) examineFile(raw syscall.RawConn, fd int) error {
	var st unix.Stat_t
	if err := unix.Fstat(fd, &st); err != nil {
		return os.NewSyscallError("fstat", err)
	}
	switch kind := st.Mode & unix.S_IFMT; kind {
	case unix.S_IFDIR:
		return errors.New("the file is a directory: open a file in it")
	case unix.S_IFSOCK, unix.S_IFIFO:
		e.identity = identity{device: st.Dev, inode: st.Ino, writes: e.writes} // covers duplicates
		e.useFile(raw, fd)
		if kind == unix.S_IFSOCK {
			return e.examineSocket(fd)
		}
		e.file.anyThread = true
	default:
		if neverWaits(fd, e.writes) && pollable(fd) {
			e.useFile(raw, fd)
		}
	}
	return nil
}

func (e *endpoint) examineSocket(fd int) error {
	option := func(name int) int {
		value, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, name) // every socket has those used here
		return value
	}
	e.file.socketType, e.file.anyThread = option(unix.SO_TYPE), true
	network := option(unix.SO_DOMAIN) != unix.AF_UNIX
	switch stream := e.file.socketType == unix.SOCK_STREAM; {
	case !e.writes && network:
		e.kind = networkReceive
	case !e.writes:
	case network && stream:
		e.kind = tcpSend
	case network:
		e.kind = udpSend
		fallthrough
	case !stream:
		e.identity = identity{} // datagrams cannot interleave, so writers need not take turns
	}
	switch {
	case option(unix.SO_ACCEPTCONN) != 0:
		return errors.New("the socket is a listener: pass a connection accepted from it")
	case e.file.socketType == unix.SOCK_STREAM:
		if e.writes && shutForWriting(fd) {
			return fmt.Errorf("the socket is shut down for writing (%w): pass one that is not", unix.EPIPE)
		}
		return nil
	}
	peer, err := unix.Getpeername(fd)
	limit := maxUDP6
	switch {
	case network:
		if v6, ok := peer.(*unix.SockaddrInet6); e.writes && (!ok || net.IP(v6.Addr[:]).To4() != nil) {
			limit = maxUDP4
		}
	case e.writes:
		limit = option(unix.SO_SNDBUF) - unixOverhead
	default:
		limit = e.Size // the sender's buffer sets the limit
	}
	// Some families, such as CAN, send where they are bound and cannot name a peer.
	return e.setDatagram(!errors.Is(err, unix.ENOTCONN), limit)
}

// shutForWriting tells a half-closed stream from one whose peer has gone, which
// is for a request to report.
func shutForWriting(fd int) bool {
	if pending(fd, 0) { // an error or a hang-up
		return false
	}
	return errors.Is(unix.Sendto(fd, nil, unix.MSG_DONTWAIT|unix.MSG_NOSIGNAL, nil), unix.EPIPE)
}

// pending reports whether fd has one of the events, an error or a hang-up.
func pending(fd int, events int16) bool {
	for {
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: events}}, 0)
		if !errors.Is(err, unix.EINTR) {
			return n > 0
		}
	}
}

func nonBlocking(fd int) bool {
	flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0)
	return err == nil && flags&unix.O_NONBLOCK != 0
}

// neverWaits reports whether a plain read or write of fd returns at once.
func neverWaits(fd int, writes bool) bool {
	if nonBlocking(fd) {
		return true
	}
	_, instant := terminalMode(fd)
	return instant && !writes
}

// terminalMode reports whether fd is a terminal on which a read may find nothing (VMIN is 0), and
// whether it does so at once (VTIME is too). One that has hung up is neither.
func terminalMode(fd int) (polls, instant bool) {
	mode, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	polls = err == nil && mode.Lflag&unix.ICANON == 0 && mode.Cc[unix.VMIN] == 0
	return polls, polls && mode.Cc[unix.VTIME] == 0
}

// pollable is false for regular files and the like, which ignore O_NONBLOCK.
func pollable(fd int) bool {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return false
	}
	defer func() { _ = unix.Close(epoll) }()
	return unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{}) == nil
}
