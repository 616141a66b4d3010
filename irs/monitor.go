package irs

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/goirs/go-irs/internal/exec"
)

const (
	monitorEvery = 250 * time.Millisecond
	// maxRefusals bounds the vain attempts to promote demoted graphs in one round.
	maxRefusals = 16
	// rounding is how far reserved may exceed capacity before it counts.
	rounding = 1e-9
)

// conduct is what the monitor holds against a graph.
type conduct struct {
	stuck   bool // a function has far outrun its cost and still not returned
	waiting bool // demoted, and to be promoted when there is room

	former *demand // of a graph that was demoted for its measured costs, from before that
}

// monitor is the paper's usage monitor (section 3.5), less what [Scheduler.review]
// does as periods end. It looks for the changes that no period announces.
func (s *Scheduler) monitor() {
	defer close(s.monitored)
	ticker := time.NewTicker(monitorEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			s.inspect()
		case <-s.aborting:
			return
		}
	}
}

func (s *Scheduler) inspect() {
	s.pool.Refresh()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.checkGuarantee()
	s.checkCalm()
	s.refresh()
	for _, a := range s.apps {
		if !isClosed(a.closing) {
			s.checkFiles(a)
			s.checkStuck(a)
			a.noteOverdue(time.Now())
		}
	}
	for _, r := range s.resources {
		r.sample(time.Now())
		s.reclaim(r)
	}
	if s.roomier || s.retryAfter > 0 {
		s.readmit()
	}
}

// checkFiles reports each file that has fallen back to buffered I/O.
func (s *Scheduler) checkFiles(a *App) {
	for i := range a.tasks {
		if e := &a.tasks[i]; e.file != nil && !e.fellBack {
			if err := e.file.Fallback(); err != nil {
				e.fellBack = true
				s.events.send(Event{Kind: EventFellBack, Graph: a.name, Task: e.name, Resource: e.op.Resource().Name(), Err: err})
			}
		}
	}
}

// checkStuck finds an endless loop, whose period never ends to be counted: a function
// that has used as many whole periods of CPU time as a graph has strikes.
func (s *Scheduler) checkStuck(a *App) {
	p, was := a.exec.Progress().Plan, a.conduct.stuck
	a.conduct.stuck = false
	for i := 0; p != nil && i < len(a.tasks); i++ {
		t, w := &a.tasks[i], &p.Windows[i]
		if t.fn == nil {
			continue
		}
		used := t.fn.Using()
		if used <= time.Duration(s.cfg.Monitor.Strikes)*p.Period {
			continue
		}
		if a.conduct.stuck = true; was {
			return
		}
		s.events.send(Event{Kind: EventOverran, Graph: a.name, Task: t.name, Resource: w.Resource.Name, Ran: used, Cost: w.Cost})
		why := fmt.Errorf("task %q has used %v of CPU time in one period of %v", t.name, brief(used), p.Period)
		if p.State == exec.Probation {
			s.expel(a, EventRejected, fmt.Errorf("%w: %w: shorten its work or lengthen the period", ErrRejected, why))
		} else {
			s.discipline(a, why, true)
		}
		return
	}
	s.roomier = s.roomier || was // it has returned, and may be promoted again
}

// discipline reports a graph that misbehaves, and applies the policy. One that is
// stuck cannot be measured.
func (s *Scheduler) discipline(a *App, why error, stuck bool) {
	s.events.send(Event{Kind: EventMisbehaved, Graph: a.name, Err: why})
	switch policy := s.cfg.Monitor.Policy; {
	case policy == Remeasure && !stuck:
		s.remeasure(a)
	case policy == Remeasure || policy == Demote:
		s.demote(a, why, policy == Remeasure)
	case policy == Evict:
		s.expel(a, EventEvicted, fmt.Errorf("%w any longer: %w: declare its true costs, or lengthen its period", ErrRejected, why))
	}
}

func (s *Scheduler) demote(a *App, why error, untilRoom bool) {
	if a.reservation != nil {
		s.unreserve(a)
		s.events.send(refusal(EventDemoted, a, why))
	}
	a.conduct.waiting = untilRoom
}

// expel ends a graph.
func (s *Scheduler) expel(a *App, kind EventKind, why error) {
	a.beginClose(why)
	s.events.send(refusal(kind, a, why))
}

// reclaim takes reservations back while r is short of capacity: from graphs that
// misbehave, the worst first, and then, only if r is overcommitted, from the newest.
func (s *Scheduler) reclaim(r *resource) {
	short := func(keepFree float64) bool {
		return s.alloc.Reserved(r.id) > r.known.Capacity*(1-keepFree)+rounding
	}
	if !short(s.cfg.Monitor.ReclaimBelow) {
		return
	}
	type holder struct {
		*App
		strikes int
	}
	var holders []holder
	for _, a := range s.apps {
		if a.reservation != nil && slices.ContainsFunc(a.exec.Plan().Windows, func(w exec.Window) bool { return w.Resource == r.stats }) {
			h := holder{a, a.history.strikeCount()}
			if a.conduct.stuck {
				h.strikes = strikeWindow
			}
			if h.strikes >= s.cfg.Monitor.Strikes || short(0) {
				holders = append(holders, h)
			}
		}
	}
	slices.SortFunc(holders, func(a, b holder) int { return cmp.Or(b.strikes-a.strikes, cmp.Compare(b.id, a.id)) })
	for _, h := range holders {
		switch {
		case h.strikes >= s.cfg.Monitor.Strikes && short(s.cfg.Monitor.ReclaimBelow):
			s.demote(h.App, fmt.Errorf("it misbehaves, and %s is short of capacity", r.name), true)
		case short(0):
			// It may fit on another core, or with other windows.
			if err := s.reserve(h.App, h.demand); err != nil {
				s.demote(h.App, fmt.Errorf("the capacity of %s fell: %w", r.name, err), true)
			}
		}
	}
	s.roomier = s.roomier && len(holders) == 0 // what was just taken is not room
}

// readmit promotes the demoted graphs that now fit, the oldest first.
func (s *Scheduler) readmit() {
	if s.retryAfter == 0 {
		s.roomier = false // room that comes during this pass calls for another
	}
	refusals := 0
	for _, a := range s.apps {
		if !a.conduct.waiting || a.conduct.stuck || isClosed(a.closing) || a.id <= s.retryAfter {
			continue
		}
		if s.reserve(a, a.demand) == nil {
			s.announce(a, EventPromoted, nil)
		} else if refusals++; refusals == maxRefusals {
			s.retryAfter = a.id // the next round goes on from here
			return
		}
	}
	s.retryAfter = 0
}
