//go:build linux && !irs_portable

package ioloop

import (
	"errors"
	"fmt"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/internal/platform"
)

// A poller waits for descriptors, an interruption or a timeout. Readers and writers have an epoll
// instance each, so that two sources can wait on one socket. It sleeps in ppoll on both, which
// also gives it timeouts finer than a millisecond. All else is a raw system call, and so may be
// done under a [platform.Mutex].
type poller struct {
	fds    [3]int32
	polled [3]unix.PollFd // the same, for the kernel to write to
	events [64]unix.EpollEvent
	ready  []int32
}

// interruptions is the index of the eventfd, after the epoll instances of readers and of writers.
const interruptions = 2

func newPoller() (*poller, error) {
	p := &poller{fds: [3]int32{-1, -1, -1}}
	for i := range p.fds {
		trap, first, second := uintptr(unix.SYS_EPOLL_CREATE1), uintptr(unix.EPOLL_CLOEXEC), uintptr(0)
		if i == interruptions {
			trap, first, second = unix.SYS_EVENTFD2, 0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK
		}
		fd, _, errno := syscall.RawSyscall(trap, first, second, 0)
		if errno != 0 {
			p.close()
			return nil, errno
		}
		p.fds[i], p.polled[i] = int32(fd), unix.PollFd{Fd: int32(fd), Events: unix.POLLIN}
	}
	return p, nil
}

func (p *poller) close() {
	for _, fd := range p.fds {
		_, _, _ = syscall.RawSyscall(unix.SYS_CLOSE, uintptr(fd), 0, 0)
	}
}

func explain(err error) error {
	if errors.Is(err, unix.ENOSPC) {
		return fmt.Errorf("waiting for the peer: %w: raise fs.epoll.max_user_watches", err)
	}
	return fmt.Errorf("waiting for the peer: %w: raise the limit on open files", err)
}

// blockBrokenPipes blocks SIGPIPE on the calling thread, where it stays pending until the thread
// ends. Pipes have no MSG_NOSIGNAL.
func blockBrokenPipes() {
	var set unix.Sigset_t
	set.Val[0] = 1 << (unix.SIGPIPE - 1)
	_ = unix.PthreadSigmask(unix.SIG_BLOCK, &set, nil)
}

// arming is a call of [poller.arm] in progress. A closure over its fields would allocate.
type arming struct {
	perform func(fd uintptr)
	poller  *poller
	errno   syscall.Errno
}

// arm has wait report d's slot if it is ready, and at each change. If d is closed, the sweep tells.
func (p *poller) arm(d *Descriptor) error {
	if d.perform == nil {
		d.perform = d.register
	}
	d.poller, d.errno = p, 0
	_ = d.raw.Control(d.perform)
	if d.errno != 0 {
		return explain(d.errno)
	}
	return nil
}

func (d *Descriptor) register(uintptr) {
	d.errno = d.poller.control(unix.EPOLL_CTL_MOD, d.slot)
	if d.errno == unix.ENOENT {
		d.errno = d.poller.control(unix.EPOLL_CTL_ADD, d.slot)
	}
	if d.errno == unix.EEXIST { // another source has just added it
		d.errno = d.poller.control(unix.EPOLL_CTL_MOD, d.slot)
	}
}

func (p *poller) disarm(slot int32) { _ = p.control(unix.EPOLL_CTL_DEL, slot) }

func (p *poller) control(op uintptr, slot int32) syscall.Errno {
	event := unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET, Fd: slot}
	if slot&1 == 1 {
		event.Events = unix.EPOLLOUT | unix.EPOLLET
	}
	_, _, errno := syscall.RawSyscall6(unix.SYS_EPOLL_CTL, uintptr(p.fds[slot&1]), op, uintptr(slot/2), uintptr(unsafe.Pointer(&event)), 0, 0)
	return errno
}

// wait returns the slots that are ready, which are valid until the next call. With no timeout it
// does not sleep.
func (p *poller) wait(timeout time.Duration) []int32 {
	p.ready = p.ready[:0]
	if !p.ppoll(timeout) {
		return nil // after EINTR the loop comes round again
	}
	for _, set := range p.polled[:interruptions] {
		if set.Revents == 0 {
			continue
		}
		n, _, errno := syscall.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(set.Fd), uintptr(unsafe.Pointer(&p.events)), uintptr(len(p.events)), 0, 0, 0)
		if errno == 0 {
			for _, event := range p.events[:n] {
				p.ready = append(p.ready, event.Fd)
			}
		}
	}
	if p.polled[interruptions].Revents != 0 {
		p.count(unix.SYS_READ)
	}
	return p.ready
}

func (p *poller) ppoll(timeout time.Duration) (ready bool) {
	ts := unix.NsecToTimespec(int64(max(timeout, 0)))
	if timeout > 0 {
		return platform.Poll(p.polled[:], &ts) > 0
	}
	n, _, errno := syscall.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&p.polled)), uintptr(len(p.polled)), uintptr(unsafe.Pointer(&ts)), 0, 0, 0)
	return n > 0 && errno == 0
}

// interrupt ends the current or the next wait.
func (p *poller) interrupt() { p.count(unix.SYS_WRITE) }

func (p *poller) count(trap uintptr) {
	n := uint64(1)
	_, _, _ = syscall.RawSyscall(trap, uintptr(p.fds[interruptions]), uintptr(unsafe.Pointer(&n)), unsafe.Sizeof(n))
}
