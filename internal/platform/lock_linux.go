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

var errDeadlock = errors.New("Lock would deadlock, since the holder waits for a mutex that the caller holds: lock them in one order everywhere")

// holderID identifies a goroutine that is locked to its thread.
func holderID() uintptr { return getm() }

// tids spares a goroutine the system call that tells its thread's number, which takes longer than
// the rest of a Lock. An entry goes stale only if the runtime gives the M of a C thread that has
// ended to another. A waiter then passes on no priority, and clears them all.
var tids [251]atomic.Pointer[threadNumber]

type threadNumber struct {
	m   unsafe.Pointer // which keeps its address from being used again
	tid uint32
}

// likelyTID is the number of the thread that the caller is locked to.
func likelyTID() uint32 {
	if t := ownThread(); t != nil {
		return uint32(t.tid)
	}
	slot := &tids[getm()%uintptr(len(tids))]
	known := slot.Load()
	if known == nil || known.m != ownM() {
		known = &threadNumber{ownM(), uint32(unix.Gettid())}
		slot.Store(known)
	}
	return known.tid
}

func tryAcquire(futex *atomic.Uint32) bool { return futex.CompareAndSwap(0, likelyTID()) }

// acquire takes a priority-inheriting futex, and holds no P while it waits.
func acquire(futex *atomic.Uint32) error {
	// The holder's priority is nothing that the watchdog can take away. So it lapses now and then, which
	// keeps it within the real-time share, and ends a spin in the runtime.
	const inheritFor, lapseFor = 10 * time.Millisecond, time.Millisecond
	for self := ownThread(); !tryAcquire(futex); {
		until := unix.NsecToTimespec(wallClock() + int64(inheritFor))
		_, errno := self.block(working, unix.SYS_FUTEX, uintptr(unsafe.Pointer(futex)), futexLockPI, 0, uintptr(unsafe.Pointer(&until)), 0, 0)
		switch errno {
		case 0:
			futex.Or(0) // tells the race detector what the kernel did
			return nil
		case unix.EDEADLK:
			return errDeadlock
		case unix.ESRCH:
			for i := range tids {
				tids[i].Store(nil)
			}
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
	const tidMask = 0x3fffffff // the bits above it mean that somebody waits
	if futex.CompareAndSwap(futex.Load()&tidMask, 0) {
		return
	}
	futex.Or(0)
	_, _, errno := syscall.RawSyscall(unix.SYS_FUTEX, uintptr(unsafe.Pointer(futex)), futexUnlockPI, 0)
	if errno == unix.EPERM { // it was taken under a stale number
		futex.Store(0)
	}
}
