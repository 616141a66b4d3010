package exec

import (
	"slices"
	"sort"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/platform"
)

// MaxTimed is how many calls of [Executor.TriggerAt] can wait for their time.
const MaxTimed = 4096

// A Condition holds while each of its rings has a value.
type Condition []*Ring

// demand dates the values that make the condition hold, or returns noStamp.
func (c Condition) demand() stamp {
	all := stamp{at: -never, origin: never}
	for _, r := range c {
		s := r.peek()
		if s == noStamp {
			return s
		}
		all = stamp{max(all.at, s.at), min(all.origin, s.origin)}
	}
	return all
}

func (c Condition) holds() bool { return c.demand() != noStamp }

// triggers releases a graph on demand. Each release takes a slot of the cadence, and may come up
// to burst periods before that begins.
type triggers struct {
	exec       *Executor
	burst      int
	conditions []Condition
	reads      []*Job // whose input releases the graph

	merged    atomic.Int64
	listening atomic.Bool // new demand would bring the next release forward

	mu    platform.Mutex
	calls []stamp // of Trigger and TriggerAt that wait for a release, the latest first

	// The executor's, about the last release.
	idle   bool          // nothing but a backlog asked for it
	origin instant       // of what did
	lag    time.Duration // how long the graph's rate held that back
	lead   time.Duration // how far it was ahead of that rate
}

func newTriggers(e *Executor, conditions []Condition, burst int) *triggers {
	s := &triggers{exec: e, burst: burst, conditions: conditions, calls: make([]stamp, 0, burst+4)}
	for id := range e.tasks {
		if j := &e.jobs[id]; e.tasks[id].Kind == Read && j.parents == 0 && !e.tasks[id].Poll {
			j.triggers, s.reads = true, append(s.reads, j)
		}
	}
	return s
}

// Trigger asks for a release as soon as one is allowed. It does nothing unless the graph
// is triggered.
func (e *Executor) Trigger() { e.TriggerAt(time.Time{}) }

// TriggerAt asks for a release at t, or as soon after it as one is allowed.
func (e *Executor) TriggerAt(t time.Time) {
	const farthest = 100 * 365 * 24 * time.Hour
	s := e.triggers
	if s == nil {
		return
	}
	now := e.now()
	wait := min(max(0, t.Sub(now)), farthest)
	from := callingJob()
	if wait > 0 { // the wait is the program's wish, and no part of the data's age
		from = nil
	}
	if first := s.add(newStamp(from, instantOf(now)+instant(wait)), wait == 0); first {
		s.wake()
	}
}

// add notes a call, and reports whether it is the first that waits. A call for now merges if
// as many are due already as can be released at once.
func (s *triggers) add(call stamp, forNow bool) (first bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := s.firstDueLocked(call.at)
	before := len(s.calls) - i
	if forNow && before > s.burst {
		s.merged.Add(1)
		return false
	}
	s.calls = slices.Insert(s.calls, i, call)
	if len(s.calls) > MaxTimed {
		s.calls = slices.Delete(s.calls, 0, 1)
		s.merged.Add(1)
	}
	return before == 0
}

// firstDueLocked returns the index from which the calls are due by t.
func (s *triggers) firstDueLocked(t instant) int {
	return sort.Search(len(s.calls), func(i int) bool { return s.calls[i].at <= t })
}

// Merged counts the triggers that got no release of their own.
func (e *Executor) Merged() int64 {
	if e.triggers == nil {
		return 0
	}
	return e.triggers.merged.Load()
}

// wake has the executor look for demand, if it is waiting for some.
func (s *triggers) wake() {
	if s.listening.Load() && s.exec.host.Reachable() {
		s.exec.ask(askLook)
	}
}

// onPut is called when one of the conditions' rings has been given a value.
func (s *triggers) onPut() {
	if s.listening.Load() && slices.ContainsFunc(s.conditions, Condition.holds) {
		s.wake()
	}
}

// input dates what the queues and reads have for the graph. A file's dates from now.
func (s *triggers) input(now instant) stamp {
	demand := noStamp
	for _, c := range s.conditions {
		demand = demand.either(c.demand())
	}
	for _, j := range s.reads {
		at := j.inputSince(now)
		demand = demand.either(stamp{at, at})
	}
	return demand
}

// allowed is the first instant at which the period that takes the given slot may be released.
func (s *triggers) allowed(p *Plan, slot time.Time) time.Time {
	const farthest = 200 * 365 * 24 * time.Hour // keeps the product within a Duration
	return slot.Add(-min(time.Duration(s.burst), farthest/p.Period) * p.Period)
}

func (s *triggers) next(p *Plan, now time.Time) (time.Time, int64) {
	e := s.exec
	for _, j := range s.reads {
		j.watch()
	}
	s.listening.Store(true) // first, so that demand is either seen here or wakes the executor
	demand := s.firstCall()
	if input := s.input(instantOf(now)); input != noStamp {
		demand = min(demand, input.at, instantOf(now))
	}
	if e.backlogged() { // which keeps the graph's rate, and so leaves the burst to new data
		demand = min(demand, instantOf(later(e.nextSlot(p), now)))
	}
	if demand == never {
		return time.Time{}, 0
	}
	earliest := later(s.allowed(p, e.nextSlot(p)), later(e.release, e.notBefore))
	at := later(timeOf(demand, now), earliest)
	s.listening.Store(at.After(later(earliest, now)))
	return at, 0
}

func (s *triggers) take(p *Plan, at, now time.Time) bool {
	e := s.exec
	s.listening.Store(false)
	from, free := rankedFrom(p, at, now, at.Before(e.free)), e.nextSlot(p)
	spent := s.allowed(p, later(from, free).Add(p.Period)).After(from)
	demand := s.input(instantOf(at)).either(s.takeCalls(instantOf(from), spent))
	s.idle, s.origin = demand == noStamp, demand.origin
	s.lag, s.lead = 0, later(at, free).Sub(at)
	if !s.idle {
		s.lag = max(0, time.Duration(instantOf(at)-max(demand.at, instantOf(e.notBefore))))
	}
	return !s.idle || e.backlogged() && s.lead == 0
}

func (s *triggers) firstCall() instant {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.calls) == 0 {
		return never
	}
	return s.calls[len(s.calls)-1].at
}

// takeCalls removes the first call that is due by t, or all of them, and dates them.
func (s *triggers) takeCalls(t instant, all bool) stamp {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := s.firstDueLocked(t)
	if !all {
		i = max(i, len(s.calls)-1)
	}
	demand := noStamp
	for _, call := range s.calls[i:] {
		demand = demand.either(call)
	}
	s.merged.Add(int64(max(0, len(s.calls)-i-1)))
	s.calls = s.calls[:i]
	return demand
}
