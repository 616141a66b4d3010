//go:build linux && !irs_portable

package irs_test

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/irs"
)

// threadSettings returns the distinct settings among the process's threads.
func threadSettings(t *testing.T) map[string]bool {
	entries, err := os.ReadDir("/proc/self/task")
	require.NoError(t, err)
	settings := map[string]bool{}
	for _, e := range entries {
		tid, _ := strconv.Atoi(e.Name())
		var cpus unix.CPUSet
		if attr, err := unix.SchedGetAttr(tid, 0); err == nil && unix.SchedGetaffinity(tid, &cpus) == nil {
			settings[fmt.Sprint(*attr, cpus)] = true
		}
	}
	return settings
}

func descriptors(t *testing.T) int {
	entries, err := os.ReadDir("/proc/self/fd")
	require.NoError(t, err)
	return len(entries)
}

// leavesNothing returns a check that the process is again as it is now.
func leavesNothing(t *testing.T) (check func()) {
	r, w, err := os.Pipe() // has the runtime open its poller
	require.NoError(t, errors.Join(err, r.Close(), w.Close()))
	goroutines, fds, settings, procs := goleak.IgnoreCurrent(), descriptors(t), threadSettings(t), runtime.GOMAXPROCS(0)
	return func() {
		goleak.VerifyNone(t, goroutines)
		assert.Equal(t, fds, descriptors(t), "descriptors")
		assert.Equal(t, settings, threadSettings(t))
		assert.Equal(t, procs, runtime.GOMAXPROCS(0))
	}
}

func TestCloseLeavesNoGoroutineSettingOrDescriptor(t *testing.T) {
	inOwnProcess(t, func(t *testing.T) {
		src := fileWith(t, randomBytes(1000))
		for _, ordinary := range []bool{false, true} {
			check := leavesNothing(t)
			cfg := irs.Config{OnEvent: func(irs.Event) {}, Probation: irs.Probation{Periods: 1}}
			cfg.Threads.Ordinary = ordinary
			s := open(t, cfg)
			execN(t, admit(t, s, pipeline(src, io.Discard, 100, irs.Loop())), 2)
			execN(t, admit(t, s, single("probation", time.Second, 0, nothing)), 1)
			execN(t, admit(t, s, single("overrun", 10*ms, us, burning(3*ms))), 2)
			require.Error(t, admit(t, s, single("exit", 10*ms, ms, func(*irs.Job) error { runtime.Goexit(); return nil })).Exec(t.Context()))
			require.NoError(t, s.Background(t.Context(), 0, func(func()) error { return nil }))
			require.NoError(t, s.Close())
			check()
		}
	})
}

func TestPriorityStaysWithTheTask(t *testing.T) {
	cfg := preemptive(t)
	policy := func(tid int) uint32 {
		attr, err := unix.SchedGetAttr(tid, 0)
		require.NoError(t, err)
		return attr.Policy
	}
	var own, goroutine, process uint32
	var cpus unix.CPUSet
	execN(t, admit(t, open(t, cfg), single("g", time.Hour, time.Minute, func(*irs.Job) error {
		own = policy(0)
		seen := make(chan uint32)
		go func() { seen <- policy(0) }()
		goroutine = <-seen
		cmd := exec.Command("/proc/self/exe", "-test.run=^$")
		if err := cmd.Start(); err != nil {
			return err
		}
		process = policy(cmd.Process.Pid)
		return errors.Join(cmd.Wait(), unix.SchedGetaffinity(0, &cpus))
	})), 1)
	assert.EqualValues(t, unix.SCHED_FIFO, own)
	assert.EqualValues(t, unix.SCHED_NORMAL, goroutine)
	assert.EqualValues(t, unix.SCHED_NORMAL, process)
	assert.True(t, cpus.Count() == 1 && cpus.IsSet(cfg.CPUs[0]))
}

func TestOverrunEndsOnANormalThreadAndTheNextCallIsRealTimeAgain(t *testing.T) {
	var began []uint32
	app := admit(t, open(t, preemptive(t)), single("g", 200*ms, 50*ms, func(j *irs.Job) error {
		attr, err := unix.SchedGetAttr(0, 0)
		if err == nil && time.Since(j.Release()) < 100*ms { // a longer stall can use up the core's real-time credit
			began = append(began, attr.Policy)
		}
		for giveUp := time.Now().Add(hang); err == nil && attr.Policy != unix.SCHED_NORMAL; attr, err = unix.SchedGetAttr(0, 0) {
			if time.Now().After(giveUp) {
				return errors.New("it was never demoted")
			}
		}
		return err
	}))
	for giveUp := time.Now().Add(hang); len(began) < 2 && time.Now().Before(giveUp); {
		execN(t, app, 1)
		time.Sleep(20 * ms) // for the credit to return, since a late period may be followed at once
	}
	assert.Equal(t, []uint32{unix.SCHED_FIFO, unix.SCHED_FIFO}, began)
}

