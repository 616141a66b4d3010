package exec

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/platform"
)

// MaxTimed is how many calls of [Executor.TriggerAt] can wait for their time.
const MaxTimed = 4096

// A Condition holds while each of its rings has a value.
type Condition []*Ring

func (c Condition) holds() bool {
	for _, r := range c {
		if !r.Ready() {
			return false
		}
	}
	return true
}

// triggers releases a graph on demand, at most once per period.
//
// Demand comes from any goroutine, which may have a low priority. If that posted a
// message it might have to handle others, and be preempted while it does. So it only
// sets a flag and arms the bell, a timer that is due at once: the graph's own clock
// then posts the message.
type triggers struct {
	exec       *Executor
	conditions []Condition
	reads      []*Job // whose input releases the graph

	requested atomic.Bool // by Trigger
	merged    atomic.Int64
	listening atomic.Bool // new demand would bring the next release forward
	ringing   atomic.Bool // the bell is armed, or its message is on its way
	bell      Timer

	mu    platform.Mutex
	timed []time.Time  // from TriggerAt, the latest first
	count atomic.Int32 // len(timed)

	// The executor's.
	since time.Time // when it last looked for demand
	idle  bool      // nothing but a backlog asked for the last release
}

func newTriggers(e *Executor, conditions []Condition) *triggers {
	s := &triggers{exec: e, conditions: conditions, timed: make([]time.Time, 0, 4)}
	s.bell.Value = func() { e.postRelease(msgTrigger) }
	for id := range e.tasks {
		if j := &e.jobs[id]; e.tasks[id].Kind == Read && j.parents == 0 && !e.tasks[id].Poll {
			j.triggers, s.reads = true, append(s.reads, j)
		}
	}
	return s
}

// Trigger asks for a release as soon as one is allowed. It does nothing unless the graph
// is triggered.
func (e *Executor) Trigger() {
	if s := e.triggers; s != nil {
		if s.requested.Swap(true) {
			s.merged.Add(1)
		} else {
			s.ring()
		}
	}
}

// TriggerAt asks for a release at t, or as soon after it as one is allowed.
func (e *Executor) TriggerAt(t time.Time) {
	const farthest = 100 * 365 * 24 * time.Hour
	s, now := e.triggers, e.now()
	wait := t.Sub(now)
	if s == nil || wait <= 0 {
		e.Trigger()
		return
	}
	t = now.Add(min(wait, farthest)) // now has a monotonic reading, which t may lack
	s.mu.Lock()
	i, _ := slices.BinarySearchFunc(s.timed, t, func(a, b time.Time) int { return b.Compare(a) })
	first := i == len(s.timed)
	if s.timed = slices.Insert(s.timed, i, t); len(s.timed) > MaxTimed {
		s.timed = slices.Delete(s.timed, 0, 1)
		s.merged.Add(1)
	}
	s.count.Store(int32(len(s.timed)))
	s.mu.Unlock()
	if first {
		s.ring()
	}
}

// Merged counts the triggers that got no release of their own.
func (e *Executor) Merged() int64 {
	if e.triggers == nil {
		return 0
	}
	return e.triggers.merged.Load()
}

// ring has the executor look for demand, if it is waiting for some.
func (s *triggers) ring() {
	e := s.exec
	if !s.listening.Load() || e.virtual && !platform.Virtual() { // a bubble's clock is not to be touched from outside
		return
	}
	if !s.ringing.Swap(true) {
		e.latest.Load().Clock.Arm(&s.bell, e.now())
	}
}

// onPut is called when one of the conditions' rings has been given a value.
func (s *triggers) onPut() {
	if s.listening.Load() && slices.ContainsFunc(s.conditions, Condition.holds) {
		s.ring()
	}
}

// answer returns the instant of the demand that rang the bell.
func (s *triggers) answer() time.Time {
	at := later(s.bell.Deadline, s.since)
	s.ringing.Store(false)
	return at
}

// ready reports whether a queue or a read has something for the graph.
func (s *triggers) ready() bool {
	return slices.ContainsFunc(s.conditions, Condition.holds) || slices.ContainsFunc(s.reads, (*Job).hasInput)
}

func (s *triggers) next(p *Plan, now time.Time) (time.Time, int64) {
	s.since = now
	earliest := later(s.exec.release.Add(p.Period), now)
	for _, j := range s.reads {
		j.watch()
	}
	s.listening.Store(true) // first, so that demand is either seen here or rings
	at := earliest
	if !s.requested.Load() && !s.ready() && !s.exec.backlogged() {
		if at = s.firstTimed(); at.IsZero() || at.After(earliest) {
			return at, 0
		}
	}
	s.listening.Store(false)
	return later(at, earliest), 0
}

func (s *triggers) take(p *Plan, at, now time.Time) (time.Time, bool) {
	s.listening.Store(false)
	if now.Sub(at) >= p.Period { // as after SIGSTOP; a triggered graph skips nothing
		at = now
	}
	asked := s.takeTimed(at)
	if s.requested.Swap(false) {
		asked++
	}
	if asked > 1 {
		s.merged.Add(int64(asked - 1))
	}
	s.idle = asked == 0 && !s.ready()
	return at, !s.idle || s.exec.backlogged()
}

func (s *triggers) firstTimed() (at time.Time) {
	if s.count.Load() > 0 {
		s.mu.Lock()
		at = s.timed[len(s.timed)-1]
		s.mu.Unlock()
	}
	return at
}

// takeTimed removes the times that are not after t, and counts them.
func (s *triggers) takeTimed(t time.Time) (n int) {
	if s.count.Load() == 0 {
		return 0
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for ; len(s.timed) > 0 && !s.timed[len(s.timed)-1].After(t); n++ {
		s.timed = s.timed[:len(s.timed)-1]
	}
	s.count.Store(int32(len(s.timed)))
	return n
}
