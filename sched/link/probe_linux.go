//go:build linux && !irs_portable

package link

import (
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/internal/platform"
)

// measureSend times small datagrams on a loopback socket that is connected to itself. It
// returns zero if there can be no such socket.
func measureSend() (c sendCosts) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return c
	}
	if connectToItself(fd) {
		c.warm = timeSends(fd, 0)
	}
	socket := os.NewFile(uintptr(fd), "probe") // from here on Go's poller watches it
	defer socket.Close()
	if c.warm == 0 || platform.Virtual() {
		return c
	}
	// A timer keeps a thread waiting in the poller, and a gap lets it fall asleep again. For a
	// while it may share this core, where waking it is cheap, so the search goes on a little.
	const rounds, gap = 8, 60 * time.Microsecond
	defer time.AfterFunc(time.Minute, func() {}).Stop()
	for i := 0; i < rounds && c.wake < c.warm; i++ {
		c.wake = max(c.wake, timeSends(fd, gap)-c.warm)
	}
	return c
}

func connectToItself(fd int) bool {
	if unix.Bind(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}) != nil {
		return false
	}
	self, err := unix.Getsockname(fd)
	return err == nil && unix.Connect(fd, self) == nil
}

// timeSends returns the median time of sends that are a gap apart, or 0 if one fails.
func timeSends(fd int, gap time.Duration) time.Duration {
	var times [33]time.Duration
	var packet [172]byte
	for i := range times {
		for began := time.Now(); time.Since(began) < gap; {
			continue
		}
		began := time.Now()
		if _, err := unix.Write(fd, packet[:]); err != nil {
			return 0
		}
		times[i] = time.Since(began)
	}
	slices.Sort(times[:])
	return times[len(times)/2]
}
