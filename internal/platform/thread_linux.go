//go:build linux && !irs_portable

package platform

import (
	"bytes"
	"strconv"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// shortSlice is the time slice that the library's normal threads ask for.
// From Linux 6.12 on, it lets them preempt other processes on waking.
const shortSlice = 100 * time.Microsecond

// maxLease keeps a lease within the watchdog's 32-bit microseconds.
const maxLease = 30 * time.Minute

// An osThread is the kernel's side of a Thread.
type osThread struct {
	thread  *Thread
	m       uintptr
	tid     int
	stat    []byte // the path of its file in /proc, ended with a NUL
	ownsP   bool   // GOMAXPROCS was raised for it
	tunable bool   // see mayTune

	reading time.Duration // of its CPU clock
	readAt  time.Time
	assumed time.Duration // how long it is taken to have run since

	lease    *lease        // nil on a normal thread
	refused  error         // at its start
	errno    atomic.Uint32 // of a later refusal
	levels   int
	priority atomic.Int32
	restored atomic.Uint32 // lease.revoked when the priority was last restored
}

// askedRealTime is set once the program has let the library try SCHED_FIFO.
var askedRealTime atomic.Bool

// mayTune reports whether it is safe to change a thread's policy, nice value or CPUs. A
// seccomp filter may answer those calls by killing the process, as systemd's ~@resources
// does, and a program under one says so by asking for normal threads.
func mayTune() bool {
	mode, err := unix.PrctlRetInt(unix.PR_GET_SECCOMP, 0, 0, 0, 0)
	return askedRealTime.Load() || err != nil || mode == 0
}

// setUp applies what it can: each setting that is refused only weakens timing.
func (t *osThread) setUp(cfg Config) {
	t.stat = []byte("/proc/self/task/" + strconv.Itoa(t.tid) + "/stat\x00")
	if name, err := unix.BytePtrFromString(cfg.Name); err == nil {
		_, _, _ = syscall.RawSyscall(unix.SYS_PRCTL, unix.PR_SET_NAME, uintptr(unsafe.Pointer(name)), 0)
	}
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0)
	findTimeSlice()
	t.ownsP = !cfg.KeepProcs
	if t.tunable = cfg.Class != Ordinary || mayTune(); !t.tunable {
		return
	}
	_ = setPolicy(0, 0) // whatever the process was started with
	if attr, err := unix.SchedGetAttr(0, 0); err == nil && cfg.Nice == 0 && !cfg.Patient {
		attr.Flags, attr.Runtime = unix.SCHED_FLAG_RESET_ON_FORK, uint64(shortSlice)
		_ = unix.SchedSetAttr(0, attr, 0)
	}
	t.Lower(cfg.Nice)
	if cfg.Class != Ordinary {
		t.promote(cfg.Class)
	}
	t.Pin(cfg.CPUs) // last, since that core may be busy with real-time work
}

// promote uses priorities from 1 up: the workers' levels, then I/O, then the watchdog.
func (t *osThread) promote(class Class) {
	l, top, err := newLease(t.tid, micros(t.CPUTime()+DefaultLease))
	if err != nil {
		t.refused = err
		return
	}
	t.levels = top - 2
	priority := t.levels
	if class == IO {
		priority = top - 1
		atomic.StoreUint32(&l.fixed, 1)
	}
	t.restored.Store(atomic.LoadUint32(&l.revoked))
	if !t.setPriority(priority) {
		l.end()
		return
	}
	t.lease = l
	t.priority.Store(int32(priority))
}

func (t *osThread) tearDown() {
	if t.lease != nil {
		_ = setPolicy(t.tid, 0)
		t.lease.end()
	}
}

// awaitExit covers the moment between a goroutine's end and its thread's.
func (t *osThread) awaitExit() {
	for i := 0; i < 1000 && unix.Tgkill(unix.Getpid(), t.tid, 0) == nil; i++ {
		time.Sleep(100 * time.Microsecond)
	}
}

