//go:build linux && !irs_portable

package platform

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Everything in this file runs without a P; watchdog_linux.go gives the rules.

// timespec is the kernel's, usable without calling anything.
type timespec struct{ sec, nsec int }

//go:nosplit
//go:norace
//go:nocheckptr
//go:noinline
func leaveRuntime(priority int) {
	entersyscallblock()
	// The watchdog has its priority only in here, where it cannot spin.
	errno := setPolicy(0, priority)
	watched.result = 1 + uint32(errno)
	_, _, _ = syscall.RawSyscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(&watched.result)), futexWake, 1, 0, 0, 0)
	for sweeps := 0; errno == 0 && watched.stop == 0; sweeps++ {
		audit := sweeps%auditEvery == 0
		if sweep(audit); audit && lostPriority(0) {
			_ = setPolicy(0, priority)
		}
		pause := timespec{nsec: int(sweepEvery)}
		_, _, _ = syscall.RawSyscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(&watched.stop)), futexWait, 0, uintptr(unsafe.Pointer(&pause)), 0, 0)
	}
	_ = setPolicy(0, 0)
	exitsyscall()
}

// sweep demotes the threads that are past their limit. In an audit it also tells those whose
// priority another program has taken, so that they restore it.
//
//go:nosplit
//go:norace
//go:nocheckptr
func sweep(audit bool) {
	for i := range watched.count {
		l := &watched.leases[i%maxLeases]
		tid := l.tid
		if tid == 0 {
			continue
		}
		var ts timespec
		_, _, errno := syscall.RawSyscall6(unix.SYS_CLOCK_GETTIME, uintptr(cpuClock(tid)), uintptr(unsafe.Pointer(&ts)), 0, 0, 0, 0)
		if cpu := uint32(ts.sec)*1e6 + uint32(ts.nsec)/1e3; errno == 0 && int32(l.limit-cpu) <= 0 {
			// Counted on both sides, so that a thread which restores its
			// priority in between still finds out.
			l.revoked++
			_ = setPolicy(int(tid), 0)
			l.revoked++
		} else if audit && l.fixed != 0 && lostPriority(tid) {
			l.revoked++
		}
	}
}

// auditEvery is how many sweeps there are to an audit.
const auditEvery = 25

// lostPriority reports whether thread tid is known not to be under SCHED_FIFO.
//
//go:nosplit
//go:norace
func lostPriority(tid uint32) bool {
	policy, _, errno := syscall.RawSyscall6(unix.SYS_SCHED_GETSCHEDULER, uintptr(tid), 0, 0, 0, 0, 0)
	return errno == 0 && policy&^unix.SCHED_RESET_ON_FORK != unix.SCHED_FIFO
}

// setPolicy gives thread tid a SCHED_FIFO priority, or with 0 makes it a
// normal thread. Processes that it starts inherit neither.
//
//go:nosplit
//go:norace
//go:nocheckptr
func setPolicy(tid, priority int) syscall.Errno {
	policy, param := uintptr(unix.SCHED_NORMAL), int32(priority)
	if priority > 0 {
		policy = unix.SCHED_FIFO
	}
	_, _, errno := syscall.RawSyscall6(unix.SYS_SCHED_SETSCHEDULER, uintptr(tid), policy|unix.SCHED_RESET_ON_FORK, uintptr(unsafe.Pointer(&param)), 0, 0, 0)
	return errno
}

// cpuClock names the CPU clock of a thread, as pthread_getcpuclockid does.
//
//go:nosplit
//go:norace
func cpuClock(tid uint32) int32 { return int32(^tid<<3 | 6) }
