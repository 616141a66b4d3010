//go:build linux && !irs_portable

package rt

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Everything in this file runs without a P; guard_linux.go gives the rules.

// timespec is the kernel's, usable without calling anything.
type timespec struct{ sec, nsec int }

//go:nosplit
//go:norace
//go:noinline
func leaveRuntime(epoll, priority int) {
	entersyscallblock()
	// The guard has its priority only in here, where it cannot spin.
	errno := setPolicy(0, priority)
	guarded.result = 1 + uint32(errno)
	_, _, _ = syscall.RawSyscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(&guarded.result)), futexWake, 1, 0, 0, 0)
	for errno == 0 && guarded.stop == 0 {
		awaitAlarms(epoll, sweep())
	}
	_ = setPolicy(0, 0)
	exitsyscall()
}

// sweep demotes the threads that are past their limit, and returns how many
// microseconds may pass before the next sweep.
//
//go:nosplit
//go:norace
//go:nocheckptr
func sweep() int32 {
	wait := int32(sweepMicros)
	for i := range guarded.count {
		l := &guarded.leases[i%maxLeases]
		tid := l.tid
		var ts timespec
		if tid == 0 {
			continue
		}
		if _, _, errno := syscall.RawSyscall6(unix.SYS_CLOCK_GETTIME, uintptr(cpuClock(tid)), uintptr(unsafe.Pointer(&ts)), 0, 0, 0, 0); errno != 0 {
			continue
		}
		cpu := uint32(ts.sec)*1e6 + uint32(ts.nsec)/1e3
		limit := l.limit
		left := int32(limit - cpu)
		if left <= 0 {
			if l.graced != limit { // counted from now, since the clock may have jumped
				l.graced, l.graceEnds, l.alarmed = limit, cpu+l.grace, limit
			}
			priority := 0
			if left = int32(l.graceEnds - cpu); left > 0 {
				priority = gracePriority
			}
			// Counted on both sides, so that a thread which restores its
			// priority in between still finds out.
			l.revoked++
			_ = setPolicy(int(tid), priority)
			l.revoked++
		}
		switch {
		case left <= 0:
		case l.alarmed == limit && cpu == l.lastCPU:
			wait = min(wait, max(left, stalledMicros))
		case l.alarmed == limit:
			wait = min(wait, max(left, minWaitMicros))
		}
		l.lastCPU = cpu
	}
	return wait
}

//go:nosplit
//go:norace
//go:nocheckptr
func awaitAlarms(epoll int, micros int32) {
	fd := unix.PollFd{Fd: int32(epoll), Events: unix.POLLIN}
	timeout := timespec{nsec: int(micros) * 1e3}
	n, _, errno := syscall.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&fd)), 1, uintptr(unsafe.Pointer(&timeout)), 0, 0, 0)
	if errno != 0 || n == 0 {
		return
	}
	n, _, errno = syscall.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(epoll), uintptr(unsafe.Pointer(&guarded.events)), uintptr(len(guarded.events)), 0, 0, 0)
	for i := uintptr(0); errno == 0 && i < n; i++ {
		l := &guarded.leases[uint32(guarded.events[i%uintptr(len(guarded.events))].Fd)%maxLeases]
		l.alarmed = l.limit
	}
}

// setPolicy gives thread tid a SCHED_FIFO priority, or with 0 makes it an
// ordinary thread. Processes that it starts inherit neither.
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
