package irs

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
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
	op       sched.Task // as admission sees it; an idle task keeps its last
	file     *disk.File // what a read or a write holds open: this,
	stream   *link.Task // or this
	onDisk   bool       // op is a file's
	fellBack bool       // the file's fallback has been reported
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

// diskFile returns whichever of src and dst is a regular file or a block device, or nil.
func diskFile(src io.Reader, dst io.Writer) (*os.File, error) {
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
	case info.Mode().IsRegular() || info.Mode().Type() == fs.ModeDevice:
		return f, nil
	}
	return nil, nil
}

func (s *Scheduler) openFile(o *ioOptions, f *os.File, read bool) (b binding, err error) {
	switch {
	case o.link != "":
		return b, errors.New("a regular file goes through its disk, not a link: remove OnLink")
	case o.timeout > 0:
		return b, errors.New("a regular file has no peer to wait for: remove Timeout")
	case o.packets > 0:
		return b, errors.New("a regular file keeps no packet boundaries: remove Packets")
	}
	b.onDisk = true
	if b.file, err = s.disks.Open(f); err != nil {
		return b, err
	}
	switch {
	case !read:
		b.op, err = b.file.Writer(cmp.Or(o.average, o.size), o.sync)
	case o.poll:
		b.op, err = b.file.Follower(o.size)
	default:
		b.op, err = b.file.Reader(o.size, o.loop)
	}
	return b, err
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
