package exec

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/stats"
	"github.com/goirs/go-irs/internal/transfer"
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
	Children []tpg.ID
	Jitter   time.Duration
	Kind     Kind
	Drain    bool  // the end of this read's input does not end the graph
	Optional bool  // nor does its failure
	Poll     bool  // this read does not wait for input, and so does not trigger the graph
	Average  bool  // this write's endpoints have a backlog
	Packets  int32 // the most that this read or write moves; 0: it keeps no boundaries

	Buffer   *Buffer    // of a read or a write
	Endpoint *Endpoint  // its first
	Op       sched.Task // what runs any other task
}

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
		j.held.Store(0)
		j.settle(!e.aborted && j.action == skip, nil)
		e.pass(id, j.action, now)
		return
	}
	if j.op == nil || j.eof && t.Drain || j.triggers && (!j.eof || j.endpoint.Load().watching) && !j.hasInput() {
		e.bypass(id, now)
		return
	}
	e.outstanding++
	r.Ready = 0
	if j.parents > 0 || e.record.CatchingUp {
		r.Ready = now.Sub(e.release)
	}
	if opens := e.lead + j.end - t.Jitter; t.Jitter > 0 && now.Sub(e.release) < opens {
		r.Ready = opens
		j.opening.arm(e.plan.Clock, e.release.Add(opens))
		return
	}
	e.submit(id, now)
}

// bypass lets the children of a task run that has nothing to do: it is idle, its input
// has ended, or it would wait for input in a period that something else triggered.
func (e *Executor) bypass(id int, now time.Time) {
	t, j := &e.tasks[id], &e.jobs[id]
	if t.Kind == Read {
		t.Buffer.filled(0, 0, j.eof, e.owner)
	}
	j.held.Store(0)
	j.settle(true, nil)
	e.progressed = e.progressed || !j.eof
	e.pass(id, run, now)
}

// submit is the paper's Start_exec.
func (e *Executor) submit(id int, now time.Time) {
	t, j := &e.tasks[id], &e.jobs[id]
	if e.aborted || j.op == nil { // since its jitter window was set
		e.outstanding--
		if !e.aborted {
			e.bypass(id, now)
		}
		return
	}
	r := sched.Request{Deadline: e.deadline(id, now), Unreserved: j.unreserved, Done: j.done}
	switch t.Kind {
	case Read:
		r.Data, r.Packets, r.Peers = t.Buffer.space(int(t.Packets))
		if j.triggers {
			j.endpoint.Load().watching = false // Start withdraws it
		}
	case Write:
		if !e.flushing {
			r.Data, r.Packets, r.Peers = t.Buffer.rest(e.owner, int(j.written), t.Packets > 0)
		}
		j.held.Store(int32(len(r.Data)))
	case Compute, Use:
		j.writes = e.owner.writes.Load()
	}
	e.submitted = true
	j.running.Store(true)
	j.op.Start(r)
}

// deadline returns what a task that starts now is scheduled by.
func (e *Executor) deadline(id int, now time.Time) time.Time {
	j := &e.jobs[id]
	end := e.slot.Add(j.end)
	switch {
	case j.unreserved || e.periodDeadlines:
		return e.slot.Add(e.plan.Deadline)
	case j.parents == 0 || e.flushing:
		return end
	case e.plan.staggered() && end.Sub(now) < e.record.Runs[id].Cost:
		e.borrow(now.Add(-j.start)) // its window has gone by, and the next is another graph's
		return e.slot.Add(j.end)
	}
	// A task that its parents made late still gets a whole window. In less, it would
	// use a higher rate than it reserved, and make other graphs late too.
	return later(end, now.Add(j.end-j.start))
}

// finish is the paper's Finish_exec.
func (e *Executor) finish(id int, now time.Time) {
	t, j, r := &e.tasks[id], &e.jobs[id], &e.record.Runs[id]
	result := e.collect(id, now)
	err := result.Err
	var survived error
	switch canceled := err != nil && errors.Is(err, sched.ErrCanceled); {
	case err == nil, canceled && e.aborted:
	case canceled && j.evicted:
		if errors.Is(err, transfer.ErrInDoubt) {
			e.host.Failed(id, fmt.Errorf("its writer stalled and was replaced, and may yet take some of the last %d bytes: %w", j.held.Load(), err))
		}
		e.swapEndpoints()
		switch {
		case t.Kind == Read || j.held.Load() == 0:
			err = nil // what it got is passed on
		case j.op == nil || t.Optional:
			survived = fmt.Errorf("its writer stalled and was replaced, with %d bytes unwritten: %w", j.held.Load(), err)
		default: // the new writer gets the rest
			j.written += int32(result.N)
			e.outstanding++
			e.submit(id, now)
			return
		}
	case t.Optional:
		survived = err
	}
	j.stalled, r.Failed = survived != nil && e.flushing, survived != nil
	if r.Failed {
		e.host.Failed(id, survived)
		err = nil
	}
	if result.Dropped != nil {
		e.host.Failed(id, result.Dropped)
		survived, r.Failed = cmp.Or(survived, result.Dropped), true
	}
	if e.flushing && j.backlog.Stuck() && (e.err != nil || e.host.Draining()) { // the run does not wait for a lossy write
		j.stalled = true
	}

	eof := t.Kind != Write && isEOF(err)
	failed := err != nil && !eof
	switch {
	case failed:
		e.fail(e.host.Fatal(id, err))
	case eof && !t.Drain:
		e.fail(io.EOF)
	}
	if j.evicted { // it ended before the cancellation reached it
		e.swapEndpoints()
	}
	if e.flushing {
		return
	}
	next := e.actionAfter(id, result.N, eof, failed)
	j.settle(next != stop && (!failed || !e.aborted), survived)
	e.progressed = e.progressed || next == run
	e.pass(id, next, now)
	if failed && next == stop && e.outstanding > 0 {
		signal(e.failing)
	}
}

// collect takes the result of a task's request, and notes its times and its bytes.
func (e *Executor) collect(id int, now time.Time) sched.Result {
	t, j, r := &e.tasks[id], &e.jobs[id], &e.record.Runs[id]
	j.running.Store(false)
	e.outstanding--
	result := j.op.Finish()
	r.Ran, r.Used, r.Ended = true, result.Used, now.Sub(e.release)
	r.Overran = r.Cost > 0 && r.Used > platform.Tolerated(r.Cost)
	r.Began = r.Ended
	if !result.Began.IsZero() {
		r.Began = result.Began.Sub(e.release)
	}
	switch t.Kind {
	case Read:
		j.eof = isEOF(result.Err)
		j.held.Store(int32(result.N))
		t.Buffer.filled(result.N, result.Packets, j.eof, e.owner)
	case Write:
		j.held.Add(-int32(result.N))
		r.Backlog = 0
		if j.backlog != nil {
			r.Backlog = j.backlog.Len()
		}
	}
	return result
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
	afterEOF := e.jobs[id].afterEOF || e.jobs[id].eof && (e.tasks[id].Drain || !e.tasks[id].Optional)
	for _, child := range e.tasks[id].Children {
		c := &e.jobs[child]
		c.action, c.afterEOF = max(c.action, next), c.afterEOF || afterEOF
		c.waits--
		if c.waits == 0 {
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
