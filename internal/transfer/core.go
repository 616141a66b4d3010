package transfer

import (
	"time"

	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/internal/platform"
)

// A Clock fires timers, never from inside Arm and with no lock held.
type Clock interface {
	Arm(t *edf.Entry[func()], at time.Time)

	// Disarm reports whether it kept the timer from firing.
	Disarm(t *edf.Entry[func()]) bool
}

// A Core is the processor that a graph's transfers are charged to.
type Core interface {
	// Attach keeps a thread on the core, wherever that moves, until detach is called.
	Attach(*platform.Thread) (detach func())
}

// A Ranker is a [Core] on which a timer with a Window takes its turn among the functions.
type Ranker interface {
	Clock

	// Wanted reports whether a reserved function or a release is waiting for the core, as it
	// would be for an attached thread of a higher priority.
	Wanted(now time.Time) bool
}

// A Placed is a task whose threads can run where its CPU time is charged.
type Placed interface {
	// Place has the task's threads run on core. It may block, to start one.
	Place(core Core)
}
