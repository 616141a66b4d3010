// Package transfer holds what reads and writes have in common beyond
// [sched.Task], whichever scheduler serves them: the optional interfaces, and
// the [Backlog] that spreads uneven writes over several periods.
package transfer

import "time"

// A Watcher is a read that can tell when input has arrived.
type Watcher interface {
	// Watch has ready called once, when a request would find input, the end of
	// input or an error. It is called on any goroutine, possibly before Watch
	// returns, with no lock held, and must not block. Watch is for a task with no
	// request outstanding. Start and Watch(nil) withdraw it.
	Watch(ready func())
}

// A CPUCoster is a task whose requests take CPU time beside their Cost.
type CPUCoster interface {
	// CPUCost is the CPU time of one request, on all the threads that serve it.
	CPUCost() time.Duration
}

// A ReadAheader is a read that may take bytes from its source before a request asks for them.
type ReadAheader interface {
	// Unread is how many such bytes were left when the task was closed.
	Unread() int
}

// A Rescheduler is a task whose outstanding request can be made urgent.
type Rescheduler interface {
	// Reschedule gives that request, if there is one, another deadline and a reservation.
	Reschedule(deadline time.Time)
}

// A Blocker is a task that may hold its resource for longer than the resource's
// least delay.
type Blocker interface {
	// Blocking is that time, or zero.
	Blocking() time.Duration
}
