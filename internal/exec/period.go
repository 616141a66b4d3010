package exec

import (
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/stats"
)

// A period is the state of the period in progress, or of the last.
type period struct {
	record      Record
	jobs        []Job // by task
	outstanding int   // tasks that have started and not finished
	lastBlamed  int   // for the last late period
	catchingUp  bool
	submitted   bool // some task has gone to its scheduler
	progressed  bool // some task did work
	aborted     bool
}

func (e *Executor) initPeriod() {
	e.jobs, e.record.Runs, e.lastBlamed = make([]Job, len(e.tasks)), make([]stats.Run, len(e.tasks)), -1
	for id := range e.tasks {
		t, j := &e.tasks[id], &e.jobs[id]
		j.exec, j.id, j.op = e, int32(id), t.Op
		j.done = func() { e.post(message(2 * id)) }
		if t.Jitter > 0 {
			j.opening = &alarm{timer: Timer{Value: func() { e.post(message(2*id + 1)) }}}
		}
		for _, child := range t.Children {
			e.jobs[child].parents++
		}
		e.record.Runs[id].Label = t.Label
	}
}

// adopt puts a plan into effect, between periods.
func (e *Executor) adopt(p *Plan) {
	if p == e.record.Plan {
		return
	}
	e.record.Plan, e.record.Reserved = p, p.State == Reserved
	e.progress.plan.Store(p)
	for id := range p.Windows {
		t, w, r := &e.tasks[id], &p.Windows[id], &e.record.Runs[id]
		r.Resource, r.Cost, r.Due = w.Resource, w.Cost, w.End
		// In probation the windows are drawn around a cost that is not known yet, so only
		// the graph's deadline means anything.
		if p.State == Probation && t.Jitter == 0 {
			r.Due = p.Deadline
		}
		if w.Core != nil {
			t.Func.Place(w.Core, w.Cost)
		}
	}
}

func (e *Executor) beginPeriod(now time.Time) {
	e.adopt(e.plan)
	e.record.Release, e.submitted, e.progressed = e.release, false, false
	e.owner.nextPeriod()
	e.progress.release.Store(int64(e.release.Sub(e.origin)))
	e.progress.turn.Add(1)
	for id := range e.jobs {
		e.jobs[id].reset()
		e.record.Runs[id].Ran = false
	}
	for id := range e.jobs {
		if e.jobs[id].parents == 0 {
			e.start(id, now)
		}
	}
}

func (e *Executor) endPeriod(now time.Time) {
	e.progress.turn.Add(1)
	if !e.progressed || e.aborted {
		return
	}
	r := &e.record
	r.Response = now.Sub(e.release)
	if r.Late, r.Blamed = r.Response-e.plan.Deadline, -1; r.Missed() {
		r.Blamed = e.culprit()
	}
	e.host.Record(r)
}

// culprit returns the task to blame for a late period: the one that took longest
// beyond its budget. If none did in a period that is catching up, the delay is still
// that of the last task to be blamed.
func (e *Executor) culprit() int {
	worst, most, runs := -1, time.Duration(0), e.record.Runs
	for id := range runs {
		r, w := &runs[id], &e.plan.Windows[id]
		// Time that a task had in hand from an early start is not time that it lost.
		if lost := r.Ended - max(r.Ready, w.Start) - (w.End - w.Start); r.Ran && (worst < 0 || lost > most) {
			worst, most = id, lost
		}
	}
	if !e.catchingUp || most > 0 || e.lastBlamed < 0 || !runs[e.lastBlamed].Ran {
		e.lastBlamed = worst
	}
	return e.lastBlamed
}

// abort cancels the tasks of the current period. They still complete as usual. If none
// has begun, nothing is lost, and the graph can run again.
func (e *Executor) abort() {
	if e.activity != inPeriod {
		return
	}
	if e.aborted = true; e.submitted {
		e.fail(ErrAborted)
	}
	for id := range e.jobs {
		if j := &e.jobs[id]; j.opening != nil && j.opening.disarm() {
			e.outstanding--
		} else if j.running.Load() {
			j.op.Cancel()
		}
	}
}

// progress is what other goroutines may know of the period in progress.
type progress struct {
	turn    atomic.Int64 // odd during a period
	release atomic.Int64 // from Executor.origin
	plan    atomic.Pointer[Plan]
}

// Progress describes the period in progress.
type Progress struct {
	Plan    *Plan // nil between periods
	Serial  int64 // differs from one period to the next
	Release time.Time
}

// Overdue is how long ago the period's deadline passed, or zero.
func (p Progress) Overdue(now time.Time) time.Duration {
	if p.Plan == nil {
		return 0
	}
	return max(0, now.Sub(p.Release)-p.Plan.Deadline)
}

// Progress describes the period in progress, if there is one.
func (e *Executor) Progress() Progress {
	turn := e.progress.turn.Load()
	p := Progress{e.progress.plan.Load(), (turn + 1) / 2, e.origin.Add(time.Duration(e.progress.release.Load()))}
	if turn%2 == 0 || e.progress.turn.Load() != turn {
		return Progress{}
	}
	return p
}

// Running reports whether a task has a request outstanding with its scheduler.
func (e *Executor) Running(task int) bool { return e.jobs[task].running.Load() }
