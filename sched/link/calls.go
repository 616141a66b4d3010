package link

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"time"

	"github.com/goirs/go-irs/internal/ioloop"
)

// This file has every call that a relay makes to the user's code.

// maxEmptyReads is how often in a row Read may return neither bytes nor an error.
const maxEmptyReads = 100

// readInto reads once, or until the job's data is full.
func (r *relay) readInto(j job) error {
	e, p := &r.task.endpoint, j.data
	if e.udp != nil {
		n, peer, err := e.udp.ReadFrom(p)
		r.advance(n, peer)
		return err
	}
	for empty := 0; empty < maxEmptyReads; {
		n, err := e.Reader.Read(p)
		if n < 0 || n > len(p) {
			return fmt.Errorf("the Read method of %T returned a count of %d for %d bytes", e.Reader, n, len(p))
		}
		p = p[n:]
		if err == io.EOF && endIsPause(e.Reader) {
			err = errNotReady
		}
		goOn := r.advance(n, netip.AddrPort{})
		if !goOn || err != nil || len(p) == 0 || e.datagram > 0 || n > 0 && !j.fill {
			return err
		}
		empty++
		if n > 0 {
			empty = 0
		}
	}
	return io.ErrNoProgress
}

// writeFrom writes and flushes the job's data. Only what is flushed counts as written.
func (r *relay) writeFrom(j job) error {
	e, p, dst := &r.task.endpoint, j.data, r.task.endpoint.Writer
	if e.udp != nil {
		n, err := e.udp.WriteTo(p, j.peer)
		r.advance(n, j.peer)
		return err
	}
	if e.Timeout > 0 && !e.Resumes {
		if err := e.setDeadline(time.Now().Add(e.Timeout)); err == nil {
			defer func() { _ = e.setDeadline(time.Time{}) }()
		}
	}
	n, err := dst.Write(p)
	switch {
	case n < 0 || n > len(p):
		return fmt.Errorf("the Write method of %T returned a count of %d for %d bytes", dst, n, len(p))
	case n < len(p) && err == nil:
		err = io.ErrShortWrite
	case err == io.EOF: //nolint:errorlint // only a bare io.EOF would pass for the end of input
		err = fmt.Errorf("the destination has ended: %w", io.ErrUnexpectedEOF)
	}
	if buffered(dst) {
		if err != nil || r.abandoned() {
			return err
		}
		if err := flush(dst); err != nil {
			return err
		}
	}
	r.advance(n, j.peer)
	return err
}

// abandoned reports whether the job has outlived its request, so that the
// endpoint may be its owner's again.
func (r *relay) abandoned() bool {
	status := r.status()
	return status.halted && !status.halting
}

type errorFlusher interface{ Flush() error }

func buffered(w io.Writer) bool {
	switch w.(type) {
	case errorFlusher, http.ResponseWriter, http.Flusher:
		return true
	}
	return false
}

func flush(w io.Writer) error {
	switch w := w.(type) {
	case errorFlusher:
		return w.Flush()
	case http.ResponseWriter:
		if err := http.NewResponseController(w).Flush(); !errors.Is(err, http.ErrNotSupported) {
			return err
		}
	case http.Flusher:
		w.Flush()
	}
	return nil
}

// interrupt holds the endpoint's deadline in the past until enough is closed. Once
// would not do: when a write fails, net/http closes the connection in the same
// call, and TLS then gives itself five more seconds to say goodbye.
func (e *endpoint) interrupt(enough <-chan struct{}) error {
	for over := false; !over; over = ioloop.Await(enough, interruptEvery) {
		if err := e.setDeadline(time.Unix(1, 0)); err != nil {
			return err
		}
	}
	return e.setDeadline(time.Time{})
}

// setDeadline sets the deadline of the endpoint's own direction.
func (e *endpoint) setDeadline(t time.Time) error {
	if e.udp != nil && !e.writes {
		return e.udp.SetReadDeadline(t)
	}
	if c, ok := e.Reader.(interface{ SetReadDeadline(time.Time) error }); ok {
		return c.SetReadDeadline(t)
	}
	switch w := e.Writer.(type) {
	case interface{ SetWriteDeadline(time.Time) error }:
		return w.SetWriteDeadline(t)
	case http.ResponseWriter:
		return http.NewResponseController(w).SetWriteDeadline(t)
	}
	return errors.ErrUnsupported
}
