package exec

import (
	"time"

	"github.com/goirs/go-irs/internal/cause"
	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/stats"
)

// A period is the state of the period in progress, or of the last.
type period struct {
	record          Record
	jobs            []Job  // by task
	averaged        []*Job // the writes that have a backlog
	number, skipped int64  // see Job
	merged          int64  // triggers, up to the last record
	outstanding     int    // tasks that have started and not finished
	lastBlamed      int    // for the last late period
	catchingUp      bool
	submitted       bool // some task has gone to its scheduler
	progressed      bool // some task did work
	flushing        bool // only backlogs are written
	aborted         bool
}

func (e *Executor) initTasks(tasks []Task) {
	n, children := len(tasks), e.few.children[:0]
	e.tasks, e.jobs, e.record.Runs = stats.PerTask(&e.few.tasks, n), stats.PerTask(&e.few.jobs, n), stats.PerTask(&e.few.runs, n)
	copy(e.tasks, tasks)
	e.number, e.lastBlamed = -1, -1
	for id := range e.tasks {
		t, j := &e.tasks[id], &e.jobs[id]
		j.exec, j.id, j.op = e, int32(id), t.Op
		j.done = func() { e.post(message(2 * id)) }
		if t.Jitter > 0 {
			j.opening = &alarm{timer: Timer{Value: func() { e.post(message(2*id + 1)) }}}
		}
		children = append(children, t.Children...)
		t.Children = children[len(children)-len(t.Children):]
		for _, child := range t.Children {
			e.jobs[child].parents++
		}
		if t.Average {
			e.averaged = append(e.averaged, j)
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
		j := &e.jobs[id]
		j.start, j.end, j.unreserved = w.Start, w.End, w.Unreserved
		r.Resource, r.Cost, r.Due = w.Resource, w.Cost, w.End
		// In probation the windows are drawn around a cost that is not known yet, so only
		// the graph's deadline means anything.
		if p.State == Probation && t.Jitter == 0 {
			r.Due = p.Deadline
		}
		if j.backlog != nil {
			j.backlog.SetPeriod(p.Period)
		}
		if w.Core != nil {
			t.Func.Place(w.Core, w.Cost)
		}
	}
}

func (e *Executor) beginPeriod(now time.Time) {
	e.adopt(e.original)
	e.submitted, e.progressed, e.flushing = false, false, false
	e.number, e.skipped, e.unseen = e.number+e.unseen+1, e.unseen, 0
	e.record.Release = e.release
	e.record.Serial++
	e.owner.nextPeriod()
	e.progress.release.Store(int64(e.release.Sub(e.origin)))
	e.progress.turn.Store(2*e.record.Serial - 1)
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

// beginFlush starts a period in which backlogs are written and nothing else is done,
// because input has ended or nothing has triggered the graph. It leaves no record.
func (e *Executor) beginFlush(now time.Time) {
	e.adopt(e.original)
	e.submitted, e.flushing = false, true
	for _, j := range e.averaged {
		if j.backlogged() {
			e.outstanding++
			e.submit(int(j.id), now)
		}
	}
}

func (e *Executor) endPeriod(now time.Time) {
	r := &e.record
	e.progress.turn.Store(2 * r.Serial)
	if e.heldUp = false; !e.progressed || e.aborted || e.flushing {
		return
	}
	r.Response = now.Sub(e.release)
	if r.Late, r.Blamed = r.Response-e.plan.Deadline, -1; r.Missed() {
		e.blame()
	}
	if r.Missed() && (r.Cause == cause.NoP || r.Cause == cause.GC) {
		// A pause makes all staggered graphs late at once, and skipping is how their core recovers.
		// That is no help while the crowd stays.
		e.heldUp = platform.NoIdleP() || !e.catchingUp && !e.plan.staggered()
	}
	merged := e.Merged()
	r.Merged, e.merged = merged-e.merged, merged
	r.Queued, r.Dropped = 0, 0
	for q := range e.Queues {
		r.Queued, r.Dropped = r.Queued+q.Len(), r.Dropped+q.unreported()
	}
	e.host.Record(r)
}

// cause explains a miss that is blamed on a task's run.
func (e *Executor) cause(id int, r *stats.Run, release time.Time, late time.Duration, p *Plan) cause.Cause {
	m := cause.Miss{Release: release, Late: late, Cost: r.Cost, On: cause.OnDevice, Unreserved: p.State != Reserved}
	m.Waited, m.Ran = r.Split()
	if end := e.Endpoint(id); end != nil && end.Stream {
		m.On = cause.OnPeer
	} else if e.tasks[id].Kind == Compute {
		m.On = cause.OnCPU
	}
	return cause.Of(m)
}

// blame finds the task to blame for a late period: the one that took longest beyond its
// budget. If none did in a period that is catching up, the delay is still that of the
// last task to be blamed, and has the same cause.
func (e *Executor) blame() {
	worst, most, r := -1, time.Duration(0), &e.record
	for id := range r.Runs {
		run, j := &r.Runs[id], &e.jobs[id]
		// Time that a task had in hand from an early start is not time that it lost.
		if lost := run.Ended - max(run.Ready, j.start) - (j.end - j.start); run.Ran && (worst < 0 || lost > most) {
			worst, most = id, lost
		}
	}
	if !e.catchingUp || most > 0 || e.lastBlamed < 0 || !r.Runs[e.lastBlamed].Ran {
		e.lastBlamed = worst
		// Failing a cause of its own, a period that catches up keeps the last one.
		if c := e.cause(worst, &r.Runs[worst], r.Release, r.Late, &e.plan); c != cause.Unknown || !e.catchingUp {
			r.Cause = c
		}
	}
	r.Blamed = e.lastBlamed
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
