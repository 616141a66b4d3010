//go:build linux && !irs_portable

package rt

import (
	"bytes"
	"strconv"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Native says that threads are pinned and timed by the kernel.
const Native = true

// shortSlice is the time slice that the library's ordinary threads ask for.
// From Linux 6.12 on, it lets them preempt other processes on waking.
const shortSlice = 100 * time.Microsecond

// maxLease keeps a lease within the guard's 32-bit microseconds.
const maxLease = 30 * time.Minute

type osThread struct {
	tid  int
	stat int // descriptor of /proc's stat file, or -1

	reading time.Duration // of its CPU clock
	readAt  time.Time

	lease    *lease // nil on an ordinary thread
	refused  atomic.Pointer[error]
	levels   int
	priority atomic.Int32
	restored atomic.Uint32 // lease.revoked when the priority was last restored
	alarm    *Alarm
	alarmAt  time.Time // zero: not armed
}

// ThreadID identifies the calling thread, and so a goroutine locked to it.
func ThreadID() int { return unix.Gettid() }

func onMainThread() bool { return unix.Gettid() == unix.Getpid() }

// setUp applies what it can: each setting that is refused only weakens timing.
func (t *osThread) setUp(cfg Config) {
	t.tid, t.stat = unix.Gettid(), -1
	if name, err := unix.BytePtrFromString(cfg.Name); err == nil {
		_, _, _ = syscall.RawSyscall(unix.SYS_PRCTL, unix.PR_SET_NAME, uintptr(unsafe.Pointer(name)), 0)
	}
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0)
	_ = setPolicy(0, 0) // whatever the process was started with
	if attr, err := unix.SchedGetAttr(0, 0); err == nil && cfg.Nice == 0 && !cfg.Patient {
		attr.Flags, attr.Runtime = unix.SCHED_FLAG_RESET_ON_FORK, uint64(shortSlice)
		_ = unix.SchedSetAttr(0, attr, 0)
	}
	t.Lower(cfg.Nice)
	t.Pin(cfg.CPUs)
	if cfg.Class == Ordinary || !t.promote(cfg.Class) || cfg.Class == Worker { // a worker may lose its right later
		if fd, err := unix.Open("/proc/self/task/"+strconv.Itoa(t.tid)+"/stat", unix.O_RDONLY|unix.O_CLOEXEC, 0); err == nil {
			t.stat = fd
		}
	}
}

func (t *osThread) promote(class Class) bool {
	l, alarm, top, err := newLease(t.tid, micros(t.CPUTime()+Errand))
	if err != nil {
		t.refused.Store(&err)
		return false
	}
	t.levels = top - 3 - gracePriority
	priority := gracePriority + 1
	if class > Worker {
		priority = gracePriority + t.levels + int(class-Worker)
	}
	t.restored.Store(atomic.LoadUint32(&l.revoked))
	if !t.setPriority(priority) {
		l.end(alarm)
		return false
	}
	t.lease, t.alarm = l, alarm
	t.priority.Store(int32(priority))
	return true
}

func (t *osThread) tearDown() {
	if t.lease != nil {
		_ = setPolicy(t.tid, 0)
		t.lease.end(t.alarm)
	}
	if t.stat >= 0 {
		_ = unix.Close(t.stat)
	}
}

// awaitExit covers the moment between a goroutine's end and its thread's.
func (t *osThread) awaitExit() {
	for i := 0; i < 1000 && unix.Tgkill(unix.Getpid(), t.tid, 0) == nil; i++ {
		time.Sleep(100 * time.Microsecond)
	}
}

// Refused says why the thread was denied a priority that it asked for, at its start or
// since, or is nil.
func (t *osThread) Refused() error {
	if err := t.refused.Load(); err != nil {
		return *err
	}
	return nil
}

// CPUTime is the processor time that the thread has used.
func (t *osThread) CPUTime() time.Duration { return readClock(cpuClock(uint32(t.tid))) }

// ownCPU is the calling thread's CPUTime. The kernel takes a microsecond to tell, which
// is more than the rest of a task's scheduling, so for a while after each reading the
// thread is taken to have run. The result is at most that while too high.
func (t *osThread) ownCPU(now time.Time) time.Duration {
	const while = 50 * time.Microsecond
	if since := now.Sub(t.readAt); since < while {
		return t.reading + max(0, since)
	}
	t.reading, t.readAt = CPUTime(), now
	return t.reading
}

