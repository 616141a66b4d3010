package irs

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"syscall"

	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/stats"
	"github.com/goirs/go-irs/sched"
	"github.com/goirs/go-irs/tpg"
)

// bind returns an app whose tasks are tied to their local schedulers, and which has
// no reservation yet. It runs without Scheduler.mu, since it may probe a disk.
func (s *Scheduler) bind(g *Graph) (*App, error) {
	if err := s.checkClock(); err != nil {
		return nil, err
	}
	if isClosed(s.draining) {
		return nil, ErrClosed
	}
	if err := g.validate(); err != nil {
		return nil, err
	}
	a := &App{
		sched: s, id: s.lastID.Add(1), graph: g.serial, name: g.name, group: g.group,
		tasks:     make([]task, len(g.steps)),
		attention: make(chan struct{}, 1), driver: make(chan struct{}, 1),
		closing: make(chan struct{}), closed: make(chan struct{}),
	}
	if g.group != nil {
		a.id = g.group.id
	}
	a.stats.Init(len(g.steps), &s.totals, s.trace)
	topology := make([]exec.Task, len(g.steps))
	for i := range g.steps {
		t, step := &a.tasks[i], &g.steps[i]
		*t = task{id: i, name: step.name, kind: step.kind, elastic: step.elastic, ioOptions: step.ioOptions}
		t.label = &stats.Label{GraphID: a.id, Graph: g.name, Task: step.name}
		topology[i] = exec.Task{
			Label: t.label, Children: g.shape.Children(tpg.ID(i)), Jitter: step.jitter,
			Kind: step.kind, Drain: step.drain, Optional: step.optional, Poll: step.poll, Average: step.hasBacklog(), Packets: int32(step.packets),
		}
		if err := s.bindTask(step, t, &topology[i]); err != nil {
			a.unbind()
			return nil, s.bindError(step.name, err)
		}
	}
	a.exec = exec.New(exec.Config{
		Tasks: topology, Host: (*host)(a), CatchUp: g.catchUp,
		LikeTicker:      g.bestEffort || slices.ContainsFunc(g.steps, func(s step) bool { return s.elastic }),
		PeriodDeadlines: s.cfg.PeriodDeadlines,
		Triggered:       g.triggered, Burst: g.burst, Conditions: slices.Clone(g.conditions), Aligned: g.aligned, Offset: g.offset,
	})
	for i := range a.tasks {
		if f := a.tasks[i].function; f != nil {
			f.Job = a.exec.Job(i)
		}
	}
	return a, nil
}

// bindError tells a mistake in the graph from a state that may pass.
func (s *Scheduler) bindError(task string, err error) error {
	switch {
	case isClosed(s.draining):
		return ErrClosed
	case errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE):
		return taskError(task, fmt.Errorf("%w: close some, or raise the limit", err))
	}
	return taskError(task, endpointError(err))
}

// bindTask ties a step to its local scheduler, for admission and for the executor.
func (s *Scheduler) bindTask(step *step, t *task, node *exec.Task) (err error) {
	var e opened
	switch {
	case step.kind == computes:
		t.function = s.newFunction(t.label.Graph+": "+t.name, step.fn, step.cost)
		t.fn, t.op = t.function.cpu, functionOp{(*sched.Func)(t.function.cpu)}
		node.Op = cmp.Or(step.custom, t.op)
		return nil
	case step.kind == uses:
		t.op, err = exec.Foreign(step.custom)
		node.Op = t.op
		return err
	case step.idle():
		e, err = s.openIdle(&t.ioOptions, t.kind)
	default:
		e, err = s.openEndpoint(&t.ioOptions, step.src, step.dst)
	}
	if err == nil {
		t.binding, t.backlog, node.Endpoint, node.Buffer = e.binding, e.endpoint.Backlog, e.endpoint, &step.buf.state
	}
	return err
}

// checkClock refuses a caller whose clock is not the scheduler's.
func (s *Scheduler) checkClock() error {
	switch {
	case s == nil || s.pool == nil:
		return invalid("the scheduler is nil or zero: make one with New")
	case s.virtual != platform.Virtual():
		return invalid("the scheduler and the caller are on different sides of a synctest bubble: call New inside the bubble that uses it")
	}
	return nil
}

// unbind closes the endpoints of an app that Change can no longer reach.
func (a *App) unbind() {
	for i := range a.tasks {
		t := &a.tasks[i]
		t.close()
		a.countUnread(t, &t.binding)
	}
}

// discard undoes bind and claimBuffers, for an app that was not admitted.
func (a *App) discard() {
	a.exec.Owner().Close()
	a.unbind()
}

// claimBuffers makes a the owner of the buffers that g names.
func (a *App) claimBuffers(g *Graph) error {
	taken := func(b *Buffer) bool { return !a.exec.Owner().Claim(&b.state, 0) }
	for i := range g.steps {
		s := &g.steps[i]
		if s.buf != nil && !a.exec.Owner().Claim(&s.buf.state, s.packets) || slices.ContainsFunc(s.touches, taken) {
			return taskError(s.name, invalid("its buffer belongs to an app that is still open: close that, or give each graph its own buffers"))
		}
	}
	return nil
}
