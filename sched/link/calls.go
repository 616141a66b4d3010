package link

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"
)

// This file has every call that a relay makes to the user's code.

// maxEmptyReads is how often in a row Read may return neither bytes nor an error.
const maxEmptyReads = 100

// readInto reads once, or until p is full if the task fills from a stream.
func (r *relay) readInto(p []byte) error {
	e := &r.task.endpoint
	for empty := 0; empty < maxEmptyReads; {
		n, err := e.src.Read(p)
		if n < 0 || n > len(p) {
			return fmt.Errorf("the Read method of %T returned a count of %d for %d bytes", e.src, n, len(p))
		}
		p = p[n:]
		if !r.advance(n) || err != nil || len(p) == 0 || e.datagram > 0 || n > 0 && (r.once || !e.fill) {
			return err
		}
		if empty++; n > 0 {
			empty = 0
		}
	}
	return io.ErrNoProgress
}

// writeFrom writes and flushes p. Only what is flushed counts as written.
func (r *relay) writeFrom(p []byte) error {
	e := &r.task.endpoint
	if e.timeout > 0 && e.setDeadline(time.Now().Add(e.timeout)) == nil {
		defer func() { _ = e.setDeadline(time.Time{}) }()
	}
	dst := e.dst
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
		if err = flush(dst); err != nil {
			return err
		}
	}
	r.advance(n)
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

// setDeadline sets the deadline of the endpoint's own direction.
func (e *endpoint) setDeadline(t time.Time) error {
	if c, ok := e.src.(interface{ SetReadDeadline(time.Time) error }); ok {
		return c.SetReadDeadline(t)
	}
	switch w := e.dst.(type) {
	case interface{ SetWriteDeadline(time.Time) error }:
		return w.SetWriteDeadline(t)
	case http.ResponseWriter:
		return http.NewResponseController(w).SetWriteDeadline(t)
	}
	return errors.ErrUnsupported
}
