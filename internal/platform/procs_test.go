package platform

import (
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
)

// A ledger is a procsLoan of a test's own, on a machine without limits, whose watcher is not woken.
type ledger struct {
	procsLoan
	t    *testing.T
	base int
}

func newLedger(t *testing.T) *ledger {
	l := &ledger{procsLoan: procsLoan{cores: map[string]*workers{}, threads: 1}, t: t, base: runtime.GOMAXPROCS(0)}
	l.retain(Config{})
	l.limitLocked(Limits{CPUs: make([]int, 8)})
	l.applyLocked()
	t.Cleanup(func() { runtime.GOMAXPROCS(l.base) })
	return l
}

// start counts n threads, and returns a function that ends them.
func (l *ledger) start(n int, cfg Config) (end func()) {
	for range n {
		l.retain(cfg)
	}
	return func() {
		for range n {
			l.release(cfg)
		}
	}
}

func (l *ledger) adds(want int, why ...any) {
	l.t.Helper()
	l.applyLocked()
	assert.Equal(l.t, l.base+want, runtime.GOMAXPROCS(0), why...)
	assert.Equal(l.t, l.base, l.baseLocked())
}

func TestOneCoreAddsFourPsAndAnotherThree(t *testing.T) {
	l := newLedger(t)
	endOthers := l.start(3, Config{Class: IO})
	endFirst := l.start(3, Config{Name: "0", Class: Worker, Pooled: true})
	l.adds(4)
	endSecond := l.start(1, Config{Name: "1", Class: Worker, Pooled: true})
	l.adds(7)
	l.start(4, Config{Name: "0", Class: Worker, Pooled: true})()
	l.adds(11, "workers that come and go do not stop the world each time")
	l.start(9, Config{Name: "2", Class: Worker, Pooled: true, Options: Options{KeepGOMAXPROCS: true}})
	endFirst()
	l.adds(4)
	endSecond()
	endOthers()
	l.release(Config{})
	l.adds(0)
}

func TestWithoutPriorityPsAreAddedOnlyBesideWorkThatTakesThemAll(t *testing.T) {
	l := newLedger(t)
	l.start(3, Config{Name: "0", Pooled: true})
	l.start(1, Config{Class: IO})
	l.adds(max(0, 2-l.base))
	endBackground := l.start(2, Config{Name: "idle", Pooled: true, Patient: true})
	l.adds(7)
	endBackground()
	l.gated.Store(true)
	l.adds(4)
}

func TestPsAreGivenBackWhileCrowded(t *testing.T) {
	l := newLedger(t)
	defer crowded.Store(false)
	crowded.Store(true)
	l.start(1, Config{Class: Worker, Pooled: true})
	l.adds(0)
	assert.False(t, l.hasSpare())
	crowded.Store(false)
	l.adds(4)
	assert.True(t, l.hasSpare())
}

func TestUnderAQuotaOnlyPsThatWereWantedAreAdded(t *testing.T) {
	l := newLedger(t)
	l.limitLocked(Limits{CPUs: make([]int, 8), Quota: 2})
	l.start(3, Config{Class: Worker, Pooled: true})
	l.adds(0)
	l.need(2)
	l.need(1)
	l.adds(2)
	assert.False(t, l.hasSpare())
	l.limitLocked(Limits{CPUs: make([]int, 2), Quota: 2})
	l.adds(4, "a quota that cannot be reached is none")
}

func TestPsAreAddedForAGatesCallersUnlessTheyAreRationed(t *testing.T) {
	l := newLedger(t)
	l.start(3, Config{Class: Worker, Pooled: true})
	l.bursts.Store(true)
	l.adds(12)
	l.rationed.Store(true)
	l.adds(0)
}

func TestNoMorePsAreAddedThanThereIsRoomForThreads(t *testing.T) {
	l := newLedger(t)
	l.start(3, Config{Class: Worker, Pooled: true})
	l.room = 2
	l.adds(2)
	l.room = -5
	l.adds(0)
}

func TestTheProgramsOwnGOMAXPROCSIsKept(t *testing.T) {
	l := newLedger(t)
	found := runtime.GOMAXPROCS(1)
	end := l.start(1, Config{Class: Worker, Pooled: true})
	assert.Equal(t, 1, runtime.GOMAXPROCS(0))
	assert.Equal(t, 1, l.baseLocked())
	assert.False(t, l.hasSpare())
	runtime.GOMAXPROCS(found)
	l.adds(4, "the value that it puts back is not taken for its own")

	runtime.GOMAXPROCS(l.base + 9)
	end()
	l.release(Config{})
	assert.Equal(t, l.base+9, runtime.GOMAXPROCS(0))
}
