//go:build linux && amd64 && !irs_portable

package guest

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/irs"
)

// A scenario runs in a process of its own, which starts in a new cgroup with the given files.
type scenario struct {
	name   string
	cgroup map[string]string
	test   func(*testing.T)
}

var scenarios = []scenario{
	{"placement", nil, placement},
	{"two_processes", nil, twoProcesses},
	{"cpuset", map[string]string{"cpuset.cpus": "0-1"}, cpuset},
	{"quotas", nil, quotas},
	{"GOMAXPROCS_under_a_quota", map[string]string{"cpu.max": "200000 100000"}, procsUnderAQuota},
	{"pids.max", map[string]string{"pids.max": "64"}, pidsMax},
	{"RLIMIT_RTPRIO", nil, priorityLimit},
	{"RLIMIT_RTTIME", nil, runTimeLimit},
	{"CAN", nil, can},
}

func TestGuest(t *testing.T) {
	if os.Getenv(insideEnv) == "" {
		boot(t)
		return
	}
	for _, s := range scenarios {
		t.Run(s.name, func(t *testing.T) {
			if os.Getenv(roleEnv) != "" {
				s.test(t)
				return
			}
			cmd := again(t, "scenario")
			cmd.SysProcAttr = &syscall.SysProcAttr{UseCgroupFD: true, CgroupFD: newCgroup(t, s.name, s.cgroup)}
			requirePass(t, cmd)
		})
	}
}

// placement has small graphs share a core, and large ones spread, each core with few threads.
func placement(t *testing.T) {
	procs := runtime.GOMAXPROCS(0)
	s := open(t, fixedOverhead)
	assert.Equal(t, []int{1, 2, 3, 4, 5, 6, 7}, s.Guarantee().CPUs)
	var loops []*loop
	seven := func(cost time.Duration, cores int) {
		for range 7 {
			loops = append(loops, newLoop(t, s, cost, time.Second, nil))
		}
		// They are counted before anything runs, since the emulator's stalls call for more.
		assert.Len(t, threads("self", "irs-cpu"), 3*cores)
		assert.Len(t, threads("self", "irs-"), 3*cores+1)
		assert.LessOrEqual(t, runtime.GOMAXPROCS(0), procs+3*cores+1)
	}
	seven(10*ms, 1)
	seven(700*ms, 7)
	assert.ErrorIs(t, s.Fits(graph(700*ms, time.Second, nil)), irs.ErrRejected)

	for _, l := range loops {
		l.start(t)
	}
	for _, l := range loops {
		eventually(t, "it runs on its core", func() bool { return l.app.Stats().Tasks[0].Resource == "cpu "+l.nextCPUs(t) })
	}
	for _, l := range loops {
		require.NoError(t, l.app.Close())
	}
	eventually(t, "only the first core has workers", func() bool { return slices.Equal(slices.Compact(threads("self", "irs-cpu")), []string{"1"}) })
}

// twoProcesses starts two that choose the same CPU. Their periods differ, so that they meet.
func twoProcesses(t *testing.T) {
	if period, err := time.ParseDuration(os.Getenv(roleEnv)); err == nil {
		startLoop(t, open(t, irs.Config{}), period/3, period, func() { compute(period / 3) }, irs.BestEffort())
		select {}
	}
	var pids []string
	for _, period := range []string{"85ms", "100ms"} {
		cmd := again(t, period)
		cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
		require.NoError(t, cmd.Start())
		pids = append(pids, fmt.Sprint(cmd.Process.Pid))
	}
	eventually(t, "they move apart", func() bool {
		a, b := slices.Compact(threads(pids[0], "irs-cpu")), slices.Compact(threads(pids[1], "irs-cpu"))
		return len(a) == 1 && len(b) == 1 && len(a[0]) == 1 && len(b[0]) == 1 && a[0] != b[0]
	})
}

// cpuset takes the chosen CPU away, as the kubelet's static policy does, and then gives more.
func cpuset(t *testing.T) {
	s := open(t, fixedOverhead)
	l := startLoop(t, s, 600*ms, time.Second, nil)
	eventually(t, "it runs on its core", func() bool { return l.nextCPUs(t) == "1" })

	setCgroup(t, "cpuset.cpus", "4-5")
	eventually(t, "the core moves", func() bool { return slices.Equal(s.Guarantee().CPUs, []int{5}) && l.nextCPUs(t) == "5" })
	eventually(t, "the graph is reserved", func() bool { return l.app.Stats().State == irs.StateReserved })
	assert.ErrorIs(t, s.Fits(graph(600*ms, time.Second, nil)), irs.ErrRejected)

	setCgroup(t, "cpuset.cpus", "3-7")
	eventually(t, "there are more cores", func() bool { return len(s.Guarantee().CPUs) == 4 })
	assert.NoError(t, s.Fits(graph(600*ms, time.Second, nil)))
	eventually(t, "the core is pinned again", func() bool { return l.nextCPUs(t) == "5" })
}

