//go:build linux && !irs_portable

package platform

import (
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The watchdog is one thread per process, above all others in priority. It makes a normal thread
// of each whose lease has run out, and lends priority to normal threads that hold one up.
//
// It has to work when the runtime is stuck, with the world half stopped and no P to be had. So it
// spends its life in what the runtime takes for a single system call, where it may not grow its
// stack, write a pointer or call the race detector. It shares only words of up to 32 bits with
// other threads. The linker limits the depth of its calls, most tightly on arm64 without optimization.

const (
	maxLeases = 4096

	topPriority = MaxLevels + 2 // below the kernel's interrupt threads, which run at 50
	minPriority = 8
)

// A lease is what the watchdog knows of one real-time thread.
type lease struct {
	tid      uint32 // 0: unused
	priority uint32
	limit    uint32 // reading of the thread's CPU clock at which it is demoted
	restored uint32 // revoked, when the thread last took its priority back
	phase    phase
	owed     phase // those in which it gets a loan if it is stuck
	core     uint8 // 0 if it is not pinned to one; a few may share a number
	stat     shortPath
	stuck    bool // the watchdog has found it without a P

	// The watchdog writes the rest.
	revoked  uint32  // counts demotions
	hastened bool    // see hasten
	swept    instant // its CPU clock at the last sweep
	progress progress
}

// A phase says where a thread is in its cycle.
type phase uint8

const (
	resting phase = iota // in a wait of the library's
	waking               // back from the kernel, and without a P
	working
)

// A shortPath ends with a NUL, and needs no pointer.
type shortPath [32]byte

func procPath(path string) (p shortPath) {
	copy(p[:], path)
	return p
}

// unwatched stands in for the lease of a goroutine.
var unwatched lease

// watched is the memory that the watchdog shares.
var watched struct {
	leases   [maxLeases]lease
	count    uint32 // leases[count:] have never been used
	share    span   // of a core, in thousandths, that real-time threads and loans may use together
	cpus     span   // of the process
	priority uint32 // its own
	stop     uint32
	result   uint32 // 1 + the errno of the watchdog's own promotion
	dozing   uint32 // 1 while its next look is far off
	alert    bool   // it wants to be told of each thread that wakes
	lending  bool   // and of each that gets a P
}

// watchdog counts the users of the thread. Only normal threads lock it.
var watchdog struct {
	sync.Mutex
	users  int
	thread *Thread
}

func (linux) RealTime() error {
	if _, err := readRunLimit(); err != nil {
		return err
	}
	watchdog.Lock()
	defer watchdog.Unlock()
	if err := retainWatchdogLocked(); err != nil {
		return err
	}
	releaseWatchdogLocked()
	return nil
}

func retainWatchdogLocked() error {
	askedRealTime.Store(true)
	if watchdog.users == 0 {
		priority := topPriority
		err := startWatchdogLocked(priority)
		var limit unix.Rlimit
		if errors.Is(err, unix.EPERM) && unix.Getrlimit(unix.RLIMIT_RTPRIO, &limit) == nil &&
			limit.Cur >= minPriority && limit.Cur < topPriority {
			priority = int(limit.Cur)
			err = startWatchdogLocked(priority)
		}
		if err != nil {
			return explainRefusal(err)
		}
	}
	watchdog.users++
	return nil
}

func releaseWatchdogLocked() {
	watchdog.users--
	if watchdog.users == 0 {
		stopWatchdogLocked()
	}
}

func explainRefusal(err error) error {
	remedy := "this kernel or sandbox does not offer it; run on a Linux kernel that does"
	if errors.Is(err, unix.EPERM) {
		remedy = fmt.Sprintf("grant CAP_SYS_NICE, or an RLIMIT_RTPRIO of %d (ulimit -r, LimitRTPRIO= in systemd, "+
			"--ulimit rtprio= in Docker); if the process has either, its cgroup has no real-time budget: write "+
			"cpu.rt_runtime_us under cgroup v1; v2 has no such file, so boot with rt_group_sched=0 or use a "+
			"kernel without CONFIG_RT_GROUP_SCHED", topPriority)
	}
	return fmt.Errorf("SCHED_FIFO refused (%w): %s", err, remedy)
}

func startWatchdogLocked(priority int) error {
	atomic.StoreUint32(&watched.stop, 0)
	atomic.StoreUint32(&watched.result, 0)
	watched.priority, watched.share, watched.cpus = uint32(priority), loanShare(), span(runtime.NumCPU())
	watchdog.thread = Start(Config{Name: "irs-watchdog", KeepProcs: true, Options: Options{KeepTimeSlices: true}}, func(*Thread) {
		// The CPU profiler's handler spins on a lock, which a thread below this one may hold.
		var profiler unix.Sigset_t
		profiler.Val[0] = 1 << (unix.SIGPROF - 1)
		_ = unix.PthreadSigmask(unix.SIG_BLOCK, &profiler, nil)
		leaveRuntime()
	})
	for atomic.LoadUint32(&watched.result) == 0 {
		_, _, _ = syscall.Syscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(&watched.result)), futexWaitBitset, 0, 0, 0, futexAnyBit)
	}
	if errno := syscall.Errno(atomic.LoadUint32(&watched.result) - 1); errno != 0 {
		stopWatchdogLocked()
		return errno
	}
	return nil
}

// mayLend is false under RLIMIT_RTTIME. The kernel then kills a process for a thread that has had
// too much real-time work since it last slept, and a goroutine's need never sleep.
func mayLend() bool {
	run, err := readRunLimit()
	return err == nil && run.limit == 0
}

// loanShare is the part of a core, in thousandths, up to which loans may fill it with real-time work.
func loanShare() span {
	if !mayLend() {
		return 0
	}
	const usable = 0.97 // as for the pool's own jobs
	return span(1000 * usable * native.ReadLimits().RealTimeShare)
}

func (linux) Adapts(o Options) Adaptations {
	return Adaptations{Loans: !o.KeepPriorities && mayLend(), TimeSlices: !o.KeepTimeSlices && canStartTimeSlices()}
}

func stopWatchdogLocked() {
	atomic.StoreUint32(&watched.stop, 1)
	atomic.StoreUint32(&watched.dozing, 0)
	wakeFutex(&watched.stop)
	wakeFutex(&watched.dozing)
	watchdog.thread.Wait()
}

// newLease puts thread tid under the watchdog, on the terms of draft. It also returns the watchdog's priority.
func newLease(tid int, draft lease) (l *lease, top int, err error) {
	watchdog.Lock()
	defer watchdog.Unlock()
	i := 0
	for i < maxLeases && atomic.LoadUint32(&watched.leases[i].tid) != 0 {
		i++
	}
	if i == maxLeases {
		return nil, 0, fmt.Errorf("the process already has %d real-time threads: close a scheduler", maxLeases)
	}
	if err := retainWatchdogLocked(); err != nil {
		return nil, 0, err
	}
	l = &watched.leases[i]
	*l = draft
	atomic.StoreUint32(&l.tid, uint32(tid))
	atomic.StoreUint32(&watched.count, max(watched.count, uint32(i+1)))
	return l, int(watched.priority), nil
}

func (l *lease) end() {
	watchdog.Lock()
	defer watchdog.Unlock()
	atomic.StoreUint32(&l.tid, 0)
	releaseWatchdogLocked()
}

func micros(d time.Duration) uint32 { return uint32(d / time.Microsecond) }
