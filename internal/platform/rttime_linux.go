//go:build linux && !irs_portable

package platform

import (
	"fmt"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A runLimit keeps a real-time thread within RLIMIT_RTTIME, the CPU time that it may use without
// sleeping before the kernel kills the process. The thread sleeps for a moment between two leases,
// and has none for so long that the watchdog would come too late.
type runLimit struct {
	limit   time.Duration // 0: none
	sleptAt time.Duration // the thread's CPU time then
}

const (
	// runLimitMargin covers the watchdog's period, and the kernel's counting in ticks.
	runLimitMargin = 2 * time.Duration(sweepEvery) * time.Microsecond
	minRunLimit    = 2 * runLimitMargin
)

// readRunLimit returns an error for a limit that is too low to keep.
func readRunLimit() (runLimit, error) {
	var rlimit unix.Rlimit
	err := unix.Getrlimit(unix.RLIMIT_RTTIME, &rlimit)
	if err != nil || rlimit.Cur > uint64(2*maxLease/time.Microsecond) {
		return runLimit{}, nil
	}
	limit := time.Duration(rlimit.Cur) * time.Microsecond
	if limit < minRunLimit {
		return runLimit{}, fmt.Errorf("under an RLIMIT_RTTIME of %v the kernel would kill the process for using SCHED_FIFO: "+
			"raise it to at least %v (ulimit -R, LimitRTTIME= in systemd)", limit, minRunLimit)
	}
	return runLimit{limit: limit}, nil
}

// bound returns as much of a lease as the calling thread may have, given its CPU time. It may sleep
// first, without entering the runtime, so the caller may hold a [Mutex].
func (r *runLimit) bound(cpu, lease time.Duration) time.Duration {
	const moment = 100 * time.Microsecond // a shorter sleep might be over before it began
	if r.limit == 0 {
		return lease
	}
	awake := r.limit / 8
	if cpu-r.sleptAt > awake {
		pause := unix.NsecToTimespec(int64(moment))
		_, _, errno := syscall.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&pause)), 0, 0)
		if errno == 0 {
			r.sleptAt = cpu
		}
	}
	return min(lease, r.limit-awake-runLimitMargin)
}
