package sched_test

import (
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/sched"
)

// hang is how long a test waits for what must happen.
const hang = 30 * time.Second

func happens(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	case <-time.After(hang):
		return false
	}
}

// release starts f from one of the core's timers, as a period does, and reports whether it fired.
func release(core *sched.Core, f *sched.Func, done func()) bool {
	fired := make(chan struct{})
	core.Arm(&edf.Entry[func()]{Value: func() {
		f.Start(sched.Request{Deadline: time.Now().Add(10 * time.Millisecond), Done: done})
		close(fired)
	}}, time.Now().Add(time.Millisecond))
	return happens(fired)
}

func small(pool *sched.Pool, fn func()) *sched.Func {
	f := pool.Func(func() error { fn(); return nil })
	f.Place(pool.Cores()[0], 100*time.Microsecond)
	return f
}

// blockThenRun has n functions block one after the other, and requires that another still runs.
func blockThenRun(t *testing.T, pool *sched.Pool, n int) {
	core, stuck, ran := pool.Cores()[0], make(chan struct{}), make(chan struct{})
	var all sync.WaitGroup
	defer all.Wait()
	defer close(stuck)
	for i := range n {
		pool.Refresh()
		all.Add(1)
		require.True(t, release(core, small(pool, func() { <-stuck }), all.Done), "no timer fires behind %d blocked functions", i)
	}
	require.True(t, release(core, small(pool, func() {}), func() { close(ran) }), "no timer fires")
	require.True(t, happens(ran), "the function waits for those that are blocked")
}

func TestMoreBlockedFunctionsThanWorkers(t *testing.T) {
	inBothModes(t, func(t *testing.T, pool *sched.Pool) { blockThenRun(t, pool, 100) })
	t.Run("bubble", func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			pool, err := sched.NewPool(sched.PoolConfig{})
			require.NoError(t, err)
			defer pool.Close()
			blockThenRun(t, pool, 100)
		})
	})
}

func TestCloseDoesNotWaitForAFunctionThatComputes(t *testing.T) {
	inBothModes(t, func(t *testing.T, pool *sched.Pool) {
		var closed atomic.Bool
		began, done := make(chan struct{}), make(chan struct{})
		placed(pool, func() {
			close(began)
			for giveUp := time.Now().Add(hang); !closed.Load() && time.Now().Before(giveUp); {
				continue
			}
			assert.True(t, closed.Load(), "Close waited")
		}).Start(sched.Request{Deadline: time.Now().Add(time.Hour), Done: func() { close(done) }})
		<-began
		pool.Close()
		closed.Store(true)
		<-done
	})
}

func TestEachRequestEndsOnceWhateverRacesWithIt(t *testing.T) {
	for round := range 20 {
		pool, err := sched.NewPool(sched.PoolConfig{Threads: sched.Threads{Ordinary: round%2 == 1}})
		require.NoError(t, err)
		var all sync.WaitGroup
		var calls atomic.Int32
		busy, once := make(chan struct{}), sync.Once{}
		for i := range 24 {
			all.Go(func() {
				var f *sched.Func
				ran, done := false, make(chan struct{}, 1)
				f = small(pool, func() {
					if ran = true; calls.Add(1) > 100 {
						once.Do(func() { close(busy) })
					}
					time.Sleep(time.Duration(i%3) * time.Millisecond)
					f.Yield()
				})
				for n := 0; f.Finish().Err != sched.ErrClosed; n++ { //nolint:errorlint // it is not wrapped
					ran = false
					f.Start(sched.Request{Deadline: time.Now().Add(time.Duration(i) * time.Millisecond), Unreserved: i%5 == 0, Done: func() { done <- struct{}{} }})
					if n%3 == 2 {
						f.Cancel()
					}
					if !assert.True(t, happens(done), "a request was lost") {
						return
					}
					assert.Equal(t, ran, f.Finish().Err == nil)
				}
				assert.Empty(t, done, "a request ended twice")
			})
		}
		all.Go(func() {
			for pool.Background(t.Context(), 0, func(yield func()) error { yield(); return nil }) == nil {
				pool.Refresh()
				_, _ = pool.Starved(), pool.Costs()
			}
		})
		assert.True(t, happens(busy))
		pool.Close()
		all.Wait()
	}
}
