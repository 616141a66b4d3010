package transfer

import (
	"errors"
	"time"
)

// A Witness is a task that knows when the other side has kept it waiting. Only on its
// word is a late period put down to a peer or a device.
type Witness interface {
	// Stalled is how much of the time since the given instant the task has waited for a
	// peer that had no input or no room, or for a device that was slower than its profile.
	// A wait that still goes on counts. It may be called on any goroutine, and never blocks.
	Stalled(since time.Time) time.Duration
}

// An Idler is a task that knows when its resource has had time to spare.
type Idler interface {
	// IdleSince reports whether the resource has been without reserved work at some
	// instant since t. It never blocks.
	IdleSince(t time.Time) bool
}

// ErrInDoubt is wrapped, beside sched.ErrCanceled, in the error of a write that was given
// up on during a call of its writer. That call may yet deliver bytes beyond the result's N.
var ErrInDoubt = errors.New("a call of the writer has not returned")
