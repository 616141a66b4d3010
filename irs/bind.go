package irs

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"syscall"

	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/internal/stats"
	"github.com/goirs/go-irs/sched/link"
	"github.com/goirs/go-irs/tpg"
)

// bind returns an app whose tasks are tied to their local schedulers, and which has
// no reservation yet. It runs without Scheduler.mu, since it may probe a disk.
func (s *Scheduler) bind(g *Graph) (*App, error) {
	if isClosed(s.draining) {
		return nil, ErrClosed
	}
	if err := g.validate(); err != nil {
		return nil, err
	}
	a := &App{
		sched: s, id: s.lastID.Add(1), name: g.name, control: control{demand: g.demand()},
		tasks: make([]task, len(g.steps)), stats: stats.NewGraph(len(g.steps)),
		attention: make(chan struct{}, 1), driver: make(chan struct{}, 1),
		closing: make(chan struct{}), closed: make(chan struct{}),
	}
	topology, jobs := make([]exec.Task, len(g.steps)), make([]Job, len(g.steps))
	for i := range g.steps {
		t, step := &a.tasks[i], &g.steps[i]
		*t = task{id: i, name: step.name, kind: step.kind, children: slices.Clone(g.shape.Children(tpg.ID(i))), jitter: step.jitter, yields: step.yields}
		if err := a.bindTask(t, step, &jobs[i]); err != nil {
			a.unbind()
			return nil, s.bindError(step.name, err)
		}
		topology[i] = exec.Task{
			Label: &stats.Label{GraphID: a.id, Graph: g.name, Task: step.name},
			Kind:  step.kind, Drain: step.drain, Children: t.children, Jitter: step.jitter, Op: t.op, Func: t.fn,
		}
		if step.buf != nil {
			topology[i].Buffer = &step.buf.state
		}
	}
	a.exec = exec.New(exec.Config{Tasks: topology, Host: (*host)(a), CatchUp: g.catchUp, PeriodDeadlines: s.cfg.PeriodDeadlines})
	for i := range jobs {
		jobs[i].state = a.exec.Job(i)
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
	return taskError(task, invalid("%w", err))
}

// bindTask lets the endpoint's type pick the local scheduler.
func (a *App) bindTask(t *task, s *step, job *Job) (err error) {
	switch s.kind {
	case computes:
		fn := s.fn
		t.fn = a.sched.pool.Func(func() error {
			job.state.Enter()
			defer job.state.Leave()
			return fn(job)
		})
		t.op = t.fn
		return nil
	case uses:
		t.op, err = exec.Foreign(s.custom)
		return err
	}
	file, err := regularFile(s.src, s.dst)
	switch {
	case err != nil:
		return err
	case file != nil:
		return a.bindFile(t, s, file)
	}
	return a.bindStream(t, s)
}

// regularFile returns whichever of src and dst is a regular file, or nil.
func regularFile(src io.Reader, dst io.Writer) (*os.File, error) {
	f, ok := src.(*os.File)
	if !ok {
		if f, ok = dst.(*os.File); !ok {
			return nil, nil
		}
	}
	info, err := f.Stat()
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w: give an open file", err)
	case info.IsDir():
		return nil, fmt.Errorf("%s is a directory: give a file", f.Name())
	case info.Mode().IsRegular():
		return f, nil
	}
	return nil, nil
}

func (a *App) bindFile(t *task, s *step, f *os.File) error {
	if s.link != "" {
		return errors.New("a regular file goes through its disk, not a link: remove OnLink")
	}
	file, err := a.sched.disks.Open(f)
	if err != nil {
		return err
	}
	t.file = file
	if s.kind == reads {
		t.op, err = file.Reader(s.buf.Size(), s.loop)
	} else {
		t.op, err = file.Writer(s.buf.Size(), s.sync)
	}
	return err
}

func (a *App) bindStream(t *task, s *step) (err error) {
	var stream *link.Task
	switch {
	case s.loop || s.sync:
		return errors.New("options Loop and Sync need a regular *os.File: give one, or remove the options")
	case s.kind == reads:
		stream, err = a.sched.links.Reader(s.link, s.src, s.buf.Size(), s.fill)
	default:
		stream, err = a.sched.links.Writer(s.link, s.dst, s.buf.Size())
	}
	if err == nil {
		t.op, t.stream = stream, stream
	}
	return err
}

func (a *App) unbind() {
	for i := range a.tasks {
		a.tasks[i].close()
	}
}

// discard undoes bind and claimBuffers, for an app that was not admitted.
func (a *App) discard() {
	a.exec.Owner().Close()
	a.unbind()
}

// claimBuffers makes a the owner of the buffers that g names.
func (a *App) claimBuffers(g *Graph) error {
	taken := func(b *Buffer) bool { return !a.exec.Owner().Claim(&b.state) }
	for i := range g.steps {
		s := &g.steps[i]
		if s.buf != nil && taken(s.buf) || slices.ContainsFunc(s.touches, taken) {
			return taskError(s.name, invalid("its buffer belongs to an app that is still open: close that, or give each graph its own buffers"))
		}
	}
	return nil
}
