package exec

import (
	"fmt"
	"io"
	"time"

	"github.com/goirs/go-irs/internal/rt"
	"github.com/goirs/go-irs/internal/stats"
	"github.com/goirs/go-irs/sched"
	"github.com/goirs/go-irs/tpg"
)

// A Kind is a kind of task. Kinds are bits, so that they form sets.
type Kind uint8

// The kinds.
const (
	Read Kind = 1 << iota
	Compute
	Write
	Use
)

// A Task is a node of a graph's topology.
type Task struct {
	Label    *stats.Label
	Kind     Kind
	Drain    bool // the end of this read's input does not end the graph
	Children []tpg.ID
	Jitter   time.Duration
	Buffer   *Buffer     // of a read or a write
	Op       sched.Task  // what runs it
	Func     *sched.Func // Op, for a compute task
}

// A Failure is the error of a task that ended its graph.
type Failure struct {
	Task string
	Err  error
}

func (f *Failure) Error() string { return fmt.Sprintf("task %q: %v", f.Task, f.Err) }
func (f *Failure) Unwrap() error { return f.Err }

// An action says whether a task runs, is skipped or stops its branch, given how its
// parents ended. The greatest of theirs counts.
type action uint8

const (
	skip action = iota // input ended with no bytes: there is nothing to do
	run                // there is work
	stop               // a task failed or ended the run: its descendants must not run
)

// start is called when a task's parents have all finished.
func (e *Executor) start(id int, now time.Time) {
	t, j, r := &e.tasks[id], &e.jobs[id], &e.record.Runs[id]
	if e.aborted || j.parents > 0 && j.action != run {
		e.pass(id, j.action, now)
		return
	}
	if j.eof && t.Drain {
		t.Buffer.filled(0, true, e.owner)
		e.pass(id, run, now)
		return
	}
	e.outstanding++
	r.Ready = 0
	if j.parents > 0 || e.catchingUp {
		r.Ready = now.Sub(e.release)
	}
	if opens := e.plan.Windows[id].End - t.Jitter; t.Jitter > 0 && now.Sub(e.release) < opens {
		r.Ready = opens
		j.opening.arm(e.plan.Clock, e.release.Add(opens))
		return
	}
	e.submit(id, now)
}

// submit is the paper's Start_exec.
func (e *Executor) submit(id int, now time.Time) {
	if e.aborted {
		e.outstanding--
		return
	}
	t, j := &e.tasks[id], &e.jobs[id]
	r := sched.Request{Deadline: e.deadline(id, now), Unreserved: e.plan.Windows[id].Unreserved, Done: j.done}
	switch t.Kind {
	case Read:
		r.Data = t.Buffer.space()
	case Write:
		r.Data = t.Buffer.contents(e.owner)
	case Compute, Use:
		j.writes = e.owner.writes.Load()
	}
	e.submitted = true
	j.running.Store(true)
	j.op.Start(r)
}

// deadline returns what a task that starts now is scheduled by.
func (e *Executor) deadline(id int, now time.Time) time.Time {
	w := &e.plan.Windows[id]
	end := e.base.Add(w.End)
	switch {
	case w.Unreserved || e.periodDeadlines:
		return e.base.Add(e.plan.Deadline)
	case e.jobs[id].parents == 0:
		return end
	case e.plan.staggered() && end.Sub(now) < w.Cost:
		return leftover(now) // its window has gone by, and the next is another graph's
	}
	// A task that its parents made late still gets a whole window. In less, it would
	// use a higher rate than it reserved, and make other graphs late too.
	return later(end, now.Add(w.End-w.Start))
}

// finish is the paper's Finish_exec.
func (e *Executor) finish(id int, now time.Time) {
	t, j, r := &e.tasks[id], &e.jobs[id], &e.record.Runs[id]
	j.running.Store(false)
	e.outstanding--
	result := j.op.Finish()
	r.Ran, r.Used, r.Ended = true, result.Used, now.Sub(e.release)
	r.Overran = r.Cost > 0 && r.Used > rt.Tolerated(r.Cost)
	if r.Began = r.Ended; !result.Began.IsZero() {
		r.Began = result.Began.Sub(e.release)
	}

	eof := t.Kind != Write && isEOF(result.Err)
	failed := result.Err != nil && !eof
	if t.Kind == Read {
		j.eof = eof
		t.Buffer.filled(result.N, eof, e.owner)
	}
	switch {
	case failed:
		e.fail(&Failure{t.Label.Task, result.Err})
	case eof && !t.Drain:
		e.fail(io.EOF)
	}
	next := e.actionAfter(id, result.N, eof, failed)
	e.progressed = e.progressed || next == run
	e.pass(id, next, now)
	if failed && next == stop && e.outstanding > 0 {
		signal(e.failing)
	}
}

// actionAfter returns the action for the children of a task that has moved n bytes.
// Bytes that came with the end of the run still reach them. But a function that ends
// the run of its own accord, and writes nothing, may have left its input unprocessed.
func (e *Executor) actionAfter(id, n int, eof, failed bool) action {
	t, j := &e.tasks[id], &e.jobs[id]
	switch {
	case t.Kind == Read && n > 0:
		return run
	case failed:
		return stop
	case !eof || t.Drain:
		return run
	case t.Kind == Read:
		return skip
	case e.owner.writes.Load() != j.writes || j.afterEOF && e.owner.holdsBytes():
		return run
	}
	return stop
}

// pass hands an action to a task's children, and starts those that wait for nothing
// else.
func (e *Executor) pass(id int, next action, now time.Time) {
	afterEOF := e.jobs[id].afterEOF || e.jobs[id].eof
	for _, child := range e.tasks[id].Children {
		c := &e.jobs[child]
		c.action, c.afterEOF = max(c.action, next), c.afterEOF || afterEOF
		if c.waits--; c.waits == 0 {
			e.start(int(child), now)
		}
	}
}

// signal leaves a token in c, which has room for one, without ever blocking.
func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
