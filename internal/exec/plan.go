package exec

import (
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/internal/stats"
)

// A Plan is what admission decided for a graph. It must not change once an executor
// has it.
type Plan struct {
	State    State
	Period   time.Duration
	Deadline time.Duration
	Phase    time.Duration
	Grid     *Grid    // nil: the graph may be released at any phase
	Clock    Clock    // fires the graph's timers
	Windows  []Window // by task
}

// A State is where a graph stands with admission.
type State uint8

// The states.
const (
	Reserved State = iota
	Probation
	Demoted
	Arriving // it has a reservation, which it may not draw on yet
)

// A Window is a task's part of a plan.
type Window struct {
	Start, End time.Duration // from the release
	Cost       time.Duration
	Resource   *stats.Resource // where its runs are counted
	Place      func()          // moves the task there, between periods; nil if it stays where it is
	OnClock    bool            // it is a function on the core that is the plan's clock
	Unreserved bool
}

// A Timer calls its Value, which does not block, at its Deadline.
type Timer = edf.Entry[func()]

// A Clock fires timers, never from inside Arm and with no lock held.
type Clock interface {
	Arm(t *Timer, at time.Time)
	// Disarm reports whether it kept the timer from firing.
	Disarm(t *Timer) bool
}

// An alarm is a timer that remembers its clock, since the next plan may bring another.
type alarm struct {
	timer Timer
	clock Clock
}

func (a *alarm) arm(c Clock, at time.Time) {
	a.clock = c
	c.Arm(&a.timer, at)
}

func (a *alarm) disarm() bool { return a.clock != nil && a.clock.Disarm(&a.timer) }

// A Grid is the epoch that staggered graphs of one period count their phases from.
// The first of them to run sets it, and so starts at once. The zero Grid is empty.
type Grid struct {
	epoch  atomic.Pointer[time.Time]
	graphs atomic.Int32
}

// Join counts one more graph on the grid.
func (g *Grid) Join() { g.graphs.Add(1) }

// Leave counts one fewer, and reports whether it was the last.
func (g *Grid) Leave() (empty bool) { return g.graphs.Add(-1) == 0 }

// bestEffort reports whether the plan draws on no reservation.
func (p *Plan) bestEffort() bool { return p.State == Demoted || p.State == Arriving }

// staggered reports whether other graphs count on this one's keeping to its windows.
// Otherwise its rates are its own for the whole period.
func (p *Plan) staggered() bool { return p.Grid != nil && p.Grid.graphs.Load() > 1 }

// releaseWindow is how long a release may wait behind more urgent work. It is 0 if that would keep
// another resource, or a jitter window, waiting too.
func (p *Plan) releaseWindow(e *Executor) time.Duration {
	window := p.Deadline
	for id := range p.Windows {
		switch w := &p.Windows[id]; {
		case e.jobs[id].parents > 0 || p.bestEffort():
		case !w.OnClock || e.tasks[id].Jitter > 0:
			return 0
		default:
			window = min(window, w.End)
		}
	}
	return window
}

// releaseFrom returns the plan's first release that is not before t.
func (p *Plan) releaseFrom(t time.Time) time.Time {
	if p.Grid == nil {
		return t
	}
	if p.Grid.epoch.Load() == nil {
		epoch := t.Add(-p.Phase)
		p.Grid.epoch.CompareAndSwap(nil, &epoch)
	}
	wait := (p.Grid.epoch.Load().Sub(t) + p.Phase) % p.Period
	if wait < 0 {
		wait += p.Period
	}
	return t.Add(wait)
}
