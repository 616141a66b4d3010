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

// auditEvery is how many sweeps there are to a look for priorities that another program has taken.
const auditEvery = 25

//go:nosplit
//go:norace
//go:noinline
func leaveRuntime() {
	raceDisable()
	entersyscallblock()
	// The watchdog has its priority only in here, where it cannot spin.
	errno := setPolicy(0, watched.priority)
	watched.result = 1 + uint32(errno)
	wakeFutex(&watched.result)
	swept, _ := clockOf(unix.CLOCK_MONOTONIC)
	loan.earn(0, 0, watched.share)
	for sweeps := 0; errno == 0 && watched.stop == 0; {
		watched.dozing = 1 // from here on, a thread that wakes unseen ends the pause
		now, _ := clockOf(unix.CLOCK_MONOTONIC)
		if now-swept >= instant(sweepEvery) {
			endLoan(now)
			loan.earn(span(min(now-swept, instant(alertFor))), sweep(), watched.share)
			swept, sweeps = now, sweeps+1
			if sweeps%auditEvery == 0 {
				restorePriorities()
				_ = setPolicy(0, watched.priority)
			}
		}
		next := look(now)
		if next == lookEvery {
			watched.dozing = 0
			pause(&watched.stop, 0, lookEvery)
		} else {
			pause(&watched.dozing, 1, min(next, sweepEvery-span(now-swept)))
		}
	}
	endLoan(loan.looked)
	unflag()
	_ = setPolicy(0, 0)
	exitsyscall()
	raceEnable()
}

// wake is what a thread does when the kernel has woken it, and before it asks for a P.
//
//go:nosplit
//go:norace
func (l *lease) wake() {
	l.phase = waking
	if l.owed != resting && (watched.alert || marking()) && watched.dozing != 0 && l.due() != 0 {
		watched.dozing = 0
		wakeFutex(&watched.dozing)
	}
}

// resume is what the thread does once it has a P. A loan that it was given need not last until the next look.
//
//go:nosplit
//go:norace
func (l *lease) resume() {
	l.phase = working
	if l.stuck && watched.lending {
		wakeFutex(&watched.stop)
	}
	l.stuck = false
}

// busy is how much real-time work each core has done since the last sweep.
var busy [256]span

// sweep demotes the threads that are past their limit. It returns the most CPU time that those of
// one core have used since the last sweep.
//
//go:nosplit
//go:norace
func sweep() (busiest span) {
	for i := range watched.count {
		busy[watched.leases[i%maxLeases].core] = 0
	}
	for i := range watched.count {
		l := &watched.leases[i%maxLeases]
		tid := l.tid
		if tid == 0 {
			continue
		}
		cpu, alive := clockOf(cpuClock(tid))
		if !alive {
			continue
		}
		if l.due() != 0 {
			busy[l.core] += span(cpu - l.swept)
			busiest = max(busiest, busy[l.core])
		}
		l.swept = cpu
		if span(instant(l.limit)-cpu) <= 0 {
			// Counted on both sides, so that a thread which restores its
			// priority in between still finds out.
			l.revoked++
			_ = setPolicy(tid, 0)
			l.revoked++
		}
	}
	return busiest
}

// due is the SCHED_FIFO priority that the thread should have, or 0.
//
//go:nosplit
//go:norace
func (l *lease) due() uint32 {
	if l.tid == 0 || l.revoked != l.restored {
		return 0
	}
	return l.priority
}

// restorePriorities gives each thread back a priority that it has lost.
//
//go:nosplit
//go:norace
func restorePriorities() {
	for i := range watched.count {
		l := &watched.leases[i%maxLeases]
		if l.due() != 0 && policyOf(l.tid)&^unix.SCHED_RESET_ON_FORK != unix.SCHED_FIFO {
			l.reapply()
		}
	}
}

// reapply gives the thread the priority that is due, which others may be changing.
//
//go:nosplit
//go:norace
func (l *lease) reapply() {
	for tid, applied := l.tid, ^uint32(0); tid != 0 && applied != l.due(); {
		applied = l.due()
		_ = setPolicy(tid, applied)
	}
}

