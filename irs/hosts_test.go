//go:build linux && !irs_portable

package irs_test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/testutil/frozen"
	"github.com/goirs/go-irs/irs"
)

// threads returns the ids of the process's threads whose names begin with prefix.
func threads(prefix string) (tids []int) {
	entries, _ := os.ReadDir("/proc/self/task")
	for _, e := range entries {
		if tid, _ := strconv.Atoi(e.Name()); strings.HasPrefix(threadStatus(tid, "Name"), prefix) {
			tids = append(tids, tid)
		}
	}
	return tids
}

// threadStatus returns a field of proc_pid_status(5), or nothing if the thread has ended.
func threadStatus(tid int, field string) string {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/self/task/%d/status", tid))
	_, rest, _ := strings.Cut("\n"+string(text), "\n"+field+":\t")
	value, _, _ := strings.Cut(rest, "\n")
	return value
}

// allThreads reports whether there are threads of that name, and each of them passes the test.
func allThreads(prefix string, test func(tid int) bool) bool {
	tids := threads(prefix)
	return len(tids) > 0 && !slices.ContainsFunc(tids, func(tid int) bool { return !test(tid) })
}

func isRealTime(tid int) bool {
	attr, err := unix.SchedGetAttr(tid, 0)
	return err == nil && attr.Policy == unix.SCHED_FIFO
}

// taskset does what taskset -a does.
func taskset(t *testing.T, cpus ...int) {
	var set unix.CPUSet
	for _, cpu := range cpus {
		set.Set(cpu)
	}
	for range 2 { // a thread may have started meanwhile
		for _, tid := range threads("") {
			if err := unix.SchedSetaffinity(tid, &set); !errors.Is(err, unix.ESRCH) {
				require.NoError(t, err)
			}
		}
	}
}

func twoCPUs(t *testing.T) []int {
	cpus := platform.ReadLimits().CPUs
	if len(cpus) < 2 {
		t.Skip("needs two CPUs")
	}
	return cpus[:2]
}

// keepRunning runs a graph that does nothing. The function that it returns waits for n more periods.
func keepRunning(t *testing.T, s *irs.Scheduler, name string, period time.Duration) (*irs.App, func(n int64)) {
	app := admit(t, s, single(name, period, 100*us, nothing))
	start(t.Context(), app)
	return app, func(n int64) {
		t.Helper()
		n += app.Stats().Periods
		require.Eventually(t, func() bool { return app.Stats().Periods >= n }, hang, 5*ms, "graph %q has stopped", name)
	}
}

func TestCoreOutsideTheInheritedMaskIsUsed(t *testing.T) {
	inOwnProcess(t, func(t *testing.T) {
		cpus := twoCPUs(t)
		taskset(t, cpus[0])
		s := open(t, irs.Config{CPUs: cpus[1:]})
		var ranOn string
		app := admit(t, s, single("g", 100*ms, ms, func(*irs.Job) error {
			ranOn = threadStatus(unix.Gettid(), "Cpus_allowed_list")
			return nil
		}))
		execN(t, app, 7) // for longer than the monitor takes to look at the mask
		assert.Equal(t, fmt.Sprint(cpus[1]), ranOn)
		assert.Equal(t, irs.StateReserved, app.Stats().State)
		assert.Equal(t, fmt.Sprint(cpus[0]), threadStatus(os.Getpid(), "Cpus_allowed_list"))

		_, err := irs.New(irs.Config{CPUs: []int{8191}})
		assert.ErrorContains(t, err, "CPU 8191 is not available")
	})
}

func TestWorkersArePinnedAgainAfterEveryMaskIsReset(t *testing.T) {
	inOwnProcess(t, func(t *testing.T) {
		twoCPUs(t)
		cfg := preemptive(t)
		_, periods := keepRunning(t, open(t, cfg), "g", 10*ms)
		periods(1)
		taskset(t, platform.ReadLimits().CPUs...)
		assert.Eventually(t, func() bool {
			return allThreads("irs-cpu", func(tid int) bool { return threadStatus(tid, "Cpus_allowed_list") == fmt.Sprint(cfg.CPUs[0]) })
		}, hang, 10*ms)
	})
}

func TestPriorityThatIsTakenAwayComesBack(t *testing.T) {
	inOwnProcess(t, func(t *testing.T) {
		s := open(t, preemptive(t))
		_, periods := keepRunning(t, s, "g", 10*ms)
		start(t.Context(), admit(t, s, pipeline(fileWith(t, randomBytes(1000)), io.Discard, 100, irs.Loop())))
		periods(3)
		for _, tid := range threads("") { // as chrt -a -o does
			_ = unix.SchedSetAttr(tid, &unix.SchedAttr{Policy: unix.SCHED_NORMAL, Flags: unix.SCHED_FLAG_RESET_ON_FORK}, 0)
		}
		assert.Eventually(t, func() bool { return allThreads("irs-cpu", isRealTime) && allThreads("irs-watchdog", isRealTime) }, hang, 10*ms)
		assert.Eventually(t, func() bool { return slices.ContainsFunc(threads("irs-disk"), isRealTime) }, hang, 10*ms)
		assert.True(t, s.Guarantee().Preemptive)
	})
}

