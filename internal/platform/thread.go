package platform

import "time"

// A Class says how the kernel schedules a thread.
type Class int

// The classes.
const (
	Ordinary Class = iota // SCHED_OTHER, called normal from here on
	Worker                // SCHED_FIFO, at the level set with [Thread.SetLevel]
	IO                    // SCHED_FIFO, above every worker; drives a disk or a link
)

// Normal is the level at which a [Worker] is a normal thread.
const Normal = -1

// Options are what the program allows a scheduler to do to the process. Package sched documents
// them, as Threads, which converts to this type.
type Options struct {
	Ordinary       bool
	KeepGOMAXPROCS bool
	KeepPriorities bool
	KeepTimeSlices bool
}

// Config describes a thread.
type Config struct {
	Name      string // shown by ps and top; 15 bytes at most
	Class     Class  // falls back to Ordinary where SCHED_FIFO is refused
	CPUs      []int  // where it may run; nil: wherever the process may
	Nice      int    // added to its nice value
	Patient   bool   // has no deadline, and may keep its P for long
	KeepProcs bool   // do not raise GOMAXPROCS for it
	Pooled    bool   // one of a core's workers, which all have the same Name

	Options // but for Ordinary, which Class says
}

func (c Config) wantsP() bool { return !c.KeepProcs && !c.KeepGOMAXPROCS }

// DefaultLease is the lease that [Thread.Renew] grants.
const DefaultLease = 2 * time.Millisecond

// Tolerated is the time after which work of the given cost counts as overrunning.
// The constant part covers a page fault or an interrupt.
func Tolerated(cost time.Duration) time.Duration { return cost + cost/20 + 100*time.Microsecond }

// MaxLevels is the most that [Control.Levels] can be.
const MaxLevels = 38

// A Thread runs one function, with settings that reach no other goroutine.
type Thread struct {
	// Tag is for the code that runs on the thread, which finds it through [Self].
	Tag any

	// Transfers adds up the time that the thread has spent moving bytes for requests
	// that it started. Admission charges that apart from the cost of scheduling.
	Transfers time.Duration

	// LockWait adds up its waits for a [Lock]. The code that runs on the thread may reset it.
	LockWait LockWait

	Control
	done chan struct{}
}

// A Control is a platform's side of a [Thread]. None of its methods blocks, and all but SpinUntil
// and Refused may be called with a [Mutex] held.
type Control interface {
	// CPUTime is the processor time that the thread has used.
	CPUTime() time.Duration

	// Asleep tells a thread that is blocked from one that waits for a CPU.
	Asleep() bool

	// Levels is how many levels a real-time [Worker] can take, and 0 for a normal thread.
	Levels() int

	// SetLevel moves a real-time Worker to [Normal], or to a level in [0, Levels). A higher
	// level preempts a lower. Workers start at the highest.
	SetLevel(level int)

	// Lower adds to the thread's nice value. Without privilege there is no way back.
	Lower(nice int)

	// Pin confines the thread to cpus, if there are any, and reports whether that is allowed.
	Pin(cpus []int) bool

	// Demoted reports whether the thread has outrun its lease.
	Demoted() bool

	// Refused says why the thread was denied a priority, at its start or since, or is nil.
	Refused() error

	// The rest are for the thread itself to call.

	// Lease is [Thread.Renew] for a given length of CPU time.
	Lease(now time.Time, length time.Duration) time.Duration

	// Rest is for a thread that will sleep, perhaps briefly, and then wants its exact CPU time.
	Rest()

	// SpinUntil keeps the processor until a time that is microseconds away.
	SpinUntil(time.Time)
}

// Start runs fn on a new thread of the current platform, and returns once the thread is set up.
// It blocks, so it is not for real-time threads to call.
func Start(cfg Config, fn func(*Thread)) *Thread { return start(Current(), cfg, fn) }

// Go runs fn on a Thread that is a plain goroutine, which needs no thread while it blocks.
func Go(fn func(*Thread)) *Thread { return start(Goroutines{}, Config{}, fn) }

func start(p Platform, cfg Config, fn func(*Thread)) *Thread {
	t := &Thread{done: make(chan struct{})}
	p.Spawn(t, cfg, func() { fn(t) }, func() { close(t.done) })
	return t
}

// Plain reports whether the thread is a plain goroutine.
func (t *Thread) Plain() bool {
	_, plain := t.Control.(*goroutine)
	return plain
}

// Current reports whether the caller runs on t.
func (t *Thread) Current() bool { return Self() == t }

// Paused keeps a time in which the thread did not run out of its CPUTime, where that is elapsed time.
func (t *Thread) Paused(d time.Duration) {
	if g, plain := t.Control.(*goroutine); plain {
		g.paused.Add(int64(d))
	}
}

// Renew grants the calling thread another [DefaultLease] of CPU time, and gives back its priority
// if the watchdog took it. A real-time thread calls it in each turn of its loop. It returns
// the thread's CPUTime, which may count a brief interruption too.
func (t *Thread) Renew() time.Duration { return t.Lease(time.Now(), DefaultLease) }

// Wait returns when the thread has ended.
func (t *Thread) Wait() { <-t.done }
