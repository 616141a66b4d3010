package rt

import (
	"sync/atomic"
	"time"
)

// Virtual reports whether the caller is in a testing/synctest bubble, whose clock
// only moves while every goroutine waits on a channel or a Go timer.
func Virtual() bool {
	now := time.Now()
	return now == now.Round(0) //nolint:staticcheck // a bubble's times have no monotonic reading, which only == shows
}

// A Bell wakes one thread. Rings that come while nobody waits merge into one, which
// ends the next wait at once. The zero Bell is ready.
//
// The thread sleeps on a futex, so that waking it depends on no other thread. It parks
// as a goroutine instead where there is no futex, in a synctest bubble, and while the
// process is [Crowded]: the runtime puts a goroutine that it wakes ahead of all others,
// and a thread that returns from the kernel behind them.
type Bell struct {
	state   atomic.Uint32
	parking *parking // made by the first wait that parks
}

// The states of a bell.
const (
	silent = iota
	rung
	sleeping // on the futex
	parked   // on the channel
)

// Ring ends the current or the next wait. It never blocks, and may be called
// with a [Mutex] held.
func (b *Bell) Ring() {
	switch b.state.Swap(rung) {
	case sleeping:
		b.wakeFutex()
	case parked:
		b.parking.wake()
	}
}

// Wait sleeps until the bell rings.
func (b *Bell) Wait() { b.wait(time.Time{}, false) }

// WaitUntil sleeps until the bell rings or t has come.
func (b *Bell) WaitUntil(t time.Time) { b.wait(t, true) }

func (b *Bell) wait(until time.Time, timed bool) {
	if !Native || Crowded() || Virtual() {
		b.park(until, timed)
	} else {
		b.sleep(until, timed)
	}
	b.state.Swap(silent)
}

func (b *Bell) park(until time.Time, timed bool) {
	if b.parking == nil {
		b.parking = newParking()
	}
	// A token may be left from an earlier wait.
	for b.state.CompareAndSwap(silent, parked); b.state.Load() == parked; {
		switch {
		case !timed:
			<-b.parking.tokens
		case time.Until(until) > 0:
			b.parking.waitUntil(until)
		default:
			return
		}
	}
}
