//go:build linux && !irs_portable

package link

import (
	"errors"
	"fmt"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/internal/platform"
)

// A poller waits for descriptors, a ring or a timeout. Readers and writers have
// an epoll instance each, so that two tasks can wait on one socket. It sleeps
// in ppoll on both, which also gives it timeouts finer than a millisecond.
type poller struct {
	fds    [3]unix.PollFd // the driver's
	sets   [2]int32       // the same descriptors, for other threads
	bell   int32
	events [64]unix.EpollEvent
	ready  []int32
}

// Indexes of poller.fds.
const (
	readers = iota
	writers
	doorbell
)

func newPoller() (*poller, error) {
	p := &poller{}
	for i := range p.fds {
		name, create := "epoll_create1", func() (int, error) { return unix.EpollCreate1(unix.EPOLL_CLOEXEC) }
		if i == doorbell {
			name, create = "eventfd", func() (int, error) { return unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK) }
		}
		fd, err := create()
		if err != nil {
			closeAll(p.fds[:i])
			return nil, os.NewSyscallError(name, err)
		}
		p.fds[i] = unix.PollFd{Fd: int32(fd), Events: unix.POLLIN}
	}
	p.sets, p.bell = [2]int32{p.fds[readers].Fd, p.fds[writers].Fd}, p.fds[doorbell].Fd
	return p, nil
}

func (p *poller) close() { closeAll(p.fds[:]) }

func closeAll(fds []unix.PollFd) {
	for _, fd := range fds {
		_ = unix.Close(int(fd.Fd))
	}
}

// adopt prepares the driver's thread. Pipes have no MSG_NOSIGNAL, so it blocks
// SIGPIPE, which then stays pending until the thread ends.
func (*poller) adopt() {
	var set unix.Sigset_t
	set.Val[0] = 1 << (unix.SIGPIPE - 1)
	_ = unix.PthreadSigmask(unix.SIG_BLOCK, &set, nil)
}

// watch makes wait report f's slot once, when f is ready. Any thread may call it.
func (p *poller) watch(f *file) error {
	err := f.arm(p.sets[f.slot&1])
	if errors.Is(err, unix.ENOSPC) {
		return fmt.Errorf("%w: raise fs.epoll.max_user_watches", err)
	}
	return err
}

// wait returns the slots that are ready. They are valid until the next call.
// With no timeout it does not sleep.
func (p *poller) wait(timeout time.Duration) []int32 {
	p.ready = p.ready[:0]
	ts := unix.NsecToTimespec(int64(max(timeout, 0)))
	if timeout > 0 {
		if platform.Poll(p.fds[:], &ts) == 0 {
			return nil // after EINTR the driver comes round again
		}
	} else if n, _, errno := unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&p.fds)), uintptr(len(p.fds)),
		uintptr(unsafe.Pointer(&ts)), 0, 0, 0); n == 0 || errno != 0 {
		return nil
	}
	for _, set := range p.fds[:doorbell] {
		if set.Revents == 0 {
			continue
		}
		n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(set.Fd), uintptr(unsafe.Pointer(&p.events)), uintptr(len(p.events)), 0, 0, 0)
		if errno == 0 {
			for _, event := range p.events[:n] {
				p.ready = append(p.ready, event.Fd)
			}
		}
	}
	if p.fds[doorbell].Revents != 0 {
		p.useDoorbell(unix.SYS_READ)
	}
	return p.ready
}

// ring ends the current or the next wait.
func (p *poller) ring() { p.useDoorbell(unix.SYS_WRITE) }

func (p *poller) useDoorbell(trap uintptr) {
	count := uint64(1)
	_, _, _ = unix.RawSyscall(trap, uintptr(p.bell), uintptr(unsafe.Pointer(&count)), unsafe.Sizeof(count))
}