// Renew grants the calling thread another [Errand] of CPU time, and gives back
// its priority if the guard took it. A real-time thread calls it in each turn
// of its loop. It returns the thread's CPUTime, to within 50 µs.
func (t *osThread) Renew() time.Duration {
	cpu := t.ownCPU(time.Now())
	if t.lease != nil {
		t.extend(cpu+Errand, 0)
	}
	return cpu
}

// Lease is Renew for a given budget. Unlike an errand, which the guard ends within
// some milliseconds, this lease ends on time. The thread then has grace more, below all
// other real-time threads, before it becomes an ordinary one.
func (t *osThread) Lease(now time.Time, budget, grace time.Duration) time.Duration {
	cpu := t.ownCPU(now)
	if t.lease == nil {
		return cpu
	}
	budget = min(budget, maxLease)
	t.extend(cpu+budget, min(grace, maxLease))
	// An alarm that rings a little early will do, which spares a run of short
	// tasks all system calls but the first.
	if end := now.Add(budget); t.alarmAt.After(end) || t.alarmAt.Before(now.Add(budget/2)) {
		t.alarmAt = end
		t.alarm.Set(end)
	}
	return cpu
}

// Rest turns off the alarm of the last Lease, before the calling thread sleeps.
func (t *osThread) Rest() {
	t.readAt = time.Time{}
	if !t.alarmAt.IsZero() {
		t.alarmAt = time.Time{}
		t.alarm.Clear()
	}
}

func (t *osThread) extend(limit, grace time.Duration) {
	atomic.StoreUint32(&t.lease.grace, micros(grace))
	atomic.StoreUint32(&t.lease.limit, micros(limit))
	if revoked := atomic.LoadUint32(&t.lease.revoked); revoked != t.restored.Load() {
		t.restored.Store(revoked)
		t.applyPriority()
	}
}

// applyPriority repeats until the kernel has the latest of concurrent changes.
func (t *osThread) applyPriority() {
	for applied := int32(0); applied != t.priority.Load(); {
		applied = t.priority.Load()
		t.setPriority(int(applied))
	}
}

func (t *osThread) setPriority(priority int) bool {
	errno := setPolicy(t.tid, priority)
	if errno != 0 && t.refused.Load() == nil {
		t.refused.Store(new(explainRefusal(errno)))
	}
	return errno == 0
}

// Demoted reports whether the thread has outrun its lease.
func (t *osThread) Demoted() bool {
	return t.lease != nil && atomic.LoadUint32(&t.lease.revoked) != t.restored.Load()
}

// Levels is how many levels a real-time [Worker] can take.
func (t *osThread) Levels() int { return t.levels }

// SetLevel moves a real-time [Worker] to a level in [0, Levels). A higher level
// preempts a lower. Workers start at level 0.
func (t *osThread) SetLevel(level int) {
	if p := int32(gracePriority + 1 + level); t.lease != nil && t.priority.Swap(p) != p && !t.Demoted() {
		t.applyPriority()
	}
}

// Pin confines the thread to cpus, if there are any.
func (t *osThread) Pin(cpus []int) {
	if len(cpus) > 0 {
		var set unix.CPUSet
		for _, cpu := range cpus {
			set.Set(cpu)
		}
		_ = unix.SchedSetaffinity(t.tid, &set)
	}
}

// Lower adds to the thread's nice value. Without privilege there is no way
// back. It may be called with a [Mutex] held.
func (t *osThread) Lower(nice int) {
	// The first system call returns 20 less the nice value.
	if n, _, errno := syscall.RawSyscall(unix.SYS_GETPRIORITY, unix.PRIO_PROCESS, uintptr(t.tid), 0); errno == 0 && nice > 0 {
		_, _, _ = syscall.RawSyscall(unix.SYS_SETPRIORITY, unix.PRIO_PROCESS, uintptr(t.tid), uintptr(20-int(n)+nice))
	}
}

// Blocked reports whether a worker or an ordinary thread is known to be asleep.
func (t *osThread) Blocked() bool {
	var buf [64]byte // "tid (name) state ..."
	n, _, errno := syscall.RawSyscall6(unix.SYS_PREAD64, uintptr(t.stat), uintptr(unsafe.Pointer(&buf)), uintptr(len(buf)), 0, 0, 0)
	if errno != 0 {
		return false
	}
	i := bytes.LastIndexByte(buf[:n], ')') + 2
	return i > 1 && i < int(n) && (buf[i] == 'S' || buf[i] == 'D')
}

// CPUTime is the processor time that the calling thread has used.
func CPUTime() time.Duration { return readClock(unix.CLOCK_THREAD_CPUTIME_ID) }
