package sim

import (
	"slices"
	"time"

	"github.com/goirs/go-irs/internal/platform"
)

// A thread is the [platform.Control] of a simulated thread. Machine.mu guards what changes.
type thread struct {
	m       *Machine
	resume  chan struct{}
	spawned bool // by the library
	foreign bool // it is another process's
	levels  int
	refused error

	state    state
	priority int   // as under SCHED_FIFO; 0 for a normal thread
	cpus     []int // nil: any that its process may use
	cpu      int   // where it last ran
	arrival  int64 // orders threads of one priority
	until    time.Time
	label    string
	work     time.Duration // that it must do before its Go code goes on
	turn     time.Duration // that it has done since it last went to the back
	used     time.Duration
	sleeps   int64         // calls of Machine.Block
	waiting  time.Duration // for a CPU, so far
	waited   time.Duration // in the waits that are over

	lease   time.Duration // the value of used at which the watchdog demotes it; 0: never
	demoted bool
}

type state uint8

const (
	inGo     state = iota // it runs Go code, or waits for something of Go's
	runnable              // it has or wants a CPU
	sleeping
)

func (m *Machine) newThread(priority int, cpus []int) *thread {
	t := &thread{m: m, resume: make(chan struct{}, 1), priority: priority, cpus: cpus}
	m.change(func() { m.threads = append(m.threads, t) })
	return t
}

// Spawn starts a simulated thread.
func (m *Machine) Spawn(self *platform.Thread, cfg platform.Config, fn, exited func()) {
	t := m.newThread(0, slices.Clone(cfg.CPUs))
	m.change(func() {
		t.spawned = true
		switch {
		case cfg.Class == platform.Ordinary:
		case m.cfg.Unprivileged:
			t.refused = m.RealTime()
		case cfg.Class == platform.Worker:
			t.levels, t.priority = platform.MaxLevels, platform.MaxLevels
		default:
			t.levels, t.priority = platform.MaxLevels, platform.MaxLevels+1
		}
		t.queueLocked()
	})
	platform.GoAs(self, t, func() {
		defer t.exit()
		<-t.resume
		fn()
	}, exited)
}

func (t *thread) exit() {
	t.m.change(func() { t.m.threads = slices.DeleteFunc(t.m.threads, func(o *thread) bool { return o == t }) })
}

// enter is a call of the kernel. It returns when the thread has a CPU and no work left.
func (t *thread) enter(call func()) {
	t.m.change(call)
	<-t.resume
}

func (t *thread) compute(label string, d time.Duration) {
	t.enter(func() {
		if t.m.running[t.cpu] != t { // it was waiting in Go
			t.queueLocked()
		}
		t.state, t.label, t.work = runnable, label, max(0, d)
	})
}

// queueLocked puts the thread behind the others of its priority.
func (t *thread) queueLocked() {
	t.m.arrivals++
	t.state, t.arrival, t.turn = runnable, t.m.arrivals, 0
}

func (t *thread) wakeLocked() {
	t.queueLocked()
	t.label, t.until = "", time.Time{}
	if !t.foreign {
		t.work = t.m.cfg.WakeCost
		t.m.wakeUps++
	}
}

// rank is the priority that the thread has now.
func (t *thread) rank() int {
	if t.demoted {
		return 0
	}
	return t.priority
}

func (t *thread) CPUTime() time.Duration { return read(t.m, func() time.Duration { return t.used }) }
func (t *thread) Waited() time.Duration  { return read(t.m, func() time.Duration { return t.waited }) }
func (t *thread) Asleep() bool           { return read(t.m, func() bool { return t.state != runnable }) }
func (t *thread) Sleeps() int64          { return read(t.m, func() int64 { return t.sleeps }) }
func (t *thread) Demoted() bool          { return read(t.m, func() bool { return t.demoted }) }
func (t *thread) Levels() int            { return t.levels }
func (t *thread) Refused() error         { return t.refused }
func (*thread) Lower(int)                {}
func (*thread) Rest()                    {}

func (t *thread) SpinUntil(until time.Time) {
	if d := time.Until(until); d > 0 {
		t.compute("", d)
	}
}

// SetLevel follows sched(7): a thread that is raised goes last among its new equals, and one that
// is lowered first.
func (t *thread) SetLevel(level int) {
	if t.levels == 0 {
		return
	}
	t.m.change(func() {
		t.m.arrivals++
		switch {
		case 1+level > t.priority:
			t.arrival = t.m.arrivals
		case 1+level < t.priority:
			t.arrival = -t.m.arrivals
		}
		t.priority = 1 + level
	})
}

func (t *thread) Pin(cpus []int) (ok bool) {
	t.m.change(func() {
		if ok = len(cpus) == 0; slices.ContainsFunc(cpus, t.m.allowsLocked) {
			t.cpus, ok = slices.Clone(cpus), true
		}
	})
	return ok
}

func (t *thread) Lease(_ time.Time, length time.Duration) time.Duration {
	return read(t.m, func() time.Duration {
		t.lease, t.demoted = t.used+length, false
		return t.used
	})
}

// A parker is the futex of one event.
type parker struct {
	m      *Machine
	waiter *thread
	token  bool
}

// NewParker returns a simulated futex.
func (m *Machine) NewParker() platform.Parker { return &parker{m: m} }

func (p *parker) Park(until time.Time) {
	p.m.onThread(func(t *thread) {
		t.enter(func() {
			switch {
			case p.token:
				t.state = runnable
			case until.IsZero():
				t.state, p.waiter = sleeping, t
			default:
				t.state, p.waiter, t.until = sleeping, t, until.Add(p.m.latency)
			}
		})
	})
	p.m.mu.Lock()
	p.waiter, p.token = nil, false
	p.m.mu.Unlock()
}

func (p *parker) Unpark() {
	p.m.change(func() {
		if p.token = true; p.waiter != nil && p.waiter.state == sleeping {
			p.waiter.wakeLocked()
		}
	})
}
