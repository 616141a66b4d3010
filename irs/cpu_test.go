package irs_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/irs"
)

// inTurn runs a period of first, and while that is in progress a period of second.
// The function of first gets a test of whether that of second has run.
func inTurn(t *testing.T, s *irs.Scheduler, first func(fn func(*irs.Job) error) *irs.Graph, second time.Duration, hold func(j *irs.Job, over <-chan struct{})) *irs.App {
	began, begin := gate()
	over, end := gate()
	defer end()
	holder := admit(t, s, first(func(j *irs.Job) error { begin(); hold(j, over); return nil }))
	other := admit(t, s, single("other", second, 100*us, func(*irs.Job) error { end(); return nil }, irs.Unphased()))
	done := make(chan error, 2)
	go func() { done <- holder.Exec(t.Context()) }()
	await(t, began)
	go func() { done <- other.Exec(t.Context()) }()
	require.NoError(t, errors.Join(await(t, done), await(t, done)))
	return holder
}

func spinUntil(over <-chan struct{}, also func()) {
	for {
		select {
		case <-over:
			return
		default:
			also()
		}
	}
}

func TestEarlierDeadlinePreemptsAFunctionThatNeverYields(t *testing.T) {
	long := func(fn func(*irs.Job) error) *irs.Graph { return single("long", time.Hour, time.Minute, fn) }
	holder := inTurn(t, open(t, preemptive(t)), long, 10*ms, func(_ *irs.Job, over <-chan struct{}) { spinUntil(over, func() {}) })
	assert.Zero(t, holder.Stats().Tasks[0].Overran, "it was preempted, not demoted")
}

func TestYieldLetsAnEarlierDeadlineRun(t *testing.T) {
	inBothModes(t, func(t *testing.T, cfg irs.Config) {
		long := func(fn func(*irs.Job) error) *irs.Graph {
			g := irs.NewGraph("long", time.Hour)
			g.Compute("work", time.Minute, fn, irs.YieldsEvery(ms))
			return g
		}
		holder := inTurn(t, open(t, cfg), long, 100*ms, func(j *irs.Job, over <-chan struct{}) { spinUntil(over, j.Yield) })
		assert.Zero(t, holder.Stats().Tasks[0].Overran)
	})
}

func TestBlockedFunctionDoesNotIdleItsCore(t *testing.T) {
	inBothModes(t, func(t *testing.T, cfg irs.Config) {
		cost := time.Minute
		if !platform.Native { // there, blocking cannot be told from running until the cost is used up
			cost = 10 * ms
		}
		urgent := func(fn func(*irs.Job) error) *irs.Graph { return single("blocks", 10*time.Minute, cost, fn) }
		inTurn(t, open(t, cfg), urgent, time.Hour, func(_ *irs.Job, over <-chan struct{}) { <-over })
	})
}

func TestEndlessLoopDropsBelowALaterDeadline(t *testing.T) {
	inBothModes(t, func(t *testing.T, cfg irs.Config) {
		urgent := func(fn func(*irs.Job) error) *irs.Graph { return single("loops", 10*ms, ms, fn) }
		holder := inTurn(t, open(t, cfg), urgent, time.Hour, func(_ *irs.Job, over <-chan struct{}) {
			load.Burn(2 * ms)
			spinUntil(over, func() {})
		})
		assert.EqualValues(t, 1, holder.Stats().Tasks[0].Overran)
		require.NoError(t, holder.Exec(t.Context()), "the core still works")
	})
}

func TestAdmittingWhileCoresSpawnWorkers(t *testing.T) {
	s := open(t, irs.Config{})
	var all sync.WaitGroup
	for range 100 {
		all.Go(func() {
			for range 5 {
				app, err := s.Admit(single("g", time.Second, 10*us, func(*irs.Job) error { time.Sleep(5 * ms); return nil }, irs.Unphased()))
				if assert.NoError(t, err) {
					assert.NoError(t, errors.Join(app.Exec(t.Context()), app.Close()))
				}
			}
		})
	}
	all.Wait()
}

func TestManyFunctionsCanBlockAtOnce(t *testing.T) {
	inBothModes(t, func(t *testing.T, cfg irs.Config) {
		const tasks = 40
		var barrier sync.WaitGroup
		barrier.Add(tasks)
		g := irs.NewGraph("g", time.Minute)
		for range tasks {
			g.Compute("meet", ms, times(1, func(*irs.Job) error { barrier.Done(); barrier.Wait(); return nil }))
		}
		app, done := admit(t, open(t, cfg), g), make(chan error, 1)
		go func() { done <- app.Exec(t.Context()) }()
		require.NoError(t, await(t, done))
	})
}

func TestBackgroundFunctionsAllGetATurn(t *testing.T) {
	inBothModes(t, func(t *testing.T, cfg irs.Config) {
		const functions = 16 // more than can run at once; each runs until all have begun
		s := open(t, cfg)
		var begun atomic.Int32
		done := make(chan error, functions)
		for i := range functions {
			go func() {
				done <- s.Background(t.Context(), i%3, func(yield func()) error {
					for begun.Add(1); begun.Load() < functions && t.Context().Err() == nil; {
						yield()
					}
					return nil
				})
			}()
		}
		for range functions {
			require.NoError(t, await(t, done))
		}
	})
}

func TestBackgroundErrors(t *testing.T) {
	s, idle := open(t, irs.Config{}), func(func()) error { return nil }
	canceled, cancel := context.WithCancel(t.Context())
	cancel()
	assert.ErrorContains(t, s.Background(t.Context(), 0, func(func()) error { panic("oops") }), "panic: oops")
	assert.ErrorIs(t, s.Background(canceled, 0, idle), context.Canceled)
	assert.ErrorIs(t, s.Background(t.Context(), 11, idle), irs.ErrInvalid)
	assert.ErrorIs(t, s.Background(t.Context(), 0, nil), irs.ErrInvalid)
	require.NoError(t, s.Close())
	assert.ErrorIs(t, s.Background(t.Context(), 0, idle), irs.ErrClosed)
}
