package main

import (
	"errors"
	"os"
	"runtime"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// self names this program in a way that holds after privilege is dropped.
func self() string { return "/proc/self/exe" }

// lifeline is standard input, which ends when the parent does. Reading it takes no thread.
func lifeline() *os.File {
	check(unix.SetNonblock(0, true))
	return os.NewFile(0, "lifeline")
}

// withPolicy calls f on a thread under SCHED_RR or the normal policy. A process that f starts inherits it.
func withPolicy(realTime bool, f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	old, err := unix.SchedGetAttr(0, 0)
	if err != nil {
		return err
	}
	policy := unix.SchedAttr{Nice: old.Nice}
	if realTime {
		policy = unix.SchedAttr{Policy: unix.SCHED_RR, Priority: 10}
	}
	err = unix.SchedSetAttr(0, &policy, 0)
	if err != nil {
		return err
	}
	return errors.Join(f(), unix.SchedSetAttr(0, old, 0))
}

// limitCPUTime has the kernel end a process that has kept every core for d. At real-time
// priority its parent might never get to.
func limitCPUTime(d time.Duration) error {
	var limit unix.Rlimit
	err := unix.Getrlimit(unix.RLIMIT_CPU, &limit)
	if err != nil {
		return err
	}
	seconds := min(limit.Cur, uint64(d.Seconds())*uint64(runtime.NumCPU()))
	return unix.Setrlimit(unix.RLIMIT_CPU, &unix.Rlimit{Cur: seconds, Max: seconds})
}

// dropPrivilege gives up real-time policies and negative nice values for good, and keeps the use of dir.
func dropPrivilege(dir string) error {
	const nobody = 65534
	err := errors.Join(unix.Setrlimit(unix.RLIMIT_RTPRIO, &unix.Rlimit{}), unix.Setrlimit(unix.RLIMIT_NICE, &unix.Rlimit{}))
	if os.Geteuid() == 0 {
		err = errors.Join(err, os.Chown(dir, nobody, nobody), syscall.Setgid(nobody), syscall.Setuid(nobody),
			unix.Prctl(unix.PR_SET_DUMPABLE, 1, 0, 0, 0)) // or /proc/self would stay root's
	}
	if err == nil && isPrivileged() {
		return errors.New("cannot give up CAP_SYS_NICE: run as root, or without that capability")
	}
	return err
}
