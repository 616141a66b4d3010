package ioloop

import (
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/edf"
)

// A Source is a function that a loop calls when it is woken, when its timer expires, or when its
// descriptor is ready. Reasons that come together merge into one call, which also ends the timer.
// So the function looks for itself at what there is to do.
//
// The methods never block, and may be called on any goroutine. Wake and WakeAt may be called with a
// [platform.Mutex] held.
type Source struct {
	loop     *Loop
	fn       func()
	deadline atomic.Int64 // from the loop's epoch
	fired    atomic.Bool

	// Under loop.mu.
	entry edf.Entry[*Source] // in the queue that state names
	state state
	watch watching
}

type state uint8

const (
	resting state = iota
	timed
	ready
)

// Source returns one that has the loop call fn, which must not block.
func (l *Loop) Source(fn func()) *Source {
	s := &Source{loop: l, fn: fn}
	s.entry.Value = s
	return s
}

// SetDeadline ranks the source among those that are due, from when it is next woken.
func (s *Source) SetDeadline(t time.Time) { s.deadline.Store(int64(t.Sub(s.loop.epoch))) }

// Wake has the function called soon.
func (s *Source) Wake() {
	s.loop.mu.Lock()
	s.readyLocked()
	s.loop.unlockAndWake()
}

func (s *Source) readyLocked() {
	if s.state == ready {
		return
	}
	s.stopTimerLocked()
	s.state, s.entry.Deadline = ready, s.loop.epoch.Add(time.Duration(s.deadline.Load()))
	s.loop.ready.Push(&s.entry)
}

// WakeAt has the function called at t, unless it is to be called sooner.
func (s *Source) WakeAt(t time.Time) {
	l := s.loop
	l.mu.Lock()
	if s.state == ready || s.state == timed && !t.Before(s.entry.Deadline) {
		l.mu.Unlock()
		return
	}
	s.stopTimerLocked()
	s.state, s.entry.Deadline = timed, t
	l.timers.Push(&s.entry)
	if l.alarm.IsZero() || t.Before(l.alarm) {
		l.unlockAndWake()
	} else {
		l.mu.Unlock()
	}
}

func (s *Source) stopTimerLocked() {
	if s.state == timed {
		s.loop.timers.Remove(&s.entry)
		s.state = resting
	}
}

// Forget ends the timer, and the wait for a descriptor.
func (s *Source) Forget() {
	s.loop.mu.Lock()
	defer s.loop.mu.Unlock()
	s.stopTimerLocked()
	s.loop.watched.remove(s)
	s.fired.Store(false)
}
