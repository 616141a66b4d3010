package irs

import (
	"time"

	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/internal/stats"
)

// A host is an app as its executor sees it. Its methods run on real-time threads.
type host App

// Interrupted lets the executor see at once what [App.drive] will see when it next runs.
func (h *host) Interrupted() bool {
	return isClosed(h.closing) || isClosed(h.sched.draining) || isClosed(h.canceled)
}

func (h *host) Skipped(n int64) { h.stats.Skip(n) }

// Record enters a period everywhere that it counts.
func (h *host) Record(r *exec.Record) {
	s := h.sched
	h.stats.Add(&r.Period)
	s.trace.Add(&r.Period)
	for i := range r.Runs {
		if run := &r.Runs[i]; run.Ran && run.Overran && h.tasks[i].kind == computes {
			s.events.send(runEvent(EventOverran, run, r.End()))
		}
	}
	if r.Missed() {
		s.events.send(missEvent(r.Miss()))
	}
	if (*App)(h).observe(r) {
		select {
		case h.attention <- struct{}{}:
		default:
		}
	}
}

func runEvent(kind EventKind, r *stats.Run, at time.Time) Event {
	e := Event{Kind: kind, Time: at, Graph: r.Graph, Task: r.Task, Resource: r.Resource.Name, Cost: r.Cost}
	e.Waited, e.Ran = r.Split()
	return e
}

func missEvent(m stats.Miss) Event {
	if m.Time.IsZero() {
		return Event{}
	}
	e := runEvent(EventMissed, &m.Blamed, m.Time)
	e.Late = m.Late
	return e
}

// callingApp returns the app whose compute function is the caller, or nil.
func callingApp() *App {
	if e := exec.Caller(); e != nil {
		return (*App)(e.Host().(*host))
	}
	return nil
}