// runEveryKindOfTask uses a core, the background, a disk and a link.
func runEveryKindOfTask(t *testing.T, s *irs.Scheduler) {
	sink, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	t.Cleanup(func() { _ = sink.Close() })
	conn, err := net.Dial("udp", sink.LocalAddr().String())
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	execN(t, admit(t, s, pipeline(fileWith(t, randomBytes(1000)), conn, 100)), 3)
	execN(t, admit(t, s, pipeline(strings.NewReader("some text"), fileWith(t, nil), 2)), 3)
	require.NoError(t, s.Background(t.Context(), 0, func(func()) error { return nil }))
}

// Under PREEMPT_RT a timerfd expires in a kernel thread that the workers can starve.
func TestNoTimerfd(t *testing.T) {
	inOwnProcess(t, func(t *testing.T) {
		runEveryKindOfTask(t, open(t, irs.Config{}))
		paths, err := filepath.Glob("/proc/self/fd/*")
		require.NoError(t, err)
		require.NotEmpty(t, paths)
		for _, path := range paths {
			target, _ := os.Readlink(path)
			assert.NotContains(t, target, "timerfd")
		}
	})
}

// mockCgroup has this process see a cgroup of the given version with these files, and the given
// sched_rt_runtime_us. It needs [frozen.Isolate]. The function that it returns changes a file.
func mockCgroup(t *testing.T, version int, rtRuntime string, files map[string]string) (write func(name, text string)) {
	dir := t.TempDir()
	write = func(name, text string) {
		require.NoError(t, os.WriteFile(filepath.Join(dir, "new"), []byte(text+"\n"), 0o600))
		require.NoError(t, os.Rename(filepath.Join(dir, "new"), filepath.Join(dir, "child", name)))
	}
	require.NoError(t, os.Mkdir(filepath.Join(dir, "child"), 0o700))
	for name, text := range files {
		write(name, text)
	}
	member, kind := "0::/child", "cgroup2 cgroup2 rw"
	if version == 1 {
		member, kind = "2:cpu,pids:/child", "cgroup cgroup rw,cpu,pids"
	}
	for target, text := range map[string]string{
		"/proc/self/cgroup": member, "/proc/self/mountinfo": "30 1 0:26 / " + dir + " rw - " + kind,
		"/proc/sys/kernel/sched_rt_runtime_us": rtRuntime, "/proc/sys/kernel/sched_rt_period_us": "1000000",
	} {
		mock := filepath.Join(dir, filepath.Base(target))
		require.NoError(t, os.WriteFile(mock, []byte(text+"\n"), 0o600))
		if err := unix.Mount(mock, target, "", unix.MS_BIND, ""); err != nil {
			t.Skipf("cannot mount over %s: %v", target, err)
		}
		t.Cleanup(func() { _ = unix.Unmount(target, unix.MNT_DETACH) })
	}
	return write
}

func coreCapacity(s *irs.Scheduler) float64 { return s.Snapshot().Resources[0].Capacity }

func TestGroupBudgetCountsOnlyWithTheGlobalLimit(t *testing.T) {
	if !frozen.Isolate(t) {
		return
	}
	for _, c := range []struct {
		global, group string
		share         float64
	}{{"-1", "0", 0.95}, {"950000", "500000", 0.5}} {
		t.Run(c.global, func(t *testing.T) {
			cfg := preemptive(t)
			mockCgroup(t, 1, c.global, map[string]string{"cpu.rt_runtime_us": c.group, "cpu.rt_period_us": "1000000"})
			s := open(t, cfg)
			assert.InDelta(t, 0.95*c.share, coreCapacity(s), 0.001)
			execN(t, admit(t, s, single("g", 10*ms, ms, nothing)), 1)
		})
	}
}

func TestCPURequestLimitsCapacity(t *testing.T) {
	if !frozen.Isolate(t) {
		return
	}
	for _, c := range []struct {
		version             int
		file, half, quarter string // as runc writes requests of 500m and 250m
	}{{1, "cpu.shares", "512", "256"}, {2, "cpu.weight", "59", "35"}} {
		t.Run(c.file, func(t *testing.T) {
			write := mockCgroup(t, c.version, "950000", map[string]string{c.file: c.half})
			assert.Greater(t, coreCapacity(open(t, irs.Config{})), 0.9, "it counts only if asked for")

			cfg := irs.Config{CPURequest: true}
			next := listen(t, &cfg)
			s := open(t, cfg)
			assert.Len(t, s.Guarantee().CPUs, 1)
			assert.InDelta(t, 0.95*0.5, coreCapacity(s), 0.01)
			assert.ErrorIs(t, s.Fits(single("g", 100*ms, 60*ms, nothing)), irs.ErrRejected)
			write(c.file, c.quarter)
			assert.InDelta(t, 0.95*0.25, next(irs.EventCapacity).Capacity, 0.01)
		})
	}
}

