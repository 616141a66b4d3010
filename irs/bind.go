package irs

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"syscall"

	"github.com/goirs/go-irs/disk"
	"github.com/goirs/go-irs/sched/link"
	"github.com/goirs/go-irs/tpg"
)

// An endpoint is what a read or a write holds open: a file or a stream.
type endpoint struct {
	task     *task
	file     *disk.File
	stream   *link.Task
	fellBack bool // reported already; under Scheduler.mu
}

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
		sched: s, id: s.lastID.Add(1), name: g.name, ledger: new(ledger), demand: g.demand(),
		attention: make(chan struct{}, 1), driver: make(chan struct{}, 1),
		closing: make(chan struct{}), closed: make(chan struct{}),
	}
	e := &a.exec
	e.clock, e.ledger, e.periodDeadlines, e.catchUp = s.clock, a.ledger, s.cfg.PeriodDeadlines, int64(g.catchUp)
	e.account, e.conclude, e.interrupted = a.recordSkips, a.recordPeriod, a.interrupted
	e.tasks, a.book.tasks = make([]task, len(g.steps)), make([]meter, len(g.steps))
	for i := range g.steps {
		t, step := &e.tasks[i], &g.steps[i]
		t.label = &label{a.id, g.name, step.name}
		t.kind, t.buf, t.drain, t.jitter, t.yields = step.kind, step.buf, step.drain, step.jitter, step.yields
		t.parents, t.children = int32(len(g.shape.Parents(tpg.ID(i)))), slices.Clone(g.shape.Children(tpg.ID(i)))
		if err := a.bindTask(t, step); err != nil {
			a.unbind()
			return nil, s.bindError(step.name, err)
		}
	}
	e.init()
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
func (a *App) bindTask(t *task, s *step) (err error) {
	switch s.kind {
	case computes:
		fn, job := s.fn, &Job{t}
		t.fn = a.sched.pool.Func(func() error { return fn(job) })
		t.op = t.fn
		return nil
	case uses:
		t.op, err = newForeignTask(s.custom)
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
	a.endpoints = append(a.endpoints, endpoint{task: t, file: file})
	if s.kind == reads {
		t.op, err = file.Reader(s.buf.size, s.loop)
	} else {
		t.op, err = file.Writer(s.buf.size, s.sync)
	}
	return err
}

func (a *App) bindStream(t *task, s *step) (err error) {
	var stream *link.Task
	switch {
	case s.loop || s.sync:
		return errors.New("options Loop and Sync need a regular *os.File: give one, or remove the options")
	case s.kind == reads:
		stream, err = a.sched.links.Reader(s.link, s.src, s.buf.size, s.fill)
	default:
		stream, err = a.sched.links.Writer(s.link, s.dst, s.buf.size)
	}
	if err == nil {
		t.op, a.endpoints = stream, append(a.endpoints, endpoint{task: t, stream: stream})
	}
	return err
}

func (a *App) unbind() {
	for i := range a.endpoints {
		if e := &a.endpoints[i]; e.file != nil {
			_ = e.file.Close() // every write is already complete
		} else {
			e.stream.Close()
		}
	}
}

// claimBuffers makes a the owner of the buffers that g names.
func (a *App) claimBuffers(g *Graph) error {
	for i := range g.steps {
		s := &g.steps[i]
		if s.buf != nil && !s.buf.claim(a.ledger) || slices.ContainsFunc(s.touches, func(b *Buffer) bool { return !b.claim(a.ledger) }) {
			return taskError(s.name, invalid("its buffer belongs to an app that is still open: close that, or give each graph its own buffers"))
		}
	}
	return nil
}
