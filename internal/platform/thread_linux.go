//go:build linux && !irs_portable

package platform

import (
	"strconv"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxLease keeps a lease within the watchdog's 32-bit microseconds.
const maxLease = 30 * time.Minute

// An osThread is the kernel's side of a Thread.
type osThread struct {
	thread *Thread
	m      uintptr
	tid    int

	ownsP            bool // GOMAXPROCS was raised for it
	startsTimeSlices bool
	sliceBegan       int64 // by nanotime
	tunable          bool  // see mayTune

	reading time.Duration // of its CPU clock
	readAt  time.Time
	assumed time.Duration // how long it is taken to have run since

	lease    *lease
	realTime bool          // the watchdog has its lease
	refused  error         // at its start
	errno    atomic.Uint32 // of a later refusal
	levels   int
	runLimit runLimit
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
	t.tid = unix.Gettid()
	t.lease = &lease{phase: working, stat: procPath("/proc/self/task/" + strconv.Itoa(t.tid) + "/stat")}
	if name, err := unix.BytePtrFromString(cfg.Name); err == nil {
		_, _, _ = syscall.RawSyscall(unix.SYS_PRCTL, unix.PR_SET_NAME, uintptr(unsafe.Pointer(name)), 0)
	}
	_ = unix.Prctl(unix.PR_SET_TIMERSLACK, 1, 0, 0, 0)
	t.ownsP, t.startsTimeSlices = cfg.wantsP(), !cfg.KeepTimeSlices && canStartTimeSlices()
	t.tunable = cfg.Class != Ordinary || mayTune()
	if !t.tunable {
		return
	}
	_ = setPolicy(0, 0) // whatever the process was started with
	t.Lower(cfg.Nice)
	if cfg.Class != Ordinary {
		t.promote(cfg)
	}
	t.Pin(cfg.CPUs) // last, since that core may be busy with real-time work
}

// promote uses priorities from 1 up: the workers' levels, then I/O, then the watchdog.
func (t *osThread) promote(cfg Config) {
	t.runLimit, t.refused = readRunLimit()
	if t.refused != nil {
		return
	}
	draft := *t.lease
	draft.swept = instant(micros(t.CPUTime()))
	draft.limit = uint32(draft.swept) + micros(DefaultLease)
	switch {
	case cfg.KeepPriorities:
	case cfg.Class == IO: // which sleeps in system calls of its own
		draft.owed = waking
	default:
		draft.owed = waking | working
	}
	l, top, err := newLease(t.tid, draft)
	if err != nil {
		t.refused = err
		return
	}
	priority := uint32(top - 2)
	if cfg.Class == IO {
		priority++
	}
	atomic.StoreUint32(&l.priority, priority)
	if !t.setPriority(priority) {
		l.end()
		return
	}
	t.lease, t.realTime, t.levels = l, true, top-2
}

func (t *osThread) tearDown() {
	if t.realTime {
		atomic.StoreUint32(&t.lease.priority, 0)
		_ = setPolicy(0, 0)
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
		t.extendTimeSlice()
		t.reading, t.readAt, since = CPUTime(), now, 0
	}
	t.assumed = max(0, since)
	cpu := t.reading + t.assumed
	if t.realTime {
		atomic.StoreUint32(&t.lease.limit, micros(cpu+t.runLimit.bound(cpu, min(length, maxLease))))
		if revoked := atomic.LoadUint32(&t.lease.revoked); revoked != atomic.LoadUint32(&t.lease.restored) {
			atomic.StoreUint32(&t.lease.restored, revoked)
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
	for applied := ^uint32(0); applied != atomic.LoadUint32(&t.lease.priority); {
		applied = atomic.LoadUint32(&t.lease.priority)
		t.setPriority(applied)
	}
}

func (t *osThread) setPriority(priority uint32) bool {
	errno := setPolicy(uint32(t.tid), priority)
	if errno != 0 && errno != unix.ESRCH {
		t.errno.Store(uint32(errno)) // the caller may hold a Mutex, and so cannot format an error
	}
	return errno == 0
}

func (t *osThread) Demoted() bool {
	return atomic.LoadUint32(&t.lease.revoked) != atomic.LoadUint32(&t.lease.restored)
}

func (t *osThread) Levels() int { return t.levels }

func (t *osThread) SetLevel(level int) {
	priority := uint32(1 + level)
	if !t.realTime || atomic.LoadUint32(&t.lease.priority) == priority {
		return
	}
	atomic.StoreUint32(&t.lease.priority, priority)
	if !t.Demoted() {
		t.applyPriority()
	}
}

//go:norace
func (t *osThread) Pin(cpus []int) bool {
	if !t.tunable || len(cpus) == 0 {
		return true
	}
	t.lease.core = 0
	if len(cpus) == 1 {
		t.lease.core = uint8(1 + cpus[0]%255)
	}
	return pin(t.tid, cpus)
}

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
	var text stat
	state, _ := readStat(&t.lease.stat, &text)
	return state != 'R'
}

// CPUTime is the processor time that the calling thread has used.
func CPUTime() time.Duration { return readClock(unix.CLOCK_THREAD_CPUTIME_ID) }
