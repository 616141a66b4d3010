package irs

import (
	"cmp"
	"io"
	"time"

	"github.com/goirs/go-irs/disk"
	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/internal/transfer"
	"github.com/goirs/go-irs/sched"
	"github.com/goirs/go-irs/sched/link"
)

// ioOptions say how a read or a write uses its endpoint, whichever that is.
type ioOptions struct {
	size                   int // of its buffer
	link                   string
	timeout, cpuCost       time.Duration
	packets, average       int
	pace                   float64
	loop, fill, poll, sync bool
	lossy                  bool
}

func (o *ioOptions) hasBacklog() bool { return o.average > 0 || o.lossy }

// A binding ties a task to its local scheduler.
type binding struct {
	op       sched.Task      // as admission sees it; an idle task keeps its last
	file     *disk.File      // what a read or a write holds open: this,
	stream   *link.Task      // or this
	buffered transfer.Stream // the file's task
	fellBack bool            // the file's fallback has been reported
}

func (b *binding) close() {
	if b.file != nil {
		_ = b.file.Close() // every write is already complete
	} else if b.stream != nil {
		b.stream.Close()
	}
}

// An opened is an endpoint that is ready to be given to a task.
type opened struct {
	binding
	endpoint *exec.Endpoint
}

// openEndpoint opens src or dst, whose type picks the local scheduler. It may probe a
// disk, so it runs without Scheduler.mu.
func (s *Scheduler) openEndpoint(o *ioOptions, src io.Reader, dst io.Writer) (e opened, err error) {
	switch file, fileErr := diskFile(src, dst); {
	case fileErr != nil:
		err = fileErr
	case file != nil:
		e.binding, err = s.openFile(o, file, src != nil)
	default:
		e.binding, err = s.openStream(o, src, dst)
	}
	if err != nil {
		e.close()
		return opened{}, err
	}
	e.endpoint = &exec.Endpoint{Op: e.op, Stream: e.stream != nil}
	if o.hasBacklog() {
		e.endpoint.Backlog = transfer.NewBacklog(transfer.Config{
			Size: o.size, Average: o.average, Packets: o.packets, Eager: o.pace > 0 && o.average > 0, Lossy: o.lossy,
		})
		e.endpoint.Backlog.SetTask(e.op)
		e.op = e.endpoint.Backlog
	}
	return e, nil
}

// openIdle returns the endpoint of a task that starts without one. It reserves what a
// connection would.
func (s *Scheduler) openIdle(o *ioOptions, k kind) (opened, error) {
	stream := *o
	stream.link, stream.loop, stream.sync = cmp.Or(o.link, link.Default), false, false
	var src io.Reader
	var dst io.Writer
	if k == reads {
		src = io.MultiReader()
	} else {
		dst = struct{ io.Writer }{io.Discard} // which, if recognised, would be charged next to no CPU time
	}
	e, err := s.openEndpoint(&stream, src, dst)
	e.endpoint = new(exec.Endpoint)
	return e, err
}
