//go:build linux && !irs_portable

package platform

import (
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A thread gives up its P before it sleeps. In a plain system call it would keep the P
// until sysmon took it away, after which sysmon polls every 20 µs for a while. That
// costs more than a short task does.
//
// The stack cannot move between entersyscallblock and exitsyscall, so the pointers
// below stay good as integers. Each function also returns when the kernel woke it,
// which is before it has a P again.

//go:nosplit
//go:norace
//go:noinline
func sleepOnFutex(word *atomic.Uint32, value uintptr, until *unix.Timespec) (errno syscall.Errno, woke wakeUp) {
	entersyscallblock()
	_, _, errno = syscall.RawSyscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(word)),
		futexWaitBitset, value, uintptr(unsafe.Pointer(until)), 0, futexAnyBit)
	woke = wakeUp{nanotime(), writeBarrier.enabled}
	exitsyscall()
	return errno, woke
}

//go:nosplit
//go:norace
//go:noinline
func sleepInPoll(fds []unix.PollFd, timeout *unix.Timespec) (ready int, woke wakeUp) {
	entersyscallblock()
	n, _, _ := syscall.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(unsafe.SliceData(fds))), uintptr(len(fds)),
		uintptr(unsafe.Pointer(timeout)), 0, 0, 0)
	woke = wakeUp{nanotime(), writeBarrier.enabled}
	exitsyscall()
	return int(n), woke
}

// Poll sleeps in ppoll(2), and returns how many of fds are ready. A nil timeout is none.
func Poll(fds []unix.PollFd, timeout *unix.Timespec) int {
	n, woke := sleepInPoll(fds, timeout)
	resumed(woke)
	return max(0, n)
}

type wakeUp struct {
	at         int64
	collecting bool
}

// Collecting reports whether the GC is marking.
//
//go:norace
func Collecting() bool { return writeBarrier.enabled }

// longWait is the least wait for a P that counts.
const longWait = 200 * time.Microsecond

// resumed follows each sleep in the kernel.
func resumed(woke wakeUp) {
	startTimeSlice()
	if waited := time.Duration(nanotime() - woke.at); waited > longWait {
		noteWaitForP(waited, woke.collecting || Collecting())
	}
}
