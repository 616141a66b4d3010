package platform

import (
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestMutexExcludesThreadsAndGoroutines(t *testing.T) {
	const rounds = 5000
	var mu Mutex
	count := 0
	add := func() {
		for range rounds {
			mu.Lock()
			count++
			mu.Unlock()
		}
	}
	var all sync.WaitGroup
	for _, class := range []Class{Ordinary, Worker, IO} {
		all.Go(add)
		all.Go(Start(Config{Class: class}, func(*Thread) { add() }).Wait)
	}
	all.Wait()
	assert.Equal(t, 6*rounds, count)
}

func TestEventLosesNoSignal(t *testing.T) {
	var ping, pong Event
	const rounds = 2000
	answered := 0
	thread := Start(Config{Class: IO}, func(t *Thread) {
		for ; answered < rounds; answered++ {
			ping.Wait()
			t.Renew()
			pong.Signal()
		}
	})
	for range rounds {
		ping.Signal()
		pong.WaitUntil(time.Now().Add(1000 * time.Hour))
	}
	thread.Wait()
	assert.Equal(t, rounds, answered)
}

func TestEventNeverTimesOutEarly(t *testing.T) {
	var b Event
	b.WaitUntil(time.Time{})
	for range 50 {
		at := time.Now().Add(100 * time.Microsecond)
		b.WaitUntil(at)
		require.False(t, time.Now().Before(at))
	}
}

func TestKeepAliveLetsTheWorldStop(t *testing.T) {
	stop := Current().SysmonKeepAlive(Options{})
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for range 20 {
		runtime.GC()
	}
	runtime.ReadMemStats(&after)
	stop()
	assert.GreaterOrEqual(t, after.NumGC, before.NumGC+20)
}

// The higher thread spins, as the runtime can, for a lower one on its own core.
func TestWatchdogEndsASpinAndRenewRestores(t *testing.T) {
	if err := RealTime(); err != nil {
		t.Skip(err)
	}
	cfg := Config{Class: Worker, CPUs: ReadLimits().CPUs[:1]}
	var event Event
	var moved atomic.Bool
	low := Start(cfg, func(*Thread) { event.Wait(); moved.Store(true) })
	cfg.Class = IO
	var before, after bool
	Start(cfg, func(t *Thread) {
		t.Lease(time.Now(), time.Millisecond)
		event.Signal()
		for giveUp := time.Now().Add(30 * time.Second); (!moved.Load() || !t.Demoted()) && time.Now().Before(giveUp); {
			continue
		}
		before = t.Demoted()
		for after = true; after && t.CPUTime() < time.Minute; after = t.Demoted() { // the watchdog may be in the middle of a sweep
			t.Renew()
		}
	}).Wait()
	low.Wait()
	assert.True(t, before)
	assert.False(t, after)
}
