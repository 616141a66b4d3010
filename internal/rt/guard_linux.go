//go:build linux && !irs_portable

package rt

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

// The guard is one thread per process, above all others in priority, that
// demotes every thread whose lease has run out. It has to work when the runtime
// is stuck, with the world half stopped and no P to be had. So it spends its
// life in what the runtime takes for a single system call, where it may not
// grow its stack, write a pointer or call the race detector. It shares only
// 32-bit words with other threads; times are microseconds that wrap.

const (
	maxLeases = 4096

	// The guard looks at every lease each sweep. A lease with an alarm also
	// wakes it at the earliest instant at which that lease can run out.
	sweepMicros   = 10_000
	minWaitMicros = 25
	// stalledMicros is the least wait for a thread that is not running.
	stalledMicros = 1000

	topPriority = 40 // below the kernel's interrupt threads, which run at 50
	minPriority = 8
	// gracePriority is below every worker, and above other processes.
	gracePriority = 1
)

// A lease is what the guard knows of one real-time thread.
type lease struct {
	tid     uint32 // 0: unused
	limit   uint32 // reading of the thread's CPU clock at which it is demoted
	grace   uint32 // CPU time past the limit that it may have at gracePriority
	revoked uint32 // counts demotions; written by the guard

	// The guard's own.
	alarmed   uint32 // the limit that stood when the alarm last rang
	lastCPU   uint32
	graced    uint32 // the limit that it was last found past
	graceEnds uint32
}

// guarded is the memory that the guard reads.
var guarded struct {
	leases [maxLeases]lease
	count  uint32 // leases[count:] have never been used
	stop   uint32
	result uint32 // 1 + the errno of the guard's own promotion
	events [16]unix.EpollEvent
}

// guard counts the users of the guard thread. Only ordinary threads lock it.
var guard struct {
	sync.Mutex
	users    int
	priority int
	epoll    int
	thread   *Thread
}

// RealTime reports why this process cannot have real-time threads and how to
// grant them, or nil if it can.
func RealTime() error {
	guard.Lock()
	defer guard.Unlock()
	if err := retainGuard(); err != nil {
		return err
	}
	releaseGuard()
	return nil
}

func retainGuard() error {
	if guard.users == 0 {
		priority := topPriority
		err := startGuard(priority)
		var limit unix.Rlimit
		if errors.Is(err, unix.EPERM) && unix.Getrlimit(unix.RLIMIT_RTPRIO, &limit) == nil &&
			limit.Cur >= minPriority && limit.Cur < topPriority {
			priority = int(limit.Cur)
			err = startGuard(priority)
		}
		if err != nil {
			return explainRefusal(err)
		}
		guard.priority = priority
	}
	guard.users++
	return nil
}

func releaseGuard() {
	if guard.users--; guard.users == 0 {
		stopGuard()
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

func startGuard(priority int) error {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return fmt.Errorf("epoll_create1: %w", err)
	}
	atomic.StoreUint32(&guarded.stop, 0)
	atomic.StoreUint32(&guarded.result, 0)
	guard.epoll = epoll
	guard.thread = Start(Config{Name: "irs-guard", KeepProcs: true}, func(*Thread) {
		unobserved(func() { leaveRuntime(epoll, priority) })
	})
	for atomic.LoadUint32(&guarded.result) == 0 {
		_, _, _ = syscall.Syscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(&guarded.result)), futexWaitBitset, 0, 0, 0, futexAnyBit)
	}
	if errno := syscall.Errno(atomic.LoadUint32(&guarded.result) - 1); errno != 0 {
		stopGuard()
		return errno
	}
	return nil
}

func stopGuard() {
	atomic.StoreUint32(&guarded.stop, 1)
	_ = unix.Tgkill(unix.Getpid(), guard.thread.tid, unix.SIGURG) // ends its wait early; the runtime ignores it
	guard.thread.Wait()
	_ = unix.Close(guard.epoll)
}

// newLease puts thread tid under the guard, with an alarm that wakes the guard.
func newLease(tid int, limit uint32) (l *lease, alarm *Alarm, top int, err error) {
	guard.Lock()
	defer guard.Unlock()
	i := 0
	for i < maxLeases && atomic.LoadUint32(&guarded.leases[i].tid) != 0 {
		i++
	}
	if i == maxLeases {
		return nil, nil, 0, fmt.Errorf("the process already has %d real-time threads: close a scheduler", maxLeases)
	}
	if err := retainGuard(); err != nil {
		return nil, nil, 0, err
	}
	if alarm, err = NewAlarm(); err == nil {
		event := unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET, Fd: int32(i)}
		if err = unix.EpollCtl(guard.epoll, unix.EPOLL_CTL_ADD, int(alarm.fd[0].Fd), &event); err != nil {
			alarm.Close()
		}
	}
	if err != nil {
		releaseGuard()
		return nil, nil, 0, err
	}
	l = &guarded.leases[i]
	atomic.StoreUint32(&l.limit, limit)
	atomic.StoreUint32(&l.tid, uint32(tid))
	atomic.StoreUint32(&guarded.count, max(guarded.count, uint32(i+1)))
	return l, alarm, guard.priority, nil
}

func (l *lease) end(alarm *Alarm) {
	guard.Lock()
	defer guard.Unlock()
	atomic.StoreUint32(&l.tid, 0)
	alarm.Close()
	releaseGuard()
}

func micros(d time.Duration) uint32 { return uint32(d / time.Microsecond) }
