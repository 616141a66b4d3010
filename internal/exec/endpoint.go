package exec

import (
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/transfer"
	"github.com/goirs/go-irs/sched"
)

// An Endpoint is what a read or a write moves its bytes through. Unlike the rest of a
// graph's topology, it can be replaced.
type Endpoint struct {
	Op      sched.Task        // nil: the task is idle
	Backlog *transfer.Backlog // goes in front of Op; nil if there is none
	Stream  bool              // it is a connection or the like, not a file

	// For a read that triggers its graph.
	watcher  transfer.Watcher
	onInput  func()
	watching bool
	input    atomic.Int64 // the instant at which it came, or never
}

// prepare does what allocates, ahead of [Job.connect].
func (p *Endpoint) prepare(j *Job) {
	if w, ok := p.Op.(transfer.Watcher); ok && j.triggers {
		p.watcher, p.onInput = w, func() {
			p.input.Store(instantOf(j.exec.now()))
			j.exec.triggers.wake()
		}
	}
}

// connect has the task use p from its next request on.
func (j *Job) connect(p *Endpoint) {
	j.endpoint.Store(p)
	j.op, j.backlog, j.eof, j.evicted, j.stalled = p.Op, p.Backlog, false, false, false
	if p.Backlog != nil {
		p.Backlog.SetTask(p.Op)
		j.op = p.Backlog
		if plan := j.exec.record.Plan; plan != nil {
			p.Backlog.SetPeriod(plan.Period, plan.Clock)
		}
	}
}

// watch asks a triggering read to wake the executor when it has input. An optional one
// may have more after the end, as a pipe does whose writer restarts.
func (j *Job) watch() {
	t := &j.exec.tasks[j.id]
	if p := j.endpoint.Load(); p.watcher != nil && !p.watching && (!j.eof || t.Optional && !t.Drain) {
		p.watching = true
		p.input.Store(never)
		p.watcher.Watch(p.onInput)
	}
}

// inputSince returns when a triggering read began to ask for a release, or never. A file always
// asks, and so does an input that has ended while the graph drains: theirs dates from now.
func (j *Job) inputSince(now instant) instant {
	switch p := j.endpoint.Load(); {
	case j.eof && j.exec.tasks[j.id].Drain, !j.eof && p.Op != nil && p.watcher == nil:
		return now
	case p.watching:
		return p.input.Load()
	}
	return never
}

func (j *Job) hasInput() bool { return j.inputSince(0) != never }

// backlogged reports whether a write holds bytes that it can be expected to send.
func (j *Job) backlogged() bool { return j.backlog != nil && !j.stalled && j.backlog.Len() > 0 }

func (e *Executor) backlogged() bool {
	return slices.ContainsFunc(e.averaged, (*Job).backlogged)
}

// countStalledBacklogs reports what optional writes still hold when the graph ends cleanly.
func (e *Executor) countStalledBacklogs() {
	for _, j := range e.averaged {
		if n := j.endpoint.Load().Waiting(); n > 0 {
			e.host.Failed(int(j.id), fmt.Errorf("input ended while its writer was failing, which dropped a backlog of %d bytes", n))
		}
	}
}

// Endpoint returns the present endpoint of a read or a write, and nil for another task.
func (e *Executor) Endpoint(task int) *Endpoint { return e.jobs[task].endpoint.Load() }

// Waiting is how many bytes are in the endpoint's backlog.
func (p *Endpoint) Waiting() int {
	if p == nil || p.Backlog == nil {
		return 0
	}
	return p.Backlog.Len()
}

// Buffered is the fill and the size of the endpoint's ring, if it has one.
func (p *Endpoint) Buffered() (bytes, size int) {
	if p != nil {
		if s, ok := p.Op.(transfer.Stream); ok {
			return s.Buffered()
		}
	}
	return 0, 0
}

// A Replacement gives a task another endpoint.
type Replacement struct {
	Task     int
	Endpoint *Endpoint
}

// A swap is one call of [Executor.Replace].
type swap struct {
	left []Replacement
	done chan struct{}
}

// swaps holds the replacements that are yet to be made.
type swaps struct {
	mu     platform.Mutex
	posted []*swap
	some   atomic.Bool // in posted

	taken []*swap // the executor's
}

// Replace makes the replacements once no period is in progress, and then closes the
// channel that it returns.
func (e *Executor) Replace(replacements []Replacement) <-chan struct{} {
	for _, r := range replacements {
		r.Endpoint.prepare(&e.jobs[r.Task])
	}
	s := &swap{replacements, make(chan struct{})}
	e.swaps.mu.Lock()
	e.swaps.posted = append(e.swaps.posted, s)
	e.swaps.some.Store(true)
	e.swaps.mu.Unlock()
	e.ask(askLook)
	return s.done
}

// Hurry has the replacements made without waiting for the period to end. A request that
// is outstanding on an old endpoint is canceled, which does not end the graph: a read
// passes on what it has, and a write that is not optional goes on with its new endpoint.
// It reports false after Close.
func (e *Executor) Hurry() bool { return e.ask(askHurry) }

// swapEndpoints makes the replacements of tasks that have no request outstanding, and
// cancels the requests of the others.
func (e *Executor) swapEndpoints() {
	w := &e.swaps
	if w.some.Load() {
		w.mu.Lock()
		w.taken, w.posted = append(w.taken, w.posted...), nil
		w.some.Store(false)
		w.mu.Unlock()
	}
	w.taken = slices.DeleteFunc(w.taken, func(s *swap) bool {
		s.left = slices.DeleteFunc(s.left, e.replace)
		if len(s.left) == 0 {
			close(s.done)
		}
		return len(s.left) == 0
	})
}

// replace reports whether it could make the replacement.
func (e *Executor) replace(r Replacement) bool {
	j := &e.jobs[r.Task]
	if j.running.Load() {
		if !j.evicted {
			j.evicted = true
			j.op.Cancel()
		}
		return false
	}
	old := j.endpoint.Load()
	if old.watching {
		old.watcher.Watch(nil)
	}
	if n := old.Waiting(); n > 0 && old.Backlog != r.Endpoint.Backlog {
		e.host.Failed(r.Task, fmt.Errorf("it was made idle, which dropped a backlog of %d bytes", n))
	}
	j.connect(r.Endpoint)
	return true
}
