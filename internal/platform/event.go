package platform

import (
	"sync/atomic"
	"time"
)

// An Event wakes one thread. Signals that come while nobody waits merge into one, which
// ends the next wait at once. The zero Event is ready.
//
// The thread sleeps on a futex, so that waking it depends on no other thread. It parks
// as a goroutine instead where there is no futex, and while the process has [NoIdleP]: the
// runtime puts a goroutine that it wakes ahead of all others, and a thread that returns from the
// kernel behind them.
type Event struct {
	state  atomic.Uint32
	parker Parker // made by the first wait that parks
}

// A Parker holds one goroutine at a time.
type Parker interface {
	// Park returns at the given time unless that is zero, after Unpark, or for no reason.
	Park(until time.Time)

	// Unpark ends the current or the next Park. It never blocks.
	Unpark()
}

// The states of an event.
const (
	silent = iota
	signaled
	sleeping // on the futex
	parked
)

// Signal ends the current or the next wait. It never blocks, and may be called
// with a [Mutex] held.
func (e *Event) Signal() {
	switch e.state.Swap(signaled) {
	case sleeping:
		e.wakeFutex()
	case parked:
		e.parker.Unpark()
	}
}

// Wait sleeps until the event is signaled.
func (e *Event) Wait() { e.wait(time.Time{}) }

// WaitUntil sleeps until the event is signaled or t has come.
func (e *Event) WaitUntil(t time.Time) {
	if t.IsZero() {
		t = t.Add(1) // long past, rather than never
	}
	e.wait(t)
}

func (e *Event) wait(until time.Time) {
	if p := Current(); Native && p == native && !NoIdleP() {
		e.sleep(until)
	} else {
		e.park(p, until)
	}
	e.state.Swap(silent)
}

func (e *Event) park(p Platform, until time.Time) {
	if e.parker == nil {
		e.parker = p.NewParker()
	}
	e.state.CompareAndSwap(silent, parked)
	for e.state.Load() == parked && (until.IsZero() || time.Until(until) > 0) {
		e.parker.Park(until)
	}
}