func needRoot(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("needs root")
	}
}

func TestWithoutPermissionItFallsBackAndSaysWhy(t *testing.T) {
	inOwnProcess(t, func(t *testing.T) {
		require.NoError(t, unix.Setrlimit(unix.RLIMIT_RTPRIO, &unix.Rlimit{}))
		if os.Geteuid() == 0 && syscall.Setuid(65534) != nil || platform.RealTime() == nil {
			t.Skip("cannot give up the permission to use SCHED_FIFO")
		}
		_, err := irs.New(irs.Config{RequirePreemption: true})
		require.ErrorContains(t, err, "SCHED_FIFO refused")
		if errors.Is(err, syscall.EPERM) {
			assert.ErrorContains(t, err, "CAP_SYS_NICE")
		}

		var cfg irs.Config
		next := listen(t, &cfg)
		s := open(t, cfg)
		assert.ErrorContains(t, err, next(irs.EventFellBack).Err.Error())
		assert.False(t, s.Guarantee().Preemptive)
		execN(t, admit(t, s, single("g", 10*ms, ms, nothing)), 2)
	})
}

func TestGivingUpPermissionLaterIsNoticed(t *testing.T) {
	needRoot(t)
	inOwnProcess(t, func(t *testing.T) {
		cfg := preemptive(t)
		strict := open(t, cfg)
		cfg.RequirePreemption = false
		next := listen(t, &cfg)
		lenient := open(t, cfg)
		if unix.Setrlimit(unix.RLIMIT_RTPRIO, &unix.Rlimit{}) != nil || syscall.Setuid(65534) != nil {
			t.Skip("cannot give up the permission to use SCHED_FIFO")
		}
		_, err := strict.Admit(single("g", 10*ms, ms, nothing))
		require.ErrorIs(t, err, syscall.EPERM)
		assert.Zero(t, reserved(strict))

		execN(t, admit(t, lenient, single("g", 10*ms, ms, nothing)), 2)
		assert.False(t, lenient.Guarantee().Preemptive)
		assert.ErrorIs(t, next(irs.EventFellBack).Err, syscall.EPERM)
	})
}

func TestGraphLeavesACoreThatIsTakenAway(t *testing.T) {
	inOwnProcess(t, func(t *testing.T) {
		cfg, allowed := irs.Config{CPUs: twoCPUs(t)}, platform.ReadLimits().CPUs
		next := listen(t, &cfg)
		s := open(t, cfg)
		app := admit(t, s, single("g", 10*ms, ms, nothing))
		was := app.Stats().Tasks[0].Resource

		var rest unix.CPUSet
		for _, cpu := range allowed {
			if fmt.Sprint("cpu ", cpu) != was {
				rest.Set(cpu)
			}
		}
		require.NoError(t, unix.SchedSetaffinity(os.Getpid(), &rest))
		lost := next(irs.EventCapacity)
		assert.Equal(t, was, lost.Resource)
		assert.Zero(t, lost.Capacity)
		now := s.Snapshot().Graphs[0] // waits for the monitor to finish its round
		assert.Equal(t, irs.StateReserved, now.State)
		assert.NotEqual(t, was, now.Tasks[0].Resource)
		execN(t, app, 1)
	})
}