// policyOf returns a thread's policy with its flags, or else none that exists.
//
//go:nosplit
//go:norace
func policyOf(tid uint32) uintptr {
	policy, _, _ := syscall.RawSyscall6(unix.SYS_SCHED_GETSCHEDULER, uintptr(tid), 0, 0, 0, 0, 0)
	return policy
}

// setPolicy gives thread tid a SCHED_FIFO priority, or with 0 makes it a
// normal thread. Processes that it starts inherit neither.
//
//go:nosplit
//go:norace
func setPolicy(tid, priority uint32) syscall.Errno {
	policy := uintptr(unix.SCHED_NORMAL)
	if priority > 0 {
		policy = unix.SCHED_FIFO
	}
	return setScheduler(tid, policy|unix.SCHED_RESET_ON_FORK, priority)
}

//go:nosplit
//go:norace
//go:nocheckptr
func setScheduler(tid uint32, policy uintptr, priority uint32) syscall.Errno {
	_, _, errno := syscall.RawSyscall6(unix.SYS_SCHED_SETSCHEDULER, uintptr(tid), policy, uintptr(unsafe.Pointer(&priority)), 0, 0, 0)
	return errno
}

// cpuClock names the CPU clock of a thread, as pthread_getcpuclockid does.
//
//go:nosplit
//go:norace
func cpuClock(tid uint32) int32 { return int32(^tid<<3 | 6) }

// clockOf reads a clock. That fails for a thread that has ended.
//
//go:nosplit
//go:norace
//go:nocheckptr
func clockOf(clock int32) (_ instant, ok bool) {
	var ts timespec
	_, _, errno := syscall.RawSyscall6(unix.SYS_CLOCK_GETTIME, uintptr(clock), uintptr(unsafe.Pointer(&ts)), 0, 0, 0, 0)
	return instant(ts.sec)*1e6 + instant(ts.nsec)/1e3, errno == 0
}

// A stat is room for the start of a thread's stat file; see proc_pid_stat(5).
type stat [512]byte

// readStat returns the letter for a thread's state, which is R if it runs or waits for a CPU, and the
// signals that it has yet to take. Both are 0 if /proc cannot say.
//
//go:nosplit
//go:norace
//go:nocheckptr
func readStat(path *shortPath, text *stat) (state byte, pending uint32) {
	const size, stateField, pendingField = uintptr(len(text)), 3, 31
	fd, _, errno := syscall.RawSyscall6(unix.SYS_OPENAT, 0, uintptr(unsafe.Pointer(path)), unix.O_RDONLY|unix.O_CLOEXEC, 0, 0, 0)
	if errno != 0 {
		return 0, 0
	}
	n, _, errno := syscall.RawSyscall6(unix.SYS_READ, fd, uintptr(unsafe.Pointer(text)), size, 0, 0, 0)
	_, _, _ = syscall.RawSyscall6(unix.SYS_CLOSE, fd, 0, 0, 0, 0, 0)
	field := 0
	for i := uintptr(0); errno == 0 && i < n; i++ {
		switch c := text[i%size]; {
		case c == ')': // ends the name, which may hold anything
			field = stateField - 1
		case c == ' ':
			field++
		case field == stateField:
			state = c
		case field == pendingField:
			pending = 10*pending + uint32(c-'0')
		}
	}
	return state, pending
}

// pause sleeps for less than a second, unless word changes from value.
//
//go:nosplit
//go:norace
//go:nocheckptr
func pause(word *uint32, value uintptr, length span) {
	timeout := timespec{nsec: 1000 * int(length)}
	_, _, _ = syscall.RawSyscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(word)), futexWait, value, uintptr(unsafe.Pointer(&timeout)), 0, 0)
}

// wakeFutex wakes a thread that waits on word.
//
//go:nosplit
//go:norace
//go:nocheckptr
func wakeFutex(word *uint32) {
	_, _, _ = syscall.RawSyscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(word)), futexWake, 1, 0, 0, 0)
}
