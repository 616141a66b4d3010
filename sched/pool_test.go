package sched_test

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/platform/sim"
	"github.com/goirs/go-irs/sched"
	"github.com/goirs/go-irs/sched/schedtest"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func inBothModes(t *testing.T, test func(*testing.T, *sched.Pool)) {
	for name, ordinary := range map[string]bool{"preemptive": false, "cooperative": true} {
		t.Run(name, func(t *testing.T) {
			pool, err := sched.NewPool(sched.PoolConfig{Threads: sched.Threads{Ordinary: ordinary}})
			require.NoError(t, err)
			defer pool.Close()
			if err := pool.Fallback(); err != nil && !ordinary {
				t.Skip(err)
			}
			test(t, pool)
		})
	}
}

func placed(pool *sched.Pool, fn func()) *sched.Func {
	f := pool.Func(func() error { fn(); return nil })
	f.Place(pool.Cores()[0], time.Minute)
	return f
}

func TestConformance(t *testing.T) {
	inBothModes(t, func(t *testing.T, pool *sched.Pool) {
		schedtest.Run(t, func(*testing.T) (sched.Task, []byte) { return placed(pool, func() {}), nil })
	})
}

func TestBeginsInOrderOfDeadline(t *testing.T) {
	for _, unprivileged := range []bool{false, true} {
		sim.Run(t, sim.Config{CPUs: 1, Unprivileged: unprivileged}, func(t *testing.T, m *sim.Machine) {
			pool, err := sched.NewPool(sched.PoolConfig{})
			require.NoError(t, err)
			defer pool.Close()
			now, tasks := time.Now(), map[int]*sched.Func{}
			for _, n := range []int{0, 4, 2, 5, 1, 3} {
				tasks[n] = placed(pool, func() { m.ComputeAs(fmt.Sprint(n), time.Millisecond) })
				tasks[n].Start(sched.Request{Deadline: now.Add(time.Duration(1+n) * time.Hour), Done: func() {}})
				m.Settle()
			}
			time.Sleep(time.Second)
			var order string
			for _, s := range m.Slices() {
				order += s.Label
			}
			assert.Equal(t, "012345", order)
		})
	}
}

// Its budget is a minute, so only a new deadline can put the spinning function second.
func TestFunctionThatSleptPastItsDeadlineNoLongerRanksFirst(t *testing.T) {
	inBothModes(t, func(t *testing.T, pool *sched.Pool) {
		if !platform.Native {
			t.Skip("the portable build cannot tell sleeping from running")
		}
		var over atomic.Bool
		var all sync.WaitGroup
		all.Add(2)
		other := pool.Func(func() error { over.Store(true); return nil })
		other.Place(pool.Cores()[0], time.Millisecond)
		var late *sched.Func
		late = placed(pool, func() {
			time.Sleep(5 * time.Millisecond)
			other.Start(sched.Request{Deadline: time.Now().Add(time.Second), Done: all.Done})
			for giveUp := time.Now().Add(30 * time.Second); !over.Load() && time.Now().Before(giveUp); {
				late.Yield()
			}
			assert.True(t, over.Load())
		})
		late.Start(sched.Request{Deadline: time.Now(), Done: all.Done})
		all.Wait()
	})
}

func TestBackgroundFunctionsMayWaitForEachOther(t *testing.T) {
	inBothModes(t, func(t *testing.T, pool *sched.Pool) {
		const depth = 20
		calls := 0
		var nest func(func()) error
		nest = func(func()) error {
			if calls++; calls == depth {
				return nil
			}
			return pool.Background(t.Context(), 0, nest)
		}
		require.NoError(t, pool.Background(t.Context(), 0, nest))
		assert.Equal(t, depth, calls)
	})
}

func TestStartAfterCloseCompletes(t *testing.T) {
	inBothModes(t, func(t *testing.T, pool *sched.Pool) {
		f, done := placed(pool, func() { t.Error("it ran") }), false
		pool.Close()
		f.Start(sched.Request{Done: func() { done = true }})
		require.True(t, done)
		assert.ErrorIs(t, f.Finish().Err, sched.ErrClosed)
	})
}

func TestMoreBackgroundFunctionsThanThreadsMayWaitForOthers(t *testing.T) {
	pool, err := sched.NewPool(sched.PoolConfig{})
	require.NoError(t, err)
	defer pool.Close()
	callers := 300
	if !platform.Native { // which has no limit on threads, and finds a function that waits only slowly
		callers = 20
	}
	var all sync.WaitGroup
	var inner atomic.Int32
	for range callers {
		all.Go(func() {
			assert.NoError(t, pool.Background(t.Context(), 10, func(func()) error {
				return pool.Background(t.Context(), -10, func(func()) error { inner.Add(1); return nil })
			}))
		})
	}
	all.Wait()
	assert.EqualValues(t, callers, inner.Load())
}
