//go:build linux && !irs_portable

package platform

import (
	"errors"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

var (
	errDeadlock  = errors.New("Lock would deadlock, since the holder waits for a mutex that the caller holds: lock them in one order everywhere")
	errAbandoned = errors.New("Lock of a mutex whose holder has ended: unlock it on the goroutine that locked it, with defer")
)

// holderID identifies a goroutine that is locked to its thread, and reports whether that is one of the library's.
func holderID() (id uint32, own bool) {
	if t := ownThread(); t != nil {
		return uint32(t.tid), true
	}
	return uint32(unix.Gettid()), false
}

// acquire takes a priority-inheriting futex, and holds no P while it waits.
func acquire(futex *atomic.Uint32) error {
	// The holder's priority is nothing that the watchdog can take away. So it lapses now and then, which
	// keeps it within the real-time share, and ends a spin in the runtime.
	const inheritFor, lapseFor = 10 * time.Millisecond, time.Millisecond
	id, _ := holderID()
	for self := ownThread(); !futex.CompareAndSwap(0, id); {
		until := unix.NsecToTimespec(wallClock() + int64(inheritFor))
		_, errno := self.block(working, unix.SYS_FUTEX, uintptr(unsafe.Pointer(futex)), futexLockPI, 0, uintptr(unsafe.Pointer(&until)), 0, 0)
		switch errno {
		case 0:
			futex.Or(0) // tells the race detector what the kernel did
			return nil
		case unix.EDEADLK:
			return errDeadlock
		case unix.ESRCH:
			return errAbandoned
		}
		lapse := unix.NsecToTimespec(int64(lapseFor))
		_, _ = self.block(resting, unix.SYS_CLOCK_NANOSLEEP, unix.CLOCK_MONOTONIC, 0, uintptr(unsafe.Pointer(&lapse)), 0, 0, 0)
	}
	return nil
}

// wallClock is the kernel's, also in a synctest bubble.
func wallClock() int64 { return int64(readClock(unix.CLOCK_REALTIME)) }

// release gives up a priority-inheriting futex.
func release(futex *atomic.Uint32) {
	if !futex.CompareAndSwap(futex.Load()&holderMask, 0) {
		futex.Or(0)
		_, _, _ = syscall.RawSyscall(unix.SYS_FUTEX, uintptr(unsafe.Pointer(futex)), futexUnlockPI, 0)
	}
}
