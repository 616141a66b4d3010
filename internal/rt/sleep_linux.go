//go:build linux && !irs_portable

package rt

import (
	"fmt"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A thread gives up its P before it sleeps. In an ordinary system call it would keep
// the P until the runtime's monitor took it away, after which the monitor polls every
// 20 µs for a while. That costs more than a short task does, and each poll may preempt
// a task, whose thread then waits for an ordinary one to hand it back.
//
// The stack cannot move between entersyscallblock and exitsyscall, so the pointers
// below stay good as integers.

//go:nosplit
//go:norace
//go:noinline
func sleepOnFutex(word *atomic.Uint32, value uintptr, until *unix.Timespec) syscall.Errno {
	entersyscallblock()
	_, _, errno := syscall.RawSyscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(word)),
		futexWaitBitset, value, uintptr(unsafe.Pointer(until)), 0, futexAnyBit)
	exitsyscall()
	return errno
}

// Poll sleeps in ppoll(2), and returns how many of fds are ready. A nil timeout is none.
//
//go:nosplit
//go:norace
//go:noinline
func Poll(fds []unix.PollFd, timeout *unix.Timespec) int {
	entersyscallblock()
	n, _, _ := syscall.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(unsafe.SliceData(fds))), uintptr(len(fds)),
		uintptr(unsafe.Pointer(timeout)), 0, 0, 0)
	exitsyscall()
	return max(0, int(n))
}

// An Alarm wakes one thread at a time that any thread may set. Unlike a [Bell] with a
// timeout, it does not wake the sleeper merely to tell it the new time.
type Alarm struct{ fd [1]unix.PollFd }

// NewAlarm returns an alarm that is not set.
func NewAlarm() (*Alarm, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("timerfd_create: %w: raise the limit on open files", err)
	}
	return &Alarm{[1]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}}, nil
}

// Set has the alarm ring from t on, until it is set again or cleared. It never blocks.
func (a *Alarm) Set(t time.Time) { a.set(monotonic(t)) }

// Clear silences the alarm.
func (a *Alarm) Clear() { a.set(unix.Timespec{}) }

func (a *Alarm) set(at unix.Timespec) {
	spec := unix.ItimerSpec{Value: at}
	_, _, _ = syscall.RawSyscall6(unix.SYS_TIMERFD_SETTIME, uintptr(a.fd[0].Fd), unix.TFD_TIMER_ABSTIME, uintptr(unsafe.Pointer(&spec)), 0, 0, 0)
}

// Wait sleeps until the alarm rings. It may return sooner.
func (a *Alarm) Wait() { Poll(a.fd[:], nil) }

// Close frees the alarm.
func (a *Alarm) Close() { _ = unix.Close(int(a.fd[0].Fd)) }
