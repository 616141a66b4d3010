package irs

import (
	"io"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/sched"
	"github.com/goirs/go-irs/tpg"
)

// A task is a step of an admitted graph, bound to its local scheduler.
type task struct {
	*label
	exec     *executor
	id       int
	kind     kind
	drain    bool
	parents  int32
	children []tpg.ID
	jitter   time.Duration
	yields   time.Duration
	buf      *Buffer
	op       sched.Task
	fn       *sched.Func // op, for a compute task
	done     func()
	opening  *timer // of the jitter window

	running atomic.Bool // op has a request outstanding

	// This period's, owned by the executor.
	waits        int32 // parents yet to finish
	supply       supply
	ran          bool
	last         bool   // it, or a task that it depends on, is a read whose input has ended
	writes       uint32 // ledger.writes when it started
	ready, ended time.Duration
	began, used  time.Duration // all but used are from the release
}

// A label is the names of a task. Traces keep it when the graph is gone.
type label struct {
	graphID     int64
	graph, name string
}

// A supply is what a task's parents have left it. The greatest of theirs counts.
type supply uint8

const (
	dry    supply = iota // input ended with no bytes: nothing to do
	fed                  // there is work
	halted               // a function failed or ended the run: it must not go on
)

func (t *task) window() *window { return &t.exec.plan.windows[t.id] }

// due is the task's deadline, from the release. In probation the windows are drawn
// around a cost that is not known yet, so only the graph's deadline means anything.
func (t *task) due() time.Duration {
	if p := t.exec.plan; p.state == StateProbation && t.jitter == 0 {
		return p.deadline
	}
	return t.window().end
}

func (t *task) reset() { t.waits, t.supply, t.ran, t.last = t.parents, dry, false, false }

// start is called when a task's parents have all finished.
func (e *executor) start(t *task, now time.Time) {
	if e.aborted || t.parents > 0 && t.supply != fed {
		e.pass(t, t.supply, now)
		return
	}
	if t.kind == reads && t.buf.eof && t.drain {
		e.pass(t, fed, now)
		return
	}
	e.outstanding++
	t.ready = 0
	if t.parents > 0 || e.catchingUp {
		t.ready = now.Sub(e.release)
	}
	if opens := t.window().end - t.jitter; t.jitter > 0 && now.Sub(e.release) < opens {
		t.ready = opens
		e.clock.arm(t.opening, e.release.Add(opens))
		return
	}
	e.submit(t, now)
}

// submit is the paper's Start_exec.
func (e *executor) submit(t *task, now time.Time) {
	if e.aborted {
		e.outstanding--
		return
	}
	w := t.window()
	r := sched.Request{Deadline: e.base.Add(w.end), Unreserved: w.unreserved, Done: t.done}
	switch {
	case w.unreserved || e.periodDeadlines:
		r.Deadline = e.base.Add(e.plan.deadline)
	case t.parents > 0 && e.plan.staggered() && now.After(r.Deadline.Add(-w.cost)):
		r.Deadline = leftover(now) // its window has gone by, and the next is another graph's
	case t.parents > 0:
		// A task that its parents made late still gets a whole window. In less, it
		// would use a higher rate than it reserved, and make other graphs late too.
		r.Deadline = later(r.Deadline, now.Add(w.end-w.start))
	}
	switch t.kind {
	case reads:
		r.Data = t.buf.data[:t.buf.size]
	case writes:
		r.Data = t.buf.Bytes()
	case computes, uses:
		t.writes = e.ledger.writes.Load()
	}
	e.submitted = true
	t.running.Store(true)
	t.op.Start(r)
}

// finish is the paper's Finish_exec.
func (e *executor) finish(t *task, now time.Time) {
	t.running.Store(false)
	e.outstanding--
	r := t.op.Finish()
	t.ran, t.used, t.ended = true, r.Used, now.Sub(e.release)
	if t.began = t.ended; !r.Began.IsZero() {
		t.began = r.Began.Sub(e.release)
	}

	eof := t.kind != writes && r.Err == io.EOF //nolint:errorlint // a wrapped EOF is a failure
	failed := r.Err != nil && !eof
	if t.kind == reads {
		t.buf.filled(r.N, eof, e.ledger)
	}
	switch {
	case failed:
		e.fail(taskError(t.name, r.Err))
	case eof && !t.drain:
		e.fail(io.EOF)
	}
	out := t.leaves(r.N, eof, failed)
	e.progressed = e.progressed || out == fed
	e.pass(t, out, now)
	if failed && out == halted && e.outstanding > 0 {
		signal(e.failing)
	}
}

// leaves tells what a task that has moved n bytes leaves its children. Bytes that came
// with the end of the run still reach them. But a function that ends the run of its own
// accord, and writes nothing, may have left its input unprocessed.
func (t *task) leaves(n int, eof, failed bool) supply {
	switch {
	case t.kind == reads && n > 0:
		return fed
	case failed:
		return halted
	case !eof || t.drain:
		return fed
	case t.kind == reads:
		return dry
	case t.exec.ledger.writes.Load() != t.writes || t.last && t.exec.ledger.holdsBytes():
		return fed
	}
	return halted
}

// pass tells a task's children what it has left them, and starts those that wait
// for nothing else.
func (e *executor) pass(t *task, out supply, now time.Time) {
	t.last = t.last || t.kind == reads && t.buf.eof
	for _, id := range t.children {
		child := &e.tasks[id]
		child.supply, child.last = max(child.supply, out), child.last || t.last
		if child.waits--; child.waits == 0 {
			e.start(child, now)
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
