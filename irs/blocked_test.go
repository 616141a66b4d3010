//go:build linux && !irs_portable

package irs_test

import (
	"fmt"
	"math"
	"os"
	"runtime"
	"runtime/metrics"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/internal/testutil/frozen"
	"github.com/goirs/go-irs/irs"
)

// A crowd is many graphs whose functions block.
type crowd struct {
	apps            []*irs.App
	entered, inside atomic.Int32
}

// startCrowd returns when each of n graphs is overdue in its first period.
func startCrowd(t *testing.T, s *irs.Scheduler, n int, block func()) *crowd {
	c := new(crowd)
	for range n {
		app := admit(t, s, single("blocks", 200*ms, 10*us, func(*irs.Job) error {
			c.entered.Add(1)
			c.inside.Add(1)
			defer c.inside.Add(-1)
			block()
			return nil
		}))
		c.apps = append(c.apps, app)
		start(t.Context(), app)
	}
	for _, app := range c.apps {
		require.Eventually(t, func() bool { return app.Stats().Overdue > 0 }, hang, ms, "a graph was never released")
	}
	return c
}

// abandon closes the apps, and returns how many of them left a function behind.
func (c *crowd) abandon(t *testing.T) int {
	var all sync.WaitGroup
	var left atomic.Int32
	for _, app := range c.apps {
		all.Go(func() {
			if err := app.Close(); err != nil {
				assert.ErrorContains(t, err, `"work"`)
				left.Add(1)
			}
		})
	}
	all.Wait()
	return int(left.Load())
}

// awaitGivenBack is for when nothing blocks any more, and the scheduler is still open.
func (c *crowd) awaitGivenBack(t *testing.T) {
	require.Eventually(t, func() bool { return c.inside.Load() == 0 && len(threads("irs-cpu")) <= 10 }, hang, 10*ms, "threads were not given back")
}

// inBothModesAndOwnProcess is inBothModes with a process for each mode.
func inBothModesAndOwnProcess(t *testing.T, test func(*testing.T, irs.Config)) {
	t.Run("preemptive", func(t *testing.T) { inOwnProcess(t, func(t *testing.T) { test(t, preemptive(t)) }) })
	t.Run("cooperative", func(t *testing.T) {
		inOwnProcess(t, func(t *testing.T) {
			cfg := oneCore(t)
			cfg.Threads.Ordinary = true
			test(t, cfg)
		})
	})
}

func TestBystanderGoesOnWhile300GraphsWaitForAMutex(t *testing.T) {
	t.Parallel()
	inBothModesAndOwnProcess(t, func(t *testing.T, cfg irs.Config) {
		defer leavesNothing(t)()
		next := listen(t, &cfg)
		s := open(t, cfg)
		bystander, periods := keepRunning(t, s, "bystander", 20*ms)
		periods(1)
		fds, procs := descriptors(t), runtime.GOMAXPROCS(0)

		var mu sync.Mutex
		mu.Lock()
		c := startCrowd(t, s, 300, func() { mu.Lock(); defer mu.Unlock() })
		periods(10)
		assert.Equal(t, irs.StateReserved, bystander.Stats().State)
		e := next(irs.EventMisbehaved)
		for e.Graph != "blocks" { // on a slow machine the bystander misses too
			e = next(irs.EventMisbehaved)
		}
		assert.ErrorContains(t, e.Err, `task "work" is blocked`)
		assert.LessOrEqual(t, len(threads("irs-cpu")), 64)
		assert.LessOrEqual(t, descriptors(t), fds+2) // the monitor may be reading a file
		assert.LessOrEqual(t, runtime.GOMAXPROCS(0), procs+24)

		assert.NotZero(t, c.abandon(t))
		periods(3)
		mu.Unlock()
		c.awaitGivenBack(t)
		periods(3)
		require.NoError(t, s.Close())
	})
}

// The holder locks in one period and unlocks in a later one, for which it needs a turn.
func TestTaskThatHoldsTheMutexGetsToUnlockIt(t *testing.T) {
	t.Parallel()
	inBothModesAndOwnProcess(t, func(t *testing.T, cfg irs.Config) {
		s := open(t, cfg)
		var mu sync.Mutex
		held := false
		holder := admit(t, s, single("holder", 20*ms, 100*us, func(*irs.Job) error {
			if held = !held; held {
				mu.Lock()
			} else {
				mu.Unlock()
			}
			return nil
		}))
		execN(t, holder, 1)
		c := startCrowd(t, s, 300, func() { mu.Lock(); defer mu.Unlock() })
		unlocked := make(chan error, 1)
		go func() { unlocked <- holder.Exec(t.Context()) }()
		require.NoError(t, await(t, unlocked))
		for _, app := range c.apps {
			require.Eventually(t, func() bool { return app.Stats().Overdue == 0 }, hang, ms)
		}
	})
}

// inChannel and inSystemCall return a function that blocks, and one that ends all its calls.
func inChannel() (block, free func()) {
	freed, free := gate()
	return func() { <-freed }, free
}

func inSystemCall() (block, free func()) {
	const futexWait, futexWake = 128, 129
	freed := new(atomic.Uint32)
	futex := func(op, value uintptr) {
		_, _, _ = unix.Syscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(freed)), op, value, 0, 0, 0)
	}
	block = func() {
		for freed.Load() == 0 {
			futex(futexWait, 0)
		}
	}
	return block, func() { freed.Store(1); futex(futexWake, math.MaxInt32) }
}

