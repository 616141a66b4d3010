package irs_test

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/platform/sim"
	"github.com/goirs/go-irs/irs"
)

func TestEveryEndsAsItsLoopWould(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		require.NoError(t, irs.Every(t.Context(), "ends", ms, times(3, nothing)))
		broken := errors.New("broken")
		assert.ErrorIs(t, irs.Every(t.Context(), "fails", ms, func(*irs.Job) error { return broken }), broken)
		assert.ErrorContains(t, irs.Every(t.Context(), "panics", ms, func(*irs.Job) error { panic("bug") }), `graph "panics"`)

		for _, call := range []time.Duration{0, 500 * ms, time.Minute} {
			ctx, cancel := context.WithTimeout(t.Context(), 10*ms)
			returned := false
			err := irs.Every(ctx, "slow", ms, func(*irs.Job) error { time.Sleep(call); returned = true; return nil })
			cancel()
			assert.Equal(t, context.DeadlineExceeded, err)
			assert.True(t, returned)
		}

		assert.ErrorIs(t, irs.Every(t.Context(), "no function", ms, nil), irs.ErrInvalid)
		assert.ErrorIs(t, irs.Every(t.Context(), "no period", 0, nothing), irs.ErrInvalid)
		assert.ErrorIs(t, irs.Every(nil, "no context", ms, nothing), irs.ErrInvalid) //nolint:staticcheck // it is the mistake
		assert.ErrorIs(t, (*irs.Scheduler)(nil).Every(t.Context(), "no scheduler", ms, nothing), irs.ErrInvalid)
	})
}

func TestEveryRunsAsOftenAsATicker(t *testing.T) {
	const period, length = 10 * ms, 3 * time.Second
	for name, work := range map[string]func(m *sim.Machine, call int){
		"light":    func(m *sim.Machine, _ int) { m.Compute(ms) },
		"blocks":   func(m *sim.Machine, _ int) { m.Block(17 * ms) },
		"outlasts": func(m *sim.Machine, _ int) { m.Compute(17 * ms) },
		"varies":   func(m *sim.Machine, call int) { m.Compute([]time.Duration{ms, ms, 24 * ms, ms, 9 * ms}[call%5]) },
	} {
		for _, unprivileged := range []bool{false, true} {
			sim.Run(t, sim.Config{Unprivileged: unprivileged}, func(t *testing.T, m *sim.Machine) {
				ticks, ticker := 0, time.NewTicker(period)
				for end := time.Now().Add(length); time.Now().Before(end); ticks++ {
					<-ticker.C
					work(m, ticks)
				}
				ctx, cancel := context.WithTimeout(t.Context(), length)
				defer cancel()
				calls := 0
				err := irs.Every(ctx, name, period, func(*irs.Job) error { work(m, calls); calls++; return nil })
				require.ErrorIs(t, err, context.DeadlineExceeded)
				assert.InDelta(t, ticks, calls, 2, "%s, unprivileged: %v", name, unprivileged)
				assert.Zero(t, m.Threads())
			})
		}
	}
}

func TestEachBubbleHasItsOwnDefault(t *testing.T) {
	outside, err := irs.Default()
	require.NoError(t, err)
	seen := []*irs.Scheduler{outside}
	for range 2 {
		synctest.Test(t, func(t *testing.T) {
			s, err := irs.Default()
			require.NoError(t, err)
			for _, other := range seen {
				assert.NotSame(t, other, s)
			}
			seen = append(seen, s)
			require.NoError(t, irs.Every(t.Context(), "g", ms, times(3, nothing)))
			assert.EqualValues(t, 1, s.Snapshot().Admitted)

			require.NoError(t, s.Close())
			assert.NoError(t, irs.Every(t.Context(), "g", ms, times(3, nothing)))
		})
	}
}

func TestEveryLeavesNothingBehind(t *testing.T) {
	inOwnProcess(t, func(t *testing.T) {
		goroutines, procs := runtime.NumGoroutine(), runtime.GOMAXPROCS(0)
		var calls atomic.Int64
		for range 3 {
			var all sync.WaitGroup
			for range 4 {
				all.Go(func() {
					assert.NoError(t, irs.Every(t.Context(), "g", ms, times(5, func(*irs.Job) error { calls.Add(1); return nil })))
				})
			}
			all.Wait()
			// A goroutine that has said that it is done takes a moment to end.
			for end := time.Now().Add(hang); runtime.NumGoroutine() > goroutines && time.Now().Before(end); {
				time.Sleep(ms)
			}
			require.Equal(t, goroutines, runtime.NumGoroutine())
			assert.Equal(t, procs, runtime.GOMAXPROCS(0))
		}
		assert.EqualValues(t, 3*4*5, calls.Load())
	})
}
