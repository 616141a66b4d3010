//go:build linux && !irs_portable

package platform

import (
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Operations of futex(2), private to the process.
const (
	futexWait       = 128
	futexWake       = 128 | 1
	futexLockPI     = 128 | 6
	futexUnlockPI   = 128 | 7
	futexWaitBitset = 128 | 9 // takes an absolute CLOCK_MONOTONIC timeout
	futexAnyBit     = 0xffffffff
)

// origin and originNanos are one instant, as Go's monotonic clock and as the
// CLOCK_MONOTONIC that underlies it. The kernel's is read second, so a
// converted time errs late and a timed wait never returns early.
var origin, originNanos = func() (at time.Time, nanos int64) {
	best := time.Duration(1<<63 - 1)
	for range 8 { // keep the pair that was read without interruption
		before := time.Now()
		n := int64(readClock(unix.CLOCK_MONOTONIC))
		if gap := time.Since(before); gap < best {
			best, at, nanos = gap, before, n
		}
	}
	return at, nanos
}()

func readClock(id int32) time.Duration {
	var ts unix.Timespec
	// The only failure is a thread that has exited, which reads as zero.
	_, _, _ = syscall.RawSyscall(unix.SYS_CLOCK_GETTIME, uintptr(id), uintptr(unsafe.Pointer(&ts)), 0)
	return time.Duration(ts.Nano())
}

// monotonic converts t for the kernel, held to what a 32-bit time_t can say.
func monotonic(t time.Time) unix.Timespec {
	const farthest = 60 * 365 * 24 * time.Hour
	return unix.NsecToTimespec(max(1, originNanos+int64(min(t.Sub(origin), farthest))))
}

func wake(word *atomic.Uint32) { wakeFutex((*uint32)(unsafe.Pointer(word))) }

func (b *Event) wakeFutex() { wake(&b.state) }

func (b *Event) sleep(until time.Time) {
	var timeout *unix.Timespec
	if !until.IsZero() {
		ts := monotonic(until)
		timeout = &ts
	}
	self := ownThread()
	b.state.CompareAndSwap(silent, sleeping)
	for errno := syscall.Errno(0); b.state.Load() == sleeping && errno != unix.ETIMEDOUT; {
		_, errno = self.block(resting, unix.SYS_FUTEX, uintptr(unsafe.Pointer(&b.state)), futexWaitBitset, sleeping,
			uintptr(unsafe.Pointer(timeout)), 0, futexAnyBit)
	}
}

// A Mutex is a lock with priority inheritance: a real-time thread that finds it
// held lends its priority to the holder. Any goroutine may use it.
//
// The holder is pinned to its thread and cannot be preempted by the runtime,
// so it must not block or panic: no channel operation that waits, no
// sync.Mutex that others use, no code of the user's, and no system call but a
// raw one that does not sleep. In any other the GC can take its P, and
// then waits for ever for the threads that want the lock. It may signal an [Event],
// take another Mutex and allocate.
type Mutex struct{ owner atomic.Uint32 }

// Lock takes the mutex.
func (m *Mutex) Lock() {
	procPin()
	if tid := uint32(ownTID()); !m.owner.CompareAndSwap(0, tid) {
		m.lockSlow(tid)
	}
}

func (m *Mutex) lockSlow(tid uint32) {
	// A holder on another core is likely to be done sooner than the kernel could put this thread to sleep.
	const spinFor = 2 * time.Microsecond
	for end := nanotime() + int64(spinFor); nanotime() < end; {
		if m.owner.Load() == 0 && m.owner.CompareAndSwap(0, tid) {
			return
		}
	}
	for {
		// The loan of priority is limited, because it would outlast a demotion
		// by the watchdog if the holder were the one spinning in the runtime.
		until := unix.NsecToTimespec(time.Now().Add(2 * time.Millisecond).UnixNano())
		_, _, errno := syscall.RawSyscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(&m.owner)),
			futexLockPI, 0, uintptr(unsafe.Pointer(&until)), 0, 0)
		if errno == 0 {
			m.owner.Or(0) // tells the race detector what the kernel did
			return
		}
		pause := unix.NsecToTimespec(int64(50 * time.Microsecond))
		_, _, _ = syscall.RawSyscall6(unix.SYS_CLOCK_NANOSLEEP, unix.CLOCK_MONOTONIC, 0, uintptr(unsafe.Pointer(&pause)), 0, 0, 0)
		if m.owner.CompareAndSwap(0, tid) { // also serves kernels without PI futexes
			return
		}
	}
}

// Unlock releases the mutex, on the goroutine that took it.
func (m *Mutex) Unlock() {
	release(&m.owner)
	procUnpin()
}
