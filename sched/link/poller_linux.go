//go:build linux && !irs_portable

package link

import (
	"errors"
	"fmt"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/internal/rt"
)

// A poller waits for descriptors, a ring or a timeout. Readers and writers have
// an epoll instance each, so that two tasks can wait on one socket. It sleeps
// in ppoll on both, which also gives it timeouts finer than a millisecond.
type poller struct {
	fds    [3]unix.PollFd // the driver's
	bell   int32          // fds[doorbell], for the others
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
	p.bell = p.fds[doorbell].Fd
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

// watch makes wait report id once, when f is ready.
func (p *poller) watch(f *file, id int32) error {
	set, event := readers, unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLONESHOT, Fd: id}
	if f.writes {
		set, event.Events = writers, unix.EPOLLOUT|unix.EPOLLONESHOT
	}
	f.epoll, f.event = int(p.fds[set].Fd), event
	_, err := f.do(opWatch, nil)
	if errors.Is(err, unix.ENOSPC) {
		return fmt.Errorf("%w: raise fs.epoll.max_user_watches", err)
	}
	return err
}

// wait returns the ids that are ready. They are valid until the next call.
func (p *poller) wait(timeout time.Duration) []int32 {
	p.ready = p.ready[:0]
	ts := unix.NsecToTimespec(int64(max(timeout, 0)))
	if rt.Poll(p.fds[:], &ts) == 0 {
		return nil // after EINTR the driver comes round again
	}
	for _, set := range p.fds[:doorbell] {
		if set.Revents != 0 {
			n, _ := unix.EpollWait(int(set.Fd), p.events[:], 0)
			for _, event := range p.events[:max(n, 0)] {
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
