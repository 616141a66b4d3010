package platform

import (
	"sync/atomic"
	"time"
)

// A Platform runs threads, and says what the process may have of the machine. There are three:
// Linux, [Goroutines], and the simulator of package sim. Each keeps time by package time, whose
// clock is virtual in a testing/synctest bubble.
type Platform interface {
	// Spawn sets t.Control and has a new thread call fn, and then exited once it has gone.
	// It returns when the thread is set up.
	Spawn(t *Thread, cfg Config, fn, exited func())

	// NewParker returns what an [Event] waits on where it has no futex.
	NewParker() Parker

	// RealTime reports why the process cannot have real-time threads and how to grant them, or
	// nil if it can.
	RealTime() error

	// CPUClocks reports whether threads have them. Otherwise elapsed time stands in.
	CPUClocks() bool

	Host
	Runtime
}

// A Host is the part of a [Platform] that tells what the process is allowed.
type Host interface {
	// ReadLimits reads the limits now in force.
	ReadLimits() Limits

	// Stale reports whether the limits may have changed. It allocates nothing, so it can be polled.
	Stale(*Limits) bool

	// CanPin reports whether a thread can move to a CPU that the process was not started on.
	CanPin(cpu int) bool

	// ThreadRoom is how many more threads the library may cause.
	ThreadRoom(*Limits) int

	// CallRoom is how many more goroutines may block in system calls. Calls rises by one for
	// each that does so.
	CallRoom(*Limits) (room, calls int)

	// Stolen calls each for every CPU, with the time that a hypervisor has kept it from this
	// machine, and the total time, since boot.
	Stolen(m *StealMeter, each func(cpu int, stolen, total time.Duration))
}

// A Runtime is the part of a [Platform] that adapts Go's scheduler to real-time threads.
type Runtime interface {
	// Adapts says what threads with the given options do to the runtime.
	Adapts(Options) Adaptations

	// SysmonKeepAlive keeps the runtime's monitor at its slowest pace, until stop is called.
	SysmonKeepAlive(Options) (stop func())
}

// Adaptations are those that depend on more than the [Options].
type Adaptations struct {
	Loans      bool // normal threads are lent priority while a real-time one waits for them
	TimeSlices bool // threads count time slices in the runtime's private memory
}

// Current returns the platform of the calling goroutine.
func Current() Platform {
	if !Virtual() {
		return native
	}
	if p := simulated.Load(); p != nil {
		return *p
	}
	return bubble{}
}

var simulated atomic.Pointer[Platform]

// Simulate makes p the platform in every bubble, until undo is called.
func Simulate(p Platform) (undo func()) {
	simulated.Store(&p)
	return func() { simulated.Store(nil) }
}

// Virtual reports whether the caller is in a testing/synctest bubble, whose clock
// only moves while every goroutine waits on a channel or a Go timer.
func Virtual() bool {
	now := time.Now()
	return now == now.Round(0) //nolint:staticcheck // a bubble's times have no monotonic reading, which only == shows
}

// RealTime asks the current platform.
func RealTime() error { return Current().RealTime() }

// ReadLimits asks the current platform.
func ReadLimits() Limits { return Current().ReadLimits() }
