package irs_test

import (
	"context"
	"errors"
	"io"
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
	t.Run("alone", func(t *testing.T) { testEveryEnds(t, false) })
	t.Run("in a group", func(t *testing.T) { testEveryEnds(t, true) })
}

func testEveryEnds(t *testing.T, crowded bool) {
	synctest.Test(t, func(t *testing.T) {
		if crowded {
			manyLoops(t, 20*ms)
		}
		require.NoError(t, irs.Every(t.Context(), "ends", 20*ms, times(3, nothing)))
		broken := errors.New("broken")
		assert.ErrorIs(t, irs.Every(t.Context(), "fails", 20*ms, func(*irs.Job) error { return broken }), broken)
		assert.ErrorContains(t, irs.Every(t.Context(), "panics", 20*ms, func(*irs.Job) error { panic("bug") }), `graph "panics"`)

		for _, call := range []time.Duration{0, 200 * ms, 1200 * ms} {
			ctx, cancel := context.WithTimeout(t.Context(), 50*ms)
			returned := false
			err := irs.Every(ctx, "slow", 20*ms, func(*irs.Job) error { time.Sleep(call); returned = true; return nil })
			cancel()
			assert.Equal(t, context.DeadlineExceeded, err)
			assert.True(t, returned)
		}
	})
}

func TestEveryRefusesMistakes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		assert.ErrorIs(t, irs.Every(t.Context(), "no function", ms, nil), irs.ErrInvalid)
		assert.ErrorIs(t, irs.Every(t.Context(), "no period", 0, nothing), irs.ErrInvalid)
		assert.ErrorIs(t, irs.Every(nil, "no context", ms, nothing), irs.ErrInvalid) //nolint:staticcheck // it is the mistake
		assert.ErrorIs(t, (*irs.Scheduler)(nil).Every(t.Context(), "no scheduler", ms, nothing), irs.ErrInvalid)
	})
}

func TestEveryRunsAsOftenAsATicker(t *testing.T) {
	const period, length = 10 * ms, time.Second
	for name, work := range map[string]func(m *sim.Machine, call int){
		"light":    func(m *sim.Machine, _ int) { m.Compute(ms) },
		"blocks":   func(m *sim.Machine, _ int) { m.Block(17 * ms) },
		"outlasts": func(m *sim.Machine, _ int) { m.Compute(17 * ms) },
		"varies":   func(m *sim.Machine, call int) { m.Compute([]time.Duration{ms, ms, 24 * ms, ms, 9 * ms}[call%5]) },
	} {
		for _, c := range []struct{ unprivileged, crowded bool }{{false, false}, {true, false}, {false, true}, {true, true}} {
			sim.Run(t, sim.Config{Unprivileged: c.unprivileged}, func(t *testing.T, m *sim.Machine) {
				ticks, ticker := 0, time.NewTicker(period)
				for end := time.Now().Add(length); time.Now().Before(end); ticks++ {
					<-ticker.C
					work(m, ticks)
				}
				var others []atomic.Int64
				if c.crowded {
					others = manyLoops(t, period)
				}
				ctx, cancel := context.WithTimeout(t.Context(), length)
				defer cancel()
				calls := 0
				err := irs.Every(ctx, name, period, func(*irs.Job) error { work(m, calls); calls++; return nil })
				require.ErrorIs(t, err, context.DeadlineExceeded)
				assert.InDelta(t, ticks, calls, 2, "%s: %+v", name, c)
				assert.Equal(t, c.crowded, m.Threads() > 0)
				for i := range others {
					require.GreaterOrEqual(t, others[i].Load(), int64(length/period)-2, "beside one that %s: %+v", name, c)
				}
			})
		}
	}
}

// manyLoops starts enough loops for the next of that period to be the member of a group, and
// returns their calls.
func manyLoops(t *testing.T, period time.Duration) []atomic.Int64 {
	calls := make([]atomic.Int64, 100)
	var all sync.WaitGroup
	t.Cleanup(all.Wait)
	for i := range calls {
		all.Go(func() {
			assert.Equal(t, context.Canceled, irs.Every(t.Context(), "crowd", period, func(*irs.Job) error { calls[i].Add(1); return nil }))
		})
		time.Sleep(us)
	}
	return calls
}

func TestManyLoopsShareGraphs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		calls := manyLoops(t, 10*ms)
		time.Sleep(time.Second)
		s, err := irs.Default()
		require.NoError(t, err)
		graphs := s.Snapshot().Graphs
		require.Len(t, graphs, 65)
		assert.Equal(t, irs.StateReserved, graphs[64].State)
		for i := range calls {
			assert.InDelta(t, 100, calls[i].Load(), 1)
		}

		type key struct{}
		assert.NoError(t, irs.Every(context.WithValue(t.Context(), key{}, 1), "values", 10*ms, func(j *irs.Job) error {
			assert.Equal(t, 1, j.Context().Value(key{}))
			return io.EOF
		}))
	})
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
			for range 80 {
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
		assert.EqualValues(t, 3*80*5, calls.Load())
	})
}
