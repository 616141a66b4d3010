//go:build linux && !irs_portable

package platform

import (
	"runtime"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Nap keeps its P, so as to time the kernel and not Go's scheduler.
func (linux) Nap(d time.Duration) (late, cpu time.Duration) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	slack, _, _ := syscall.RawSyscall(unix.SYS_PRCTL, unix.PR_GET_TIMERSLACK, 0, 0)
	_, _, _ = syscall.RawSyscall(unix.SYS_PRCTL, unix.PR_SET_TIMERSLACK, 1, 0)
	before, until := CPUTime(), time.Now().Add(d)
	for ts := monotonic(until); time.Until(until) > 0; { // a signal ends it early
		_, _, _ = syscall.RawSyscall6(unix.SYS_CLOCK_NANOSLEEP, unix.CLOCK_MONOTONIC, unix.TIMER_ABSTIME, uintptr(unsafe.Pointer(&ts)), 0, 0, 0)
	}
	late, cpu = time.Since(until), CPUTime()-before
	_, _, _ = syscall.RawSyscall(unix.SYS_PRCTL, unix.PR_SET_TIMERSLACK, slack, 0)
	return late, cpu
}
