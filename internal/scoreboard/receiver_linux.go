package main

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// arrivals is a socket outside Go's poller, so that a packet wakes nobody.
type arrivals struct {
	fd    int
	addr  netip.AddrPort
	roomy bool // enough for a whole run
}

func listenForArrivals() (*arrivals, error) {
	const room = 1<<30 - 1
	loopback := [4]byte{127, 0, 0, 1}
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	err = errors.Join(unix.Bind(fd, &unix.SockaddrInet4{Addr: loopback}),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1),
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, room))
	if err != nil {
		return nil, err
	}
	name, err := unix.Getsockname(fd)
	if err != nil {
		return nil, err
	}
	addr := netip.AddrPortFrom(netip.AddrFrom4(loopback), uint16(name.(*unix.SockaddrInet4).Port))
	err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, room)
	return &arrivals{fd: fd, addr: addr, roomy: err == nil}, nil
}

// collect passes on the start of each packet that comes before ctx ends. It fails the trial if any was
// dropped, since that would count against the sender.
func (a *arrivals) collect(ctx context.Context, arrived func(packet []byte, at time.Time)) {
	pause := 5 * ms
	if a.roomy {
		pause = 5 * time.Second
	}
	for ticker := time.NewTicker(pause); ctx.Err() == nil; {
		select {
		case <-ctx.Done():
		case <-ticker.C:
			a.drain(arrived)
		}
	}
	a.drain(arrived)
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, _ = unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(a.fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	if info[unix.SK_MEMINFO_DROPS] > 0 {
		check(fmt.Errorf("the receiver had no room for %d packets: run as root, raise net.core.rmem_max or give a shorter -length", info[unix.SK_MEMINFO_DROPS]))
	}
}

func (a *arrivals) drain(arrived func(packet []byte, at time.Time)) {
	packet, now := make([]byte, stampSize), time.Now()
	for {
		n, at, err := receiveStamped(a.fd, packet)
		if errors.Is(err, unix.EAGAIN) {
			return
		}
		check(err)
		arrived(packet[:n], now.Add(time.Duration(at-now.UnixNano()))) // on the monotonic clock
	}
}

// receiveStamped reads from a socket with SO_TIMESTAMPNS, and returns the arrival as time.Time.UnixNano
// would. If the kernel gives none, that is the present.
func receiveStamped(fd int, p []byte) (n int, arrival int64, err error) {
	var control struct {
		unix.Cmsghdr
		at unix.Timespec
	}
	n, got, _, _, err := unix.Recvmsg(fd, p, unsafe.Slice((*byte)(unsafe.Pointer(&control)), unsafe.Sizeof(control)), 0)
	if got == 0 {
		return n, time.Now().UnixNano(), err
	}
	return n, control.at.Nano(), err
}
