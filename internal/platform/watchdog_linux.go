//go:build linux && !irs_portable

package platform

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The watchdog is one thread per process, above all others in priority, that makes a normal
// thread of each whose lease has run out. It has to work when the runtime is stuck, with the
// world half stopped and no P to be had. So it spends its life in what the runtime takes for
// a single system call, where it may not grow its stack, write a pointer or call the race
// detector. It shares only 32-bit words with other threads; times are microseconds that wrap.

const (
	maxLeases  = 4096
	sweepEvery = 10 * time.Millisecond

	topPriority = MaxLevels + 2 // below the kernel's interrupt threads, which run at 50
	minPriority = 8
)

// A lease is what the watchdog knows of one real-time thread.
type lease struct {
	tid     uint32 // 0: unused
	limit   uint32 // reading of the thread's CPU clock at which it is demoted
	fixed   uint32 // 1 if the thread should always be real-time
	revoked uint32 // counts demotions; written by the watchdog
}

// watched is the memory that the watchdog reads.
var watched struct {
	leases [maxLeases]lease
	count  uint32 // leases[count:] have never been used
	stop   uint32
	result uint32 // 1 + the errno of the watchdog's own promotion
}

// watchdog counts the users of the thread. Only normal threads lock it.
var watchdog struct {
	sync.Mutex
	users    int
	priority int
	thread   *Thread
}

func (linux) RealTime() error {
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
		watchdog.priority = priority
	}
	watchdog.users++
	return nil
}

func releaseWatchdogLocked() {
	if watchdog.users--; watchdog.users == 0 {
		stopWatchdogLocked()
	}
}

func explainRefusal(err error) error {
	remedy := "this kernel or sandbox does not offer it; run on a Linux kernel that does"
	if errors.Is(err, unix.EPERM) {
		remedy = fmt.Sprintf("grant CAP_SYS_NICE, or an RLIMIT_RTPRIO of %d (ulimit -r, LimitRTPRIO= in systemd, "+
			"--ulimit rtprio= in Docker); if the process has either, its cgroup lacks real-time "+
			"budget (cpu.rt_runtime_us)", topPriority)
	}
	return fmt.Errorf("SCHED_FIFO refused (%w): %s", err, remedy)
}

func startWatchdogLocked(priority int) error {
	atomic.StoreUint32(&watched.stop, 0)
	atomic.StoreUint32(&watched.result, 0)
	watchdog.thread = Start(Config{Name: "irs-watchdog", KeepProcs: true}, func(*Thread) {
		// The CPU profiler's handler spins on a lock, which a thread below this one may hold.
		var profiler unix.Sigset_t
		profiler.Val[0] = 1 << (unix.SIGPROF - 1)
		_ = unix.PthreadSigmask(unix.SIG_BLOCK, &profiler, nil)
		unobserved(func() { leaveRuntime(priority) })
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

func stopWatchdogLocked() {
	atomic.StoreUint32(&watched.stop, 1)
	_, _, _ = syscall.RawSyscall(unix.SYS_FUTEX, uintptr(unsafe.Pointer(&watched.stop)), futexWake, 1)
	watchdog.thread.Wait()
}

// newLease puts thread tid under the watchdog, and returns the watchdog's priority.
func newLease(tid int, limit uint32) (l *lease, top int, err error) {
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
	atomic.StoreUint32(&l.limit, limit)
	atomic.StoreUint32(&l.fixed, 0)
	atomic.StoreUint32(&l.tid, uint32(tid))
	atomic.StoreUint32(&watched.count, max(watched.count, uint32(i+1)))
	return l, watchdog.priority, nil
}

func (l *lease) end() {
	watchdog.Lock()
	defer watchdog.Unlock()
	atomic.StoreUint32(&l.tid, 0)
	releaseWatchdogLocked()
}

func micros(d time.Duration) uint32 { return uint32(d / time.Microsecond) }