// quotas counts the graphs of 80 % that fit under each limit.
func quotas(t *testing.T) {
	fit := func(cfg irs.Config) (n int) {
		s := open(t, cfg)
		defer s.Close()
		for ; ; n++ {
			if _, err := s.Admit(graph(800*ms, time.Second, nil)); err != nil {
				require.ErrorIs(t, err, irs.ErrRejected)
				return n
			}
		}
	}
	byRequest, byCores := fixedOverhead, fixedOverhead
	byRequest.CPURequest, byCores.Cores = true, 3
	assert.Equal(t, 3, fit(byCores))
	for weight, want := range map[string]int{"100": 1, "174": 2, "303": 4} { // as runc writes requests of 1, 2 and 4
		setCgroup(t, "cpu.weight", weight)
		assert.Equal(t, want, fit(byRequest), "weight %s", weight)
	}
	for quota, want := range map[string]int{"50000": 0, "100000": 1, "110000": 1, "200000": 2, "210000": 2} {
		setCgroup(t, "cpu.max", quota+" 100000")
		assert.Equal(t, want, fit(fixedOverhead), "quota %s", quota)
	}
}

// procsUnderAQuota checks that the collector does not get more threads than the quota can feed.
func procsUnderAQuota(t *testing.T) {
	require.Equal(t, 2, runtime.GOMAXPROCS(0))
	startLoop(t, open(t, fixedOverhead), 10*ms, 200*ms, nil).nextCPUs(t)
	assert.LessOrEqual(t, runtime.GOMAXPROCS(0), 2+4)
}

// pidsMax uses every core, with functions that block in system calls, beside collections that use
// every P. The runtime ends a process that is refused a thread.
func pidsMax(t *testing.T) {
	s := open(t, fixedOverhead)
	var loops []*loop
	for range 70 {
		loops = append(loops, newLoop(t, s, 160*ms, 2*time.Second, func() { _ = unix.Nanosleep(&unix.Timespec{Nsec: int64(300 * ms)}, nil) }))
	}
	for _, l := range loops {
		l.start(t)
	}
	for range 3 {
		runtime.GC()
		time.Sleep(300 * ms)
	}
	for _, l := range loops {
		l.nextCPUs(t)
	}
	assert.Equal(t, "max 0\n", readCgroup(t, "pids.events"), "threads that were refused")
	t.Logf("%d threads", len(threads("self", "")))
}

// priorityLimit runs as a user who has nothing but the limit.
func priorityLimit(t *testing.T) {
	const nobody = 65534
	require.NoError(t, unix.Setrlimit(unix.RLIMIT_RTPRIO, &unix.Rlimit{Cur: 20, Max: 20}))
	require.NoError(t, syscall.Setuid(nobody))
	for limit, preemptive := range map[uint64]bool{20: true, 8: true, 7: false} {
		require.NoError(t, unix.Setrlimit(unix.RLIMIT_RTPRIO, &unix.Rlimit{Cur: limit, Max: 20}))
		s := open(t, fixedOverhead)
		var realTime atomic.Bool
		l := startLoop(t, s, 100*ms, 200*ms, func() {
			attr, err := unix.SchedGetAttr(0, 0)
			realTime.Store(err == nil && attr.Policy == unix.SCHED_FIFO)
		})
		eventually(t, "the function has the policy", func() bool { l.nextCPUs(t); return realTime.Load() == preemptive })
		assert.Equal(t, preemptive, s.Guarantee().Preemptive, "%d: %v", limit, s.Guarantee())
		require.NoError(t, s.Close())
	}
}

// runTimeLimit has functions follow each other for longer than a real-time thread may go without
// sleeping. The kernel would answer with SIGKILL.
func runTimeLimit(t *testing.T) {
	const limit = 200 * ms
	require.NoError(t, unix.Setrlimit(unix.RLIMIT_RTTIME, &unix.Rlimit{Cur: uint64(limit.Microseconds()), Max: uint64(limit.Microseconds())}))
	cfg := fixedOverhead
	cfg.CPUs = []int{1}
	s := open(t, cfg)
	var loops []*loop
	for range 40 {
		loops = append(loops, startLoop(t, s, limit/20, limit*5/2, func() { compute(limit / 21) }, irs.Unphased()))
	}
	for _, l := range loops {
		l.nextCPUs(t)
	}
	assert.True(t, s.Guarantee().Preemptive)
}

func can(t *testing.T) {
	requirePass(t, exec.Command("/link.test", "-test.v", "-test.run", "CAN"))
}
