package irs

import (
	"errors"
	"fmt"

	"github.com/goirs/go-irs/internal/admit"
	"github.com/goirs/go-irs/internal/cpu"
	"github.com/goirs/go-irs/internal/platform"
)

// A Guarantee says how strongly CPU deadlines are kept.
type Guarantee struct {
	// Preemptive is true if an earlier deadline preempts a running function, and
	// other processes cannot take the cores. Otherwise tasks still run in deadline
	// order, switching when one ends or yields, but other processes can delay them.
	Preemptive bool

	// Reason says why Preemptive is false, and how to make it true.
	Reason string

	// CPUs lists the cores that compute tasks may run on. Unless [Config.CPUs] names them, they
	// change with the process's cpuset, and to avoid other real-time work.
	CPUs []int

	// Defeated is empty unless something keeps admitted graphs from meeting their deadlines just
	// now: more busy goroutines than GOMAXPROCS, a limit on threads, or other real-time work on a
	// core that has nowhere to move. It then says how, and what to do about it.
	Defeated string

	// KeepsPriorities is true if the program's threads are not lent priority when a task waits for
	// them in Go's runtime. Then a garbage collection on a busy machine causes misses. That is so
	// without Preemptive, under an RLIMIT_RTTIME, and with Threads.KeepPriorities.
	KeepsPriorities bool

	// KeepsTimeSlices is false if the library writes to a private counter of Go's runtime, so
	// that its threads are not taken for endless loops. It does not on a release of Go that it
	// has not been tested with, or with Threads.KeepTimeSlices. Short periods then miss more often.
	KeepsTimeSlices bool
}

// String describes the guarantee in a sentence.
func (g Guarantee) String() string {
	text := fmt.Sprintf("preemptive EDF under SCHED_FIFO on CPUs %v", g.CPUs)
	if !g.Preemptive {
		text = fmt.Sprintf("cooperative EDF on CPUs %v, which other processes can delay; %s", g.CPUs, g.Reason)
	}
	if g.Preemptive && g.KeepsPriorities {
		text += "; no priority is lent to Go's runtime"
	}
	if g.Preemptive && g.KeepsTimeSlices {
		text += "; Go's time slices are left alone"
	}
	if g.Defeated != "" {
		text += "; it does not hold now, because " + g.Defeated
	}
	return text
}

// Guarantee returns the guarantee in force. If the process loses its permission to use
// SCHED_FIFO, there is an [EventFellBack] and every graph is admitted anew under the
// cooperative rules; those that no longer fit are demoted. [EventDefeated] and
// [EventRestored] report changes of [Guarantee.Defeated].
func (s *Scheduler) Guarantee() Guarantee {
	if s == nil || s.pool == nil {
		return Guarantee{Reason: "the scheduler is nil or zero: make one with New"}
	}
	g := Guarantee{Preemptive: true}
	if err := s.pool.Fallback(); err != nil {
		g = Guarantee{Reason: err.Error()}
	}
	adapts := s.pool.Adaptations()
	g.KeepsPriorities, g.KeepsTimeSlices = !g.Preemptive || !adapts.Loans, !adapts.TimeSlices
	for _, core := range s.pool.Cores() {
		if core.Capacity() > 0 {
			g.CPUs = append(g.CPUs, core.CPU())
		}
	}
	if err := s.guarantor.defeat(); err != nil {
		g.Defeated = err.Error()
	}
	return g
}

var errNoIdleP = errors.New("the program's busy goroutines take all of GOMAXPROCS, so that tasks wait behind them: " +
	"wrap HTTP handlers in irshttp.Gate, and put other heavy work behind Scheduler.Enter or in Scheduler.Background")

var errThreadLimited = errors.New("a core has too few threads to keep tasks in deadline order, since the library stays within half of " +
	"RLIMIT_NPROC and of the cgroup's pids.max: raise those limits")

// A guarantor watches what the guarantee depends on, and reports changes.
type guarantor struct {
	pool      *cpu.Pool
	admission *admit.Controller
	events    *events
	virtual   bool // the real process has no part in what happens in a synctest bubble
	required  bool // see Config.RequirePreemption

	// Under Scheduler.mu: what has been reported.
	fellBack bool
	defeated string
}

// check returns an error if preemption is required and missing.
func (g *guarantor) check() error {
	if err := g.pool.Fallback(); err != nil && g.required {
		return fmt.Errorf("%w: %w", ErrNoPreemption, err)
	}
	return nil
}

func (g *guarantor) defeat() error {
	if !g.virtual && platform.NoIdleP() {
		return errNoIdleP
	}
	if !g.virtual && g.pool.ThreadLimited() {
		return errThreadLimited
	}
	if core := g.admission.Shared(); core != "" {
		return fmt.Errorf("another scheduler of this process also runs graphs on %s, and the two do not order their tasks by each other's deadlines: "+
			"use one scheduler, or give each its own Config.CPUs", core)
	}
	return g.pool.Contended()
}

// updateLocked sends events for what has changed.
func (g *guarantor) updateLocked() {
	switch err := g.defeat(); {
	case err != nil && err.Error() != g.defeated:
		g.defeated = err.Error()
		g.events.send(Event{Kind: EventDefeated, Resource: "cpu", Err: err})
	case err == nil && g.defeated != "":
		g.defeated = ""
		g.events.send(Event{Kind: EventRestored, Resource: "cpu"})
	}
	if err := g.pool.Fallback(); err != nil && !g.fellBack {
		g.fellBack = true
		g.events.send(Event{Kind: EventFellBack, Resource: "cpu", Err: err})
	}
}