func (t *osThread) Refused() error {
	if errno := t.errno.Load(); errno != 0 {
		return explainRefusal(syscall.Errno(errno))
	}
	return t.refused
}

func (t *osThread) CPUTime() time.Duration { return readClock(cpuClock(uint32(t.tid))) }

// Lease renews the calling thread's lease, and returns its CPU time. The kernel takes a
// microsecond to tell that, which is more than the rest of a task's scheduling, so as long as
// calls follow one another closely the thread is taken to have run between them.
func (t *osThread) Lease(now time.Time, length time.Duration) time.Duration {
	const closely, atMost = 50 * time.Microsecond, 500 * time.Microsecond
	since := now.Sub(t.readAt)
	if since >= min(t.assumed+closely, atMost) {
		if t.readAt.IsZero() || t.ownsP && !NoIdleP() { // otherwise goroutines may be waiting for its P
			startTimeSlice()
		}
		t.reading, t.readAt, since = CPUTime(), now, 0
	}
	t.assumed = max(0, since)
	cpu := t.reading + t.assumed
	if t.lease != nil {
		atomic.StoreUint32(&t.lease.limit, micros(cpu+min(length, maxLease)))
		if revoked := atomic.LoadUint32(&t.lease.revoked); revoked != t.restored.Load() {
			t.restored.Store(revoked)
			t.applyPriority()
		}
	}
	return cpu
}

func (t *osThread) Rest() { t.readAt = time.Time{} }

func (*osThread) SpinUntil(until time.Time) {
	for time.Until(until) > 0 {
		continue
	}
}

// applyPriority repeats until the kernel has the latest of concurrent changes.
func (t *osThread) applyPriority() {
	for applied := int32(-1); applied != t.priority.Load(); {
		applied = t.priority.Load()
		t.setPriority(int(applied))
	}
}

func (t *osThread) setPriority(priority int) bool {
	errno := setPolicy(t.tid, priority)
	if errno != 0 && errno != unix.ESRCH {
		t.errno.Store(uint32(errno)) // the caller may hold a Mutex, and so cannot format an error
	}
	return errno == 0
}

func (t *osThread) Demoted() bool {
	return t.lease != nil && atomic.LoadUint32(&t.lease.revoked) != t.restored.Load()
}

func (t *osThread) Levels() int { return t.levels }

func (t *osThread) SetLevel(level int) {
	if p := int32(1 + level); t.lease != nil && t.priority.Load() != p && t.priority.Swap(p) != p && !t.Demoted() {
		t.applyPriority()
	}
}

func (t *osThread) Reassert() {
	if t.lease == nil || t.priority.Load() == 0 || t.Demoted() {
		return
	}
	if lostPriority(uint32(t.tid)) {
		t.applyPriority()
	}
}

func (t *osThread) Pin(cpus []int) bool { return !t.tunable || len(cpus) == 0 || pin(t.tid, cpus) }

func (t *osThread) Lower(nice int) {
	if !t.tunable || nice <= 0 {
		return
	}
	// The first system call returns 20 less the nice value.
	if n, _, errno := syscall.RawSyscall(unix.SYS_GETPRIORITY, unix.PRIO_PROCESS, uintptr(t.tid), 0); errno == 0 {
		_, _, _ = syscall.RawSyscall(unix.SYS_SETPRIORITY, unix.PRIO_PROCESS, uintptr(t.tid), uintptr(20-int(n)+nice))
	}
}

// Asleep takes the thread to be blocked if /proc cannot say.
func (t *osThread) Asleep() bool {
	var buf [64]byte // "tid (name) state ..."
	text, errno := readFile(t.stat, buf[:])
	i := bytes.LastIndexByte(text, ')') + 2
	return errno != 0 || i < len(text) && text[i] != 'R'
}

// CPUTime is the processor time that the calling thread has used.
func CPUTime() time.Duration { return readClock(unix.CLOCK_THREAD_CPUTIME_ID) }
