package exec

import (
	"time"

	"github.com/goirs/go-irs/internal/cause"
	"github.com/goirs/go-irs/internal/stats"
)

// A period is the state of the period in progress, or of the last.
type period struct {
	record      Record
	jobs        []Job         // by task
	averaged    []*Job        // the writes that have a backlog
	skipped     int64         // see Job
	merged      int64         // triggers, up to the last record
	outstanding int           // tasks that have started and not finished
	lead        time.Duration // by which a burst puts its windows after its release
	submitted   bool          // some task has gone to its scheduler
	progressed  bool          // some task did work
	flushing    bool          // only backlogs are written
	aborted     bool
}

func (e *Executor) initTasks(tasks []Task) {
	n, children := len(tasks), e.few.children[:0]
	e.tasks, e.jobs, e.record.Runs = stats.PerTask(&e.few.tasks, n), stats.PerTask(&e.few.jobs, n), stats.PerTask(&e.few.runs, n)
	copy(e.tasks, tasks)
	e.record.Number = -1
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
		j, w, r := &e.jobs[id], &p.Windows[id], &e.record.Runs[id]
		j.start, j.end, j.due, j.unreserved = w.Start, w.End, w.End, w.Unreserved
		r.Resource, r.Cost = w.Resource, w.Cost
		// In probation the windows are drawn around a cost that is not known yet, so only
		// the graph's deadline means anything.
		if p.State == Probation && e.tasks[id].Jitter == 0 {
			j.due = p.Deadline
		}
		if j.backlog != nil {
			j.backlog.SetPeriod(p.Period, p.Clock)
		}
		if w.Place != nil {
			w.Place()
		}
	}
}

func (e *Executor) beginPeriod(behind Behind, now time.Time) {
	r, release := &e.record, instantOf(e.release)
	e.progressed = false
	r.Number, e.skipped, e.unseen = r.Number+e.unseen+1, e.unseen, 0
	r.Serial++
	r.Release, r.Began, r.Behind, r.CatchingUp = e.release, now.Sub(e.release), behind, behind != BehindClock
	origin := release
	if s := e.triggers; s != nil {
		origin, e.lead, r.Held = min(release, s.origin), s.lead, s.lag
	}
	e.origin.Store(origin)
	e.owner.nextPeriod()
	e.progress.number.Store(r.Number)
	e.progress.release.Store(release)
	e.progress.due.Store(release + instant(e.lead+e.plan.Deadline))
	e.progress.turn.Store(2*r.Serial - 1)
	for id := range e.jobs {
		e.jobs[id].reset()
		r.Runs[id].Ran, r.Runs[id].Due = false, e.lead+e.jobs[id].due
	}
	for id := range e.jobs {
		if e.jobs[id].parents == 0 {
			e.start(id, now)
		}
	}
}

// beginFlush starts a period in which backlogs are written and nothing else is done, because
// input has ended, the host is draining or nothing has triggered the graph. It leaves no record.
func (e *Executor) beginFlush(now time.Time) {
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
	e.free, e.busyWith = now, BehindPeriod
	if !e.progressed || e.aborted || e.flushing {
		return
	}
	r.Response, r.Age = now.Sub(e.release), time.Duration(instantOf(now)-e.origin.Load())
	r.Late, r.Blamed = r.Response-e.lead-e.plan.Deadline, -1
	if r.Missed() {
		r.Blamed = e.blame()
		e.starved = !r.Plan.bestEffort() && min(e.slot.Sub(e.release), e.queued()) >= r.Late
	}
	merged := e.Merged()
	r.Merged, e.merged = merged-e.merged, merged
	r.Queued, r.Dropped = 0, 0
	for q := range e.Queues {
		r.Queued, r.Dropped = r.Queued+q.Len(), r.Dropped+q.unreported()
	}
	e.host.Record(r)
	e.takeUp = e.takesUp(r.Cause)
}

// takesUp reports whether a graph that is late for the given cause goes on with the latest release
// that has passed. Otherwise it waits for the next, which keeps its periods evenly spaced.
func (e *Executor) takesUp(why cause.Cause) bool { return e.likeTicker || !why.Own() }

// blame returns the task that took longest beyond its window. Neither the time
// that it had in hand from an early start counts, nor that before the period began.
func (e *Executor) blame() int {
	r, task, lost := &e.record, -1, time.Duration(0)
	for id := range r.Runs {
		run, j := &r.Runs[id], &e.jobs[id]
		beyond := run.Ended - max(run.Ready, r.Began, e.lead+j.start) - (j.end - j.start)
		if run.Ran && (task < 0 || beyond > lost) {
			task, lost = id, beyond
		}
	}
	return max(0, task)
}

// queued is how long the period's tasks waited for their resources.
func (e *Executor) queued() (total time.Duration) {
	for id := range e.record.Runs {
		if run := &e.record.Runs[id]; run.Ran {
			total += max(0, run.Began-max(run.Ready, e.record.Began))
		}
	}
	return total
}

// abort cancels the tasks of the current period. They still complete as usual. If none
// has begun, nothing is lost, and the graph can run again.
func (e *Executor) abort() {
	if e.activity != inPeriod {
		return
	}
	e.aborted = true
	if e.submitted {
		e.fail(ErrAborted)
	}
	for id := range e.jobs {
		j := &e.jobs[id]
		waited := j.opening != nil && j.opening.disarm()
		if waited {
			e.outstanding--
		} else if j.running.Load() {
			j.op.Cancel()
		}
	}
}