// signal.Ignore() also ignores SIGURG, with which the runtime stops a thread that holds a P.
func TestIgnoredSignalsDoNotHoldUpTheGC(t *testing.T) {
	inOwnProcess(t, func(t *testing.T) {
		keepRunning(t, open(t, preemptive(t)), "g", 2*ms)
		require.Eventually(t, func() bool { return len(threads("irs-keepalive")) == 1 }, hang, 10*ms)
		keepAlive := threads("irs-keepalive")[0]
		signal.Ignore()
		// A thread that holds a P takes part in each GC. This one is to sleep through them.
		assert.Eventually(t, func() bool {
			before := threadStatus(keepAlive, "voluntary_ctxt_switches")
			for range 3 {
				runtime.GC()
			}
			return threadStatus(keepAlive, "voluntary_ctxt_switches") == before
		}, hang, 10*ms)
	})
}

func TestGOMAXPROCSFollowsTheCPULimitAfterClose(t *testing.T) {
	if !isChild() {
		t.Setenv("GOMAXPROCS", "")
	}
	inOwnProcess(t, func(t *testing.T) {
		runtime.SetDefaultGOMAXPROCS() // package testing has set a value
		one, all, procs := twoCPUs(t)[0], platform.ReadLimits().CPUs, runtime.GOMAXPROCS(0)
		follows := func(want int, cpus ...int) {
			t.Helper()
			taskset(t, cpus...)
			require.Eventually(t, func() bool { return runtime.GOMAXPROCS(0) == want }, hang, 10*ms)
		}
		s := open(t, irs.Config{CPUs: []int{one}})
		execN(t, admit(t, s, single("g", 10*ms, ms, nothing)), 1)
		require.NoError(t, s.Close())
		require.Equal(t, procs, runtime.GOMAXPROCS(0))
		follows(1, one)

		s = open(t, irs.Config{})
		taskset(t, all...) // while the library has GOMAXPROCS raised
		require.NoError(t, s.Close())
		follows(procs, all...)
	})
}

// killOn has the kernel end this process at any of the system calls.
func killOn(t *testing.T, calls ...uint32) {
	filter := []unix.SockFilter{{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS}} // the call's number
	for _, call := range calls {
		filter = append(filter,
			unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: call, Jf: 1},
			unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_KILL_PROCESS})
	}
	filter = append(filter, unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW})
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	require.NoError(t, errors.Join(unix.Setrlimit(unix.RLIMIT_CORE, &unix.Rlimit{}), unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)))
	if _, _, errno := syscall.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, unix.SECCOMP_FILTER_FLAG_TSYNC, uintptr(unsafe.Pointer(&program))); errno != 0 {
		t.Skipf("no seccomp filters: %v", errno)
	}
}

// The filter is systemd's SystemCallFilter=~@resources, less two calls that only some architectures have.
func TestNormalThreadsMakeNoCallThatSystemdForbids(t *testing.T) {
	inOwnProcess(t, func(t *testing.T) {
		killOn(t, unix.SYS_IOPRIO_SET, unix.SYS_MBIND, unix.SYS_MIGRATE_PAGES, unix.SYS_MOVE_PAGES, unix.SYS_SET_MEMPOLICY,
			unix.SYS_SCHED_SETAFFINITY, unix.SYS_SCHED_SETATTR, unix.SYS_SCHED_SETPARAM, unix.SYS_SCHED_SETSCHEDULER, unix.SYS_SETPRIORITY)
		cfg := irs.Config{CPUs: platform.ReadLimits().CPUs[:1]}
		cfg.Threads.Ordinary = true
		measuring, err := irs.New(cfg)
		require.NoError(t, err)
		require.NoError(t, measuring.Close())

		s := open(t, cfg)
		runEveryKindOfTask(t, s)
		_, periods := keepRunning(t, s, "g", 10*ms)
		execN(t, admit(t, s, single("would be niced", 10*ms, 100*us, burning(60*ms))), 1)
		periods(60) // for longer than the monitor takes to look at the threads
	})
}

// The profiler's handler spins on a lock, which must not happen at the highest priority.
func TestWatchdogBlocksSIGPROF(t *testing.T) {
	execN(t, admit(t, open(t, preemptive(t)), single("g", 10*ms, ms, nothing)), 1)
	assert.True(t, allThreads("irs-watchdog", func(tid int) bool {
		blocked, err := strconv.ParseUint(threadStatus(tid, "SigBlk"), 16, 64)
		return err == nil && blocked&(1<<(unix.SIGPROF-1)) != 0
	}))
}
