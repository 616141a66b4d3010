package platform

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

// An Event wakes one thread. Signals that come while nobody waits merge into one, which
// ends the next wait at once. The zero Event is ready.
//
// The thread sleeps on a futex, so that waking it depends on no other thread. It parks
// as a goroutine instead where there is no futex, in a synctest bubble, and while the
// process has [NoIdleP]: the runtime puts a goroutine that it wakes ahead of all others,
// and a thread that returns from the kernel behind them.
type Event struct {
	state   atomic.Uint32
	parking *parking // made by the first wait that parks
}

// The states of an event.
const (
	silent = iota
	signaled
	sleeping // on the futex
	parked   // on the channel
)

// Signal ends the current or the next wait. It never blocks, and may be called
// with a [Mutex] held.
func (b *Event) Signal() {
	switch b.state.Swap(signaled) {
	case sleeping:
		b.wakeFutex()
	case parked:
		b.parking.wake()
	}
}

// Wait sleeps until the event is signaled.
func (b *Event) Wait() { b.wait(time.Time{}, false) }

// WaitUntil sleeps until the event is signaled or t has come.
func (b *Event) WaitUntil(t time.Time) { b.wait(t, true) }

func (b *Event) wait(until time.Time, timed bool) {
	if !Native || NoIdleP() || Virtual() {
		b.park(until, timed)
	} else {
		b.sleep(until, timed)
	}
	b.state.Swap(silent)
}

func (b *Event) park(until time.Time, timed bool) {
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
