package irs

import (
	"fmt"

	"github.com/goirs/go-irs/internal/rt"
)

// A Guarantee says how strongly CPU deadlines are kept.
type Guarantee struct {
	// Preemptive is true if an earlier deadline preempts a running function, and
	// other processes cannot take the cores. Otherwise tasks still run in deadline
	// order, switching when one ends or yields, but other processes can delay them.
	Preemptive bool

	// Reason says why Preemptive is false, and how to make it true.
	Reason string

	// CPUs lists the cores that compute tasks run on.
	CPUs []int
}

// String describes the guarantee in a sentence.
func (g Guarantee) String() string {
	if g.Preemptive {
		return fmt.Sprintf("preemptive EDF under SCHED_FIFO on CPUs %v", g.CPUs)
	}
	return fmt.Sprintf("cooperative EDF on CPUs %v, which other processes can delay; %s", g.CPUs, g.Reason)
}

// Guarantee returns the guarantee in force. It weakens, with an [EventFellBack], if the
// process gives up its right to SCHED_FIFO.
func (s *Scheduler) Guarantee() Guarantee {
	g := Guarantee{Preemptive: true}
	if err := s.pool.Fallback(); err != nil {
		g = Guarantee{Reason: err.Error()}
	}
	for _, core := range s.pool.Cores() {
		g.CPUs = append(g.CPUs, core.CPU())
	}
	return g
}

func (s *Scheduler) meetsRequirement() error {
	if err := s.pool.Fallback(); err != nil && s.cfg.RequirePreemption {
		return fmt.Errorf("preemption is required: %w", err)
	}
	return nil
}

// checkGuarantee reports the loss of preemption, once.
func (s *Scheduler) checkGuarantee() {
	if err := s.pool.Fallback(); err != nil && !s.fellBack {
		s.fellBack = true
		s.events.send(Event{Kind: EventFellBack, Resource: "cpu", Err: err})
	}
}

// calmFrom is the number of releases a second from which [rt.Calm] is worth its cost.
const calmFrom = 50

// checkCalm starts or ends [rt.Calm], which needs a real-time thread and a P to spare.
func (s *Scheduler) checkCalm() {
	rate := 0.0
	if s.pool.Fallback() == nil && !s.cfg.Threads.KeepGOMAXPROCS {
		for i := 0; i < len(s.apps) && rate < calmFrom; i++ {
			rate += 1 / s.apps[i].demand.period.Seconds()
		}
	}
	switch {
	case rate >= calmFrom && s.uncalm == nil:
		s.uncalm = rt.Calm()
	case rate < calmFrom && s.uncalm != nil:
		s.uncalm()
		s.uncalm = nil
	}
}
