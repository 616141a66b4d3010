//go:build linux && !irs_portable

package platform

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// This file makes the loans that lender.go decides on. All of it runs without a P, by the rules
// of watchdog_linux.go.

const (
	// A thread that has the loan is below every worker that has a function to run. What it starts,
	// thread or process, is normal.
	loanPolicy, loanPriority = unix.SCHED_RR | unix.SCHED_RESET_ON_FORK, 1

	// maxBorrowers bounds the time that a loan takes to make. Younger threads go without.
	maxBorrowers = 1024
)

// A borrower is a thread of the process.
type borrower struct {
	tid    uint32
	lent   bool
	policy uintptr // before the loan
	cpu    instant // at the last look
}

// These are the watchdog's own.
var (
	loan      = lender{saved: maxSaved, slack: maxBurst}
	borrowers struct {
		list    [maxBorrowers]borrower
		count   uint32 // 0: they have to be listed
		entries [4096]byte
	}
)

// look makes, continues or ends a loan, and reports whether to look again soon.
//
//go:nosplit
//go:norace
func look(now instant) (soon bool) {
	s, lent := sight(now), loan.lending
	if lent {
		s.used = rotate()
	}
	loan.look(now, s)
	switch {
	case loan.lending && !lent:
		lend()
	case lent && !loan.lending:
		takeBack()
	}
	watched.alert = loan.alert > 0
	return loan.soon(s)
}

// sight looks at the threads that are owed a loan when they are stuck.
//
//go:nosplit
//go:norace
func sight(now instant) (s sighting) {
	s.marking = marking()
	for i := range watched.count {
		l := &watched.leases[i%maxLeases]
		phase := l.phase & l.owed
		if phase == resting || l.due() == 0 {
			continue
		}
		cpu, alive := clockOf(cpuClock(l.tid))
		if !alive || !l.progress.recent(now, cpu) {
			continue
		}
		s.awake = true
		// It may have gone to rest while its state was read.
		if !s.stuck && threadState(&l.stat) != 'R' && l.phase == phase {
			s.stuck, s.asleep = phase == waking, s.asleep || phase == working
		}
	}
	return s
}

// lend raises each thread that is under the normal policy.
//
//go:nosplit
//go:norace
func lend() {
	if borrowers.count == 0 {
		listThreads()
	}
	for i := range borrowers.count {
		b := &borrowers.list[i%maxBorrowers]
		b.policy = policyOf(b.tid)
		if b.policy&^unix.SCHED_RESET_ON_FORK == unix.SCHED_NORMAL {
			b.cpu, b.lent = clockOf(cpuClock(b.tid)) // which only a thread of this process has
		}
		if b.lent {
			_ = setScheduler(b.tid, loanPolicy, loanPriority)
		}
	}
	restorePriorities() // of a worker that raised itself at the same moment
}

// rotate sends each thread that has run to the back of its queue, and reports whether there was
// one. SCHED_RR would take 100 ms to get to the thread that is being waited for.
//
//go:nosplit
//go:norace
func rotate() (ran bool) {
	for i := range borrowers.count {
		b := &borrowers.list[i%maxBorrowers]
		if !b.lent {
			continue
		}
		cpu, alive := clockOf(cpuClock(b.tid))
		if alive && cpu == b.cpu {
			continue
		}
		ran, b.cpu, b.lent = true, cpu, alive && policyOf(b.tid) == loanPolicy
		if b.lent {
			_ = setScheduler(b.tid, unix.SCHED_NORMAL|unix.SCHED_RESET_ON_FORK, 0)
			_ = setScheduler(b.tid, loanPolicy, loanPriority)
		}
	}
	return ran
}

// takeBack ends the loan. A thread that has been given another policy meanwhile keeps that.
//
//go:nosplit
//go:norace
func takeBack() {
	for i := range borrowers.count {
		b := &borrowers.list[i%maxBorrowers]
		if b.lent && policyOf(b.tid) == loanPolicy {
			errno := setScheduler(b.tid, b.policy, 0)
			if errno != 0 { // only CAP_SYS_NICE may clear the flag
				_ = setScheduler(b.tid, unix.SCHED_NORMAL|unix.SCHED_RESET_ON_FORK, 0)
			}
		}
		b.lent = false
	}
	restorePriorities()
}

// endLoan also has the next loan list the threads anew.
//
//go:nosplit
//go:norace
func endLoan(now instant) {
	if loan.lending {
		loan.look(now, sighting{used: rotate()})
		takeBack()
	}
	borrowers.count = 0
}

var taskDirectory = procPath("/proc/self/task")

// listThreads reads their numbers from /proc, oldest first.
//
//go:nosplit
//go:norace
//go:nocheckptr
func listThreads() {
	const size = uintptr(len(borrowers.entries))
	const lengthAt, nameAt = unsafe.Offsetof(unix.Dirent{}.Reclen), unsafe.Offsetof(unix.Dirent{}.Name)
	fd, _, errno := syscall.RawSyscall6(unix.SYS_OPENAT, 0, uintptr(unsafe.Pointer(&taskDirectory)), unix.O_RDONLY|unix.O_CLOEXEC, 0, 0, 0)
	if errno != 0 {
		return
	}
	for n := size; errno == 0 && n > 0 && borrowers.count < maxBorrowers; {
		n, _, errno = syscall.RawSyscall6(unix.SYS_GETDENTS64, fd, uintptr(unsafe.Pointer(&borrowers.entries)), size, 0, 0, 0)
		for at := uintptr(0); errno == 0 && at < n; at += uintptr(*(*uint16)(unsafe.Pointer(&borrowers.entries[(at+lengthAt)%size]))) {
			var tid uint32
			for i := at + nameAt; borrowers.entries[i%size]-'0' <= 9; i++ {
				tid = 10*tid + uint32(borrowers.entries[i%size]-'0')
			}
			if tid != 0 && borrowers.count < maxBorrowers {
				borrowers.list[borrowers.count%maxBorrowers] = borrower{tid: tid}
				borrowers.count++
			}
		}
	}
	_, _, _ = syscall.RawSyscall6(unix.SYS_CLOSE, fd, 0, 0, 0, 0, 0)
}
