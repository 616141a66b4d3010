package edf

import (
	"slices"
	"time"
)

// A Sleeper is a free thread of a core.
type Sleeper[T any] struct {
	Value  T
	awake  bool      // it will look at the core before it sleeps again
	called bool      // it is to be woken, by a thread that may be preempted before it does so
	until  time.Time // otherwise, when it wakes by itself; zero: never
}

// Expected reports whether the thread will look at the core without being woken.
func (s *Sleeper[T]) Expected() bool { return s.awake || s.called || !s.until.IsZero() }

func (s *Sleeper[T]) awakeBy(t time.Time) bool {
	return s.awake || !s.until.IsZero() && !s.until.After(t)
}

// An IdleList is the free threads of a core. It sees that one of them is awake whenever the core
// needs that.
//
// A thread's own timeout is the cheapest timer that the kernel has, and the only one that does
// not wait for a kernel thread under PREEMPT_RT. But only that thread can set it. So two threads
// leapfrog: one sleeps until the next release, and the other until the release after that. When
// the first wakes and begins a job, the next release is already provided for.
type IdleList[T any] struct {
	free []*Sleeper[T] // the latest last
}

// Free lists the threads. It is valid until the next change.
func (b *IdleList[T]) Free() []*Sleeper[T] { return b.free }

// Join adds a thread, which is awake.
func (b *IdleList[T]) Join(s *Sleeper[T]) {
	s.awake, b.free = true, append(b.free, s)
}

// Leave removes a thread.
func (b *IdleList[T]) Leave(s *Sleeper[T]) {
	if i := slices.Index(b.free, s); i >= 0 {
		b.free = slices.Delete(b.free, i, i+1)
	}
}

// Woke records that s is awake.
func (s *Sleeper[T]) Woke() { s.awake, s.called = true, false }

// Cover returns a thread that has to be woken for one to be awake by need, or nil. A zero need
// is none. It returns the same one until that has woken.
func (b *IdleList[T]) Cover(need time.Time) *Sleeper[T] {
	if need.IsZero() {
		return nil
	}
	var best *Sleeper[T] // whose timeout will be missed least
	for _, s := range b.free {
		switch {
		case s.awakeBy(need):
			return nil
		case best != nil && best.called:
		case best == nil || s.called || s.until.IsZero() || !best.until.IsZero() && s.until.After(best.until):
			best = s
		}
	}
	if best != nil {
		best.called = true
	}
	return best
}

// Sleep returns until when s is to sleep; the zero time is for ever. The core needs a thread by
// need, and after any instant, again by what next returns for it.
func (b *IdleList[T]) Sleep(s *Sleeper[T], need time.Time, next func(after time.Time) time.Time) time.Time {
	s.awake, s.until = false, time.Time{}
	var first, second time.Time
	for _, o := range b.free {
		if o.awake || o.called {
			continue // it may be held up, and will see what s has chosen
		}
		if sooner := Sooner(first, o.until); !sooner.Equal(first) {
			first, second = sooner, first
		} else {
			second = Sooner(second, o.until)
		}
	}
	switch {
	case need.IsZero():
	case first.IsZero() || first.After(need):
		s.until = need
	default:
		if then := next(first); second.IsZero() || second.After(then) {
			s.until = then
		}
	}
	return s.until
}
