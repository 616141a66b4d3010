package irs

import (
	"errors"
	"fmt"
	"time"

	"github.com/goirs/go-irs/internal/cause"
	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/stats"
	"github.com/goirs/go-irs/internal/transfer"
)

// A host is an app as its executor sees it. Its methods run on real-time threads.
type host App

// Interrupted lets the executor see at once what [App.drive] will see when it next runs.
func (h *host) Interrupted() bool {
	return h.stopping.Load() || isClosed(h.sched.aborting) || isClosed(h.canceled)
}

func (h *host) Draining() bool { return isClosed(h.sched.draining) }

// Reachable is false outside the synctest bubble that the scheduler is in.
func (h *host) Reachable() bool { return !h.sched.virtual || platform.Virtual() }

func (h *host) Skipped(s exec.Skip) {
	a := (*App)(h)
	if s.Behind == exec.BehindClock {
		a.lastLoss.Verdict = a.explainLateAlarm(&s)
	} else {
		a.lastLoss.Verdict = a.inherited(s.Behind)
	}
	a.countSkip(&s, a.lastLoss.Verdict)
}

func (a *App) countSkip(s *exec.Skip, why cause.Verdict) {
	a.stats.Skip(s.Count, &stats.Miss{
		Number: s.Number, Release: s.From, Time: s.Seen, Late: s.Late(), Verdict: why,
		Blamed: stats.Run{Label: a.tasks[0].label},
	})
}

func (h *host) Failed(task int, err error) {
	if errors.Is(err, transfer.ErrInDoubt) {
		(*App)(h).taskEvent(EventInDoubt, task, err)
	}
	h.stats.Fail(task, err)
}

func (h *host) Fatal(task int, err error) error {
	return &TaskError{Graph: h.name, Task: h.tasks[task].name, Err: err}
}

// Record enters a period everywhere that it counts.
func (h *host) Record(r *exec.Record) {
	a, s := (*App)(h), h.sched
	if r.Missed() {
		a.explainMiss(r)
	}
	a.noteLag(r)
	h.stats.Add(&r.Period)
	for i := range r.Runs {
		if run := &r.Runs[i]; run.Ran && run.Overran && h.tasks[i].kind == computes && !h.tasks[i].elastic {
			s.events.send(runEvent(EventOverran, run, r.End()))
		}
	}
	if r.Missed() {
		s.events.send(missEvent(r.Miss()))
	}
	review := h.admitted.Record(r)
	if review {
		select {
		case h.attention <- struct{}{}:
		default:
		}
	}
}

func runEvent(kind EventKind, r *stats.Run, at time.Time) Event {
	e := Event{Kind: kind, Time: at, GraphID: r.GraphID, Graph: r.Graph, Task: r.Task, Resource: r.Resource.Name, Cost: r.Cost}
	e.Waited, e.Ran = r.Split()
	return e
}

func missEvent(m stats.Miss) Event {
	if m.Time.IsZero() {
		return Event{}
	}
	e := runEvent(EventMissed, &m.Blamed, m.Time)
	e.Late, e.Cause, e.Culprit = m.Late, causes[m.Cause], m.Culprit
	return e
}

// Kinds of event about the data of a graph.
const (
	// EventOverdue reports, once, a period that is 100 ms past its deadline and has not
	// ended. [EventMissed] follows if it ends.
	EventOverdue EventKind = "overdue"

	// EventLost counts, in its Err, the bytes that had been read ahead from an endpoint
	// when it was replaced or its app was closed. See [Poll].
	EventLost EventKind = "lost input"

	// EventInDoubt reports that [App.Change] replaced a writer during a call that could not be
	// interrupted. The bytes that its Err counts may reach the old writer as well as the new.
	EventInDoubt EventKind = "in doubt"

	// EventLagging reports that [Stats.Lag] persists. Its Err names the remedy.
	EventLagging EventKind = "lagging"
)

func (a *App) taskEvent(kind EventKind, task int, err error) {
	e := a.event(kind, err)
	e.Task = a.tasks[task].name
	a.sched.events.send(e)
}

// countUnread reports what a closed binding of t had read and not delivered.
func (a *App) countUnread(t *task, b *binding) {
	if r, ok := b.op.(transfer.ReadAheader); ok && b.stream != nil && r.Unread() > 0 {
		err := fmt.Errorf("task %q had read %d bytes ahead, which were not delivered", t.name, r.Unread())
		a.stats.Fail(t.id, err)
		a.taskEvent(EventLost, t.id, err)
	}
}

// countOverdue has the statistics count the period in progress, if its deadline has
// passed, and the releases that are lost by now. It returns the zero value if no period is overdue.
func (a *App) countOverdue(now time.Time) stats.Overdue {
	// A period that has ended on time may take a moment to say so.
	const margin = time.Millisecond
	if a.ended.Load() || a.sched.checkClock() != nil {
		return stats.Overdue{}
	}
	if s := a.exec.Stale(now.Add(-margin)); s.Count > 0 {
		a.countSkip(&s, a.explainLateAlarm(&s))
	}
	p := a.exec.Progress()
	if p.Overdue(now) <= margin {
		return stats.Overdue{}
	}
	o, ok := a.exec.Overdue(p, now, a.explainOverdue)
	if ok {
		a.stats.AddOverdue(&o)
	}
	return o
}

// noteOverdue is countOverdue for the monitor, which also reports the period.
func (a *App) noteOverdue(now time.Time) {
	o := a.countOverdue(now)
	if o.Late >= stopGrace && a.overdue != o.Serial {
		a.overdue = o.Serial
		e := missEvent(o.Miss)
		e.Kind, e.Err = EventOverdue, fmt.Errorf("task %q has not ended %v after the period's deadline", e.Task, brief(o.Late))
		a.sched.events.send(e)
	}
}

// callingApp returns the app whose compute function is the caller, or nil.
func callingApp() *App {
	if e := exec.Caller(); e != nil {
		return (*App)(e.Host().(*host))
	}
	return nil
}
