package irs

import (
	"cmp"
	"errors"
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
	timeout                time.Duration
	packets, average       int
	loop, fill, poll, sync bool
}

// A binding ties a task to its local scheduler.
type binding struct {
	op       sched.Task      // as admission sees it; an idle task keeps its last
	file     *disk.File      // what a read or a write holds open: this,
	stream   *link.Task      // or this
	buffered transfer.Stream // the file's task
	onDisk   bool
	fellBack bool // the file's fallback has been reported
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
	if o.average > 0 {
		e.endpoint.Backlog = transfer.NewBacklog(o.size, o.average, o.packets)
		e.endpoint.Backlog.SetTask(e.op)
		e.op = e.endpoint.Backlog
	}
	return e, nil
}

// openIdle returns the endpoint of a task that starts without one. It reserves what a
// connection would.
func (s *Scheduler) openIdle(o *ioOptions, k kind) (opened, error) {
	stream := ioOptions{size: o.size, link: cmp.Or(o.link, link.Default), packets: o.packets, average: o.average}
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

func (s *Scheduler) openStream(o *ioOptions, src io.Reader, dst io.Writer) (b binding, err error) {
	if o.loop || o.sync {
		return b, errors.New("options Loop and Sync need a regular *os.File: give one, or remove the options")
	}
	b.stream, err = s.links.Open(link.Endpoint{
		Link: o.link, Reader: src, Writer: dst, Size: o.size,
		Fill: o.fill, Poll: o.poll, Timeout: o.timeout, Packets: o.packets, Average: o.average,
	})
	b.op = b.stream
	return b, err
}
