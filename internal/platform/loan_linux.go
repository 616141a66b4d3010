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
	// What a thread starts while it has the loan, thread or process, is normal.
	loanPolicy = unix.SCHED_RR | unix.SCHED_RESET_ON_FORK
	afterLoan  = unix.SCHED_NORMAL | unix.SCHED_RESET_ON_FORK

	// Its priority before its turn and after. Neither preempts a worker that has a function to run.
	beforeTurn, afterTurn = 2, 1

	// maxBorrowers bounds the time that a loan takes to make. Younger threads go without.
	maxBorrowers = 1024
)

// A borrower is a thread of the process.
type borrower struct {
	tid      uint32
	policy   uintptr // before the loan
	lent     bool
	priority uint32
	cpu      instant // at the last look
	ran      bool    // since the one before
}

// These are the watchdog's own.
var (
	loan      = lender{saved: maxSaved, slack: maxBurst}
	borrowers struct {
		list    [maxBorrowers]borrower
		count   uint32 // 0: they have to be listed
		entries [4096]byte
	}
	statText stat
)

// look makes, continues or ends a loan, and returns [lender.next].
//
//go:nosplit
//go:norace
func look(now instant) span {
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
	if loan.lending != lent {
		restorePriorities() // of a worker that raised itself at the same moment
	}
	watched.lending = loan.lending
	watched.alert = loan.alert > 0
	return loan.next(s)
}

// sight looks at the threads that are owed a loan when they are stuck.
//
//go:nosplit
//go:norace
func sight(now instant) (s sighting) {
	s.marking = marking()
	for i := range watched.count {
		l := &watched.leases[i%maxLeases]
		if l.hastened {
			l.hastened = false
			l.reapply()
		}
		phase := l.phase & l.owed
		if phase == resting || l.due() == 0 {
			continue
		}
		cpu, alive := clockOf(cpuClock(l.tid))
		before := l.progress
		if !alive || !l.progress.recent(now, cpu) {
			continue
		}
		s.awake, s.waking = true, s.waking || phase == waking
		if phase == working && before.moved == loan.looked && 8*uint64(cpu-before.cpu) > 7*uint64(now-before.moved) {
			continue // it has computed all along, which is cheaper to tell than its state
		}
		state, pending := readStat(&l.stat, &statText)
		switch {
		case l.phase != phase: // it went to rest while that was read
		case state != 'R':
			l.stuck = phase == waking
			s.stuck, s.asleep = s.stuck || l.stuck, s.asleep || !l.stuck
		case cpu == before.cpu && s.marking && pending&(1<<(unix.SIGURG-1)) != 0:
			l.hasten()
		}
	}
	return s
}

// hasten lets a worker that another has preempted run until the next look. The runtime has signaled
// it to stop, which it then does at once. Meanwhile the other may be spinning for just that, since
// a task that allocates is made to help with scanning stacks.
//
//go:nosplit
//go:norace
func (l *lease) hasten() {
	l.hastened = true
	_ = setPolicy(l.tid, watched.priority-1)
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
			b.priority = beforeTurn
			_ = setScheduler(b.tid, loanPolicy, beforeTurn)
		}
	}
}

// rotate has the borrowers take turns of one look, and returns [sighting.used]. SCHED_RR alone would
// take 100 ms to get to the thread that is being waited for. And only a higher priority makes the
// kernel fetch one from a core where it is queued behind a worker.
//
//go:nosplit
//go:norace
func rotate() (used span) {
	roundOver := true
	for i := range borrowers.count {
		b := &borrowers.list[i%maxBorrowers]
		if !b.lent {
			continue
		}
		last := b.cpu
		b.cpu, b.lent = clockOf(cpuClock(b.tid))
		b.ran = b.lent && b.cpu != last
		if b.ran {
			used += span(b.cpu - last)
		}
		if b.ran && b.priority == beforeTurn {
			roundOver = false
			b.move(afterTurn)
		}
	}
	for i := range borrowers.count {
		b := &borrowers.list[i%maxBorrowers]
		if roundOver && b.lent && !b.ran && b.priority == afterTurn {
			b.move(beforeTurn)
		}
	}
	return (used + watched.cpus - 1) / watched.cpus
}

// move changes the priority of a thread that is still under the loan's policy.
//
//go:nosplit
//go:norace
func (b *borrower) move(priority uint32) {
	b.priority, b.lent = priority, policyOf(b.tid) == loanPolicy
	if b.lent {
		_ = setScheduler(b.tid, loanPolicy, priority)
	}
}

// takeBack ends the loan. A thread that has been given another policy meanwhile keeps that.
//
//go:nosplit
//go:norace
func takeBack() {
	for i := range borrowers.count {
		b := &borrowers.list[i%maxBorrowers]
		if b.lent && policyOf(b.tid) == loanPolicy {
			_ = setScheduler(b.tid, afterLoan, 0)
			if b.policy != afterLoan && flagged.count < maxBorrowers {
				flagged.tids[flagged.count%maxBorrowers] = b.tid
				flagged.count++
			}
		}
		b.lent = false
	}
	flagged.sweeps = 0
}

// flagged lists the threads that have SCHED_RESET_ON_FORK only because of a loan. They keep it for a
// second more. The kernel copies a thread for its child without a lock, so one that was preempted in
// that would otherwise pass on the loan's policy without the flag.
var flagged struct {
	tids          [maxBorrowers]uint32
	count, sweeps uint32 // the latter since the last loan
}

const unflagAfter = 100 // sweeps

// unflag takes the flag away again, which only CAP_SYS_NICE may.
//
//go:nosplit
//go:norace
func unflag() {
	for i := range flagged.count {
		tid := flagged.tids[i%maxBorrowers]
		if _, ours := clockOf(cpuClock(tid)); ours && policyOf(tid) == afterLoan {
			_ = setScheduler(tid, unix.SCHED_NORMAL, 0)
		}
	}
	flagged.count = 0
}

// endLoan also has the next loan list the threads anew.
//
//go:nosplit
//go:norace
func endLoan(now instant) {
	if loan.lending {
		loan.look(now, sighting{used: rotate()})
		takeBack()
		restorePriorities()
	}
	borrowers.count = 0
	flagged.sweeps++
	if flagged.sweeps == unflagAfter {
		unflag()
	}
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