// useEveryP has the runtime find a thread for each P, as a collection may, and leaves those idle.
func useEveryP() {
	var all sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		all.Go(func() { // a raw call keeps its P
			_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&unix.Timespec{Nsec: 8_000_000})), 0, 0)
		})
	}
	all.Wait()
}

// underLimit has 250 functions block in each way, in a process that limit has restricted.
// While they do, it calls check.
func underLimit(t *testing.T, limit, check func(*testing.T)) {
	t.Parallel()
	for name, way := range map[string]func() (block, free func()){"channel": inChannel, "syscall": inSystemCall} {
		t.Run(name, func(t *testing.T) {
			inOwnProcess(t, func(t *testing.T) {
				runtime.GOMAXPROCS(2)
				limit(t)
				s := open(t, oneCore(t))
				block, free := way()
				defer free()
				bystander, periods := keepRunning(t, s, "bystander", 20*ms)
				periods(1)
				c := startCrowd(t, s, 250, block)
				for range 20 {
					useEveryP()
					periods(2)
				}
				assert.Equal(t, irs.StateReserved, bystander.Stats().State)
				c.abandon(t)
				check(t)
				t.Logf("%d functions began, and there are %d threads", c.entered.Load(), len(threads("")))
				free()
				c.awaitGivenBack(t)
				periods(3)
			})
		})
	}
}

func TestBlockedFunctionsLeaveTheProgramItsDescriptors(t *testing.T) {
	underLimit(t, func(t *testing.T) {
		require.NoError(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: 64, Max: 64}))
	}, func(t *testing.T) {
		for range 40 {
			f, err := os.Open(os.DevNull)
			require.NoError(t, err)
			defer f.Close()
		}
	})
}

// The runtime aborts the process if it is refused a thread.
func TestBlockedFunctionsStayWithinTheThreadLimit(t *testing.T) {
	needRoot(t)
	underLimit(t, func(t *testing.T) {
		require.NoError(t, unix.Setrlimit(unix.RLIMIT_NPROC, &unix.Rlimit{Cur: 64, Max: 64}))
		_ = unix.Setrlimit(unix.RLIMIT_RTPRIO, &unix.Rlimit{Cur: 40, Max: 40})
		if err := syscall.Setuid(math.MaxInt32 - os.Getpid()); err != nil { // a user with no other process
			t.Skipf("cannot become another user: %v", err)
		}
	}, func(t *testing.T) { assert.Less(t, len(threads("")), 56) })
}

func TestFunctionsThatTakeNoThreadBeginWhateverTheProgramHasTaken(t *testing.T) {
	if !frozen.Isolate(t) {
		return
	}
	cfg := oneCore(t)
	mockCgroup(t, 2, "950000", map[string]string{"pids.max": "100", "pids.current": fmt.Sprint(100/2 - 12)})
	call, endCalls := inSystemCall()
	defer endCalls()
	for range 30 {
		go call()
	}
	require.Eventually(t, func() bool {
		inCalls := []metrics.Sample{{Name: "/sched/goroutines/not-in-go:goroutines"}}
		metrics.Read(inCalls)
		return inCalls[0].Value.Uint64() >= 30
	}, hang, ms)
	block, free := inChannel()
	defer free()
	c := startCrowd(t, open(t, cfg), 40, block)
	require.Eventually(t, func() bool { return c.entered.Load() == 40 }, hang, 10*ms)
}

func TestBlockedFunctionsStayWithinPidsMax(t *testing.T) {
	if !frozen.Isolate(t) {
		return
	}
	cfg := oneCore(t)
	mockCgroup(t, 2, "950000", map[string]string{"pids.max": "100", "pids.current": fmt.Sprint(100/2 - 12)})
	s := open(t, cfg)
	block, free := inChannel()
	defer free()
	_, periods := keepRunning(t, s, "bystander", 20*ms)
	startCrowd(t, s, 100, block)
	periods(10)
	assert.LessOrEqual(t, len(threads("irs-cpu")), 12)
}

func TestGuaranteeIsDefeatedWhileThereIsNoRoomForThreads(t *testing.T) {
	if !frozen.Isolate(t) {
		return
	}
	cfg := oneCore(t)
	write := mockCgroup(t, 2, "950000", map[string]string{"pids.max": "100", "pids.current": "60"})
	next := listen(t, &cfg)
	s := open(t, cfg)
	app, periods := keepRunning(t, s, "stream", 20*ms)
	for !strings.Contains(next(irs.EventDefeated).Err.Error(), "pids.max") {
		continue
	}
	assert.NotEmpty(t, s.Guarantee().Defeated)
	periods(3)
	assert.Equal(t, irs.StateReserved, app.Stats().State)

	block, free := inChannel()
	defer free()
	startCrowd(t, s, 3, block)
	periods(30)
	assert.NotEmpty(t, s.Guarantee().Defeated, "while functions block")
	free()

	write("pids.max", "1000")
	require.Eventually(t, func() bool { return s.Guarantee().Defeated == "" }, hang, 10*ms)
}