func TestCgroupQuotaLimitsCapacity(t *testing.T) {
	needRoot(t)
	inOwnProcess(t, func(t *testing.T) {
		parent, file, quota := "/sys/fs/cgroup/cpu", "cpu.cfs_quota_us", "40000"
		if _, err := os.Stat(parent); err != nil {
			parent, file = "/sys/fs/cgroup", "cpu.max"
		}
		if own, _ := os.ReadFile(filepath.Join(parent, "cgroup.procs")); !strings.Contains("\n"+string(own), fmt.Sprintf("\n%d\n", os.Getpid())) {
			t.Skip("the process is in a CPU cgroup that it should not leave")
		}
		dir, err := os.MkdirTemp(parent, "irs-test")
		if err != nil {
			t.Skipf("cannot make a cgroup: %v", err)
		}
		defer os.Remove(dir)
		join := func(dir string) error { return os.WriteFile(filepath.Join(dir, "cgroup.procs"), []byte("0"), 0) }
		if err := errors.Join(os.WriteFile(filepath.Join(dir, file), []byte(quota), 0), join(dir)); err != nil {
			t.Skipf("cannot set a CPU quota: %v", err)
		}
		defer func() { require.NoError(t, join(parent)) }()

		s := open(t, irs.Config{})
		require.Len(t, s.Guarantee().CPUs, 1)
		assert.InDelta(t, 0.38, s.Snapshot().Resources[0].Capacity, 0.001)
		assert.ErrorIs(t, s.Fits(single("g", 100*ms, 50*ms, nothing)), irs.ErrRejected)
		require.NoError(t, s.Close())
	})
}

// killAfter ends a child that hangs, even if it holds every core under SCHED_FIFO:
// the kernel sends SIGKILL at the hard limit on CPU time.
func killAfter(t *testing.T, cpu time.Duration) {
	seconds := uint64(cpu.Seconds())
	require.NoError(t, unix.Setrlimit(unix.RLIMIT_CPU, &unix.Rlimit{Cur: seconds, Max: seconds}))
}

var (
	hangRuns   = flag.Int("hang-runs", 2, "how many processes TestGCNeverHangsThePool starts")
	hangLength = flag.Duration("hang-length", time.Second, "how long each of them runs")
)

// Without the watchdog, a worker that spins in the runtime above a preempted one on its
// core never lets it go. Odd runs confine the whole process to that core.
func TestGCNeverHangsThePool(t *testing.T) {
	cpu := preemptive(t).CPUs[0]
	if !isChild() {
		for run := range *hangRuns {
			cmd := child(t, hang+*hangLength, "-hang-length", hangLength.String())
			runtime.LockOSThread()
			var all, one unix.CPUSet
			require.NoError(t, unix.SchedGetaffinity(0, &all))
			if one.Set(cpu); run%2 == 1 {
				require.NoError(t, unix.SchedSetaffinity(0, &one))
			}
			out, err := cmd.CombinedOutput()
			require.NoError(t, unix.SchedSetaffinity(0, &all))
			runtime.UnlockOSThread()
			require.NoError(t, err, "run %d: %s", run, out)
		}
		return
	}

	cpus := platform.ReadLimits().CPUs
	cpus = cpus[:min(len(cpus), 2)]
	killAfter(t, hang+2**hangLength)
	s := open(t, irs.Config{CPUs: cpus})
	var mu irs.Mutex
	go func() {
		for t.Context().Err() == nil {
			runtime.GC()
			mu.Lock()
			load.Burn(50 * us)
			mu.Unlock()
		}
	}()
	var runs []<-chan error
	for range cpus {
		var garbage atomic.Pointer[[4096]*byte]
		for _, rate := range []struct{ cost, period time.Duration }{{ms, 5 * ms}, {5 * ms, 33 * ms}, {40 * ms, 100 * ms}} {
			g := single("g", rate.period, rate.cost, times(int(*hangLength/rate.period), func(*irs.Job) error {
				load.BurnWith(rate.cost*9/10, 50*us, func() { garbage.Store(new([4096]*byte)) })
				mu.Lock()
				defer mu.Unlock()
				garbage.Store(new([4096]*byte))
				return nil
			}))
			if app, err := s.Admit(g); !errors.Is(err, irs.ErrRejected) {
				require.NoError(t, err)
				runs = append(runs, start(t.Context(), app))
			}
		}
	}
	for _, run := range runs {
		require.NoError(t, <-run)
	}
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	assert.NotZero(t, stats.NumGC)
}

func TestRunningOutOfDescriptorsIsNoMistakeInTheGraph(t *testing.T) {
	inOwnProcess(t, func(t *testing.T) {
		s, g := open(t, irs.Config{}), pipeline(fileWith(t, []byte("text")), io.Discard, 4)
		var limit syscall.Rlimit
		require.NoError(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit))
		require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: 3, Max: limit.Max}))
		_, err := s.Admit(g)
		require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit))
		require.ErrorIs(t, err, syscall.EMFILE)
		assert.NotErrorIs(t, err, irs.ErrInvalid)
		assert.NoError(t, admit(t, s, g).Run(t.Context()))
	})
}
