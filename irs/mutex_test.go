package irs_test

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

func TestMutexExcludesTasksAndGoroutines(t *testing.T) {
	inBothModes(t, func(t *testing.T, cfg irs.Config) {
		const goroutines, periods, each = 50, 20, 50
		var mu irs.Mutex
		count := 0
		add := func(*irs.Job) error {
			for range each {
				mu.Lock()
				count++
				mu.Unlock()
			}
			return nil
		}
		s := open(t, cfg)
		var all sync.WaitGroup
		for _, period := range []time.Duration{2 * ms, 3 * ms} {
			app := admit(t, s, single("g", period, 100*us, times(periods, add), irs.BestEffort()))
			all.Go(func() { assert.NoError(t, app.Run(t.Context())) })
		}
		for range goroutines {
			all.Go(func() {
				for range periods {
					_ = add(nil)
					time.Sleep(ms)
				}
			})
		}
		all.Wait()
		assert.Equal(t, (goroutines+2)*periods*each, count)
	})
}

// shared outlives each bubble.
var shared irs.Mutex

func TestInABubbleATaskWaitsForTheHolderAlone(t *testing.T) {
	for range 2 {
		synctest.Test(t, func(t *testing.T) {
			var holders sync.WaitGroup
			for range 3 {
				holders.Go(func() {
					shared.Lock()
					defer shared.Unlock()
					time.Sleep(time.Second)
				})
			}
			synctest.Wait()
			began := time.Now()
			var waited time.Duration
			app := admit(t, open(t, irs.Config{}), single("g", 10*ms, ms, func(*irs.Job) error {
				shared.Lock()
				defer shared.Unlock()
				waited = time.Since(began)
				return nil
			}))
			require.NoError(t, app.Exec(t.Context()))
			holders.Wait()
			assert.Equal(t, time.Second, waited)
		})
	}
}

func TestMisuseOfAMutexIsExplained(t *testing.T) {
	says := func(want string, misuse func()) {
		defer func() {
			err, _ := recover().(error)
			assert.ErrorIs(t, err, irs.ErrInvalid)
			assert.ErrorContains(t, err, want)
		}()
		misuse()
	}
	var mu irs.Mutex
	says("not locked", mu.Unlock)
	mu.Lock()
	says("by the goroutine that holds it", mu.Lock)
	var other sync.WaitGroup
	other.Go(func() { says("on the goroutine that locked it", mu.Unlock) })
	other.Wait()
	mu.Unlock()

	err := admit(t, open(t, irs.Config{}), single("g", time.Second, ms, func(*irs.Job) error { mu.Unlock(); return nil })).Exec(t.Context())
	assert.ErrorContains(t, err, "irs: Mutex")
}

func TestAnUncontendedMutexAllocatesNothing(t *testing.T) {
	var mu irs.Mutex
	assert.Less(t, testing.AllocsPerRun(100, func() { mu.Lock(); mu.Unlock() }), 1.0) //nolint:staticcheck // nothing to guard
}

func BenchmarkMutex(b *testing.B) {
	var mu irs.Mutex
	for b.Loop() {
		mu.Lock()
		mu.Unlock() //nolint:staticcheck // nothing to guard
	}
}
