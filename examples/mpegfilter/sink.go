package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"
)

const dialTimeout = 10 * time.Second

// A sink is the output, opened but not yet changed.
type sink struct {
	name   string
	writer io.Writer // the *os.File or net.Conn itself, so that its disk or link is scheduled
	close  func() error

	file *os.File // if it is a regular file that we opened
	path string   // the file's: a link is resolved only if we made its target
	ours bool     // the file holds nothing from before this run
}

func openSink(ctx context.Context, target string, stdout *os.File, src *source) (*sink, error) {
	address, isTCP := strings.CutPrefix(target, "tcp://")
	switch {
	case target == "":
		return openReceiver(ctx)
	case target == "-":
		_, err := distinct(stdout, src)
		return &sink{name: "standard output", writer: stdout, close: func() error { return nil }}, err
	case isTCP:
		return dial(ctx, address)
	case strings.Contains(target, "://"):
		return nil, fmt.Errorf("cannot write to %s: give a file, - or tcp://HOST:PORT", target)
	}
	if stat, err := os.Stat(target); err == nil && stat.Mode()&fs.ModeNamedPipe != 0 {
		return interruptible(ctx, func() (*sink, error) { return openFile(target, src) })
	}
	return openFile(target, src)
}

func dial(ctx context.Context, address string) (*sink, error) {
	conn, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("cannot reach a receiver at tcp://%s: %w", address, err)
	}
	return &sink{name: "tcp://" + address, writer: conn, close: conn.Close}, nil
}

// openReceiver connects to a receiver of its own, which discards what it gets.
func openReceiver(ctx context.Context) (*sink, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("cannot start a loopback receiver, so name an output with -o: %w", err)
	}
	defer listener.Close()
	s, err := dial(ctx, listener.Addr().String())
	if err != nil {
		return nil, err
	}
	hangUp := s.close
	conn, err := listener.Accept()
	if err != nil {
		return nil, errors.Join(err, hangUp())
	}
	received := make(chan error, 1)
	go func() {
		_, err := io.Copy(io.Discard, conn)
		received <- errors.Join(err, conn.Close())
	}()
	s.name += ", a loopback receiver that discards it (see -o)"
	s.close = func() error { return errors.Join(hangUp(), <-received) }
	return s, nil
}

func openFile(path string, src *source) (*sink, error) {
	_, err := os.Stat(path)
	created := errors.Is(err, fs.ErrNotExist)
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o666)
	if err != nil {
		return nil, err
	}
	stat, err := distinct(file, src)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	s := &sink{name: path, writer: file, close: file.Close, path: path, ours: created}
	if target, err := filepath.EvalSymlinks(path); err == nil && created {
		s.path = target
	}
	if stat.Mode().IsRegular() {
		s.file = file
	}
	return s, nil
}

// distinct refuses an output that is the input, under whatever name.
func distinct(out *os.File, src *source) (fs.FileInfo, error) {
	stat, err := out.Stat()
	if err == nil && src.stat != nil && os.SameFile(stat, src.stat) {
		err = fmt.Errorf("%s is the input, which is never overwritten; choose another output", out.Name())
	}
	return stat, err
}

// begin empties an existing file. That waits until the run is sure to start, so
// that a refusal costs nothing.
func (s *sink) begin() error {
	if s.file == nil || s.ours {
		return nil
	}
	err := s.file.Truncate(0)
	s.ours = err == nil
	return err
}

// finish closes the sink after a run that ended with err. It removes the file of
// a run that failed, but not of one that was interrupted, and never a link.
func (s *sink) finish(err error) error {
	err = errors.Join(err, s.close())
	if err == nil || errors.Is(err, context.Canceled) || !s.ours {
		return err
	}
	if stat, statErr := os.Lstat(s.path); statErr == nil && stat.Mode().IsRegular() {
		err = errors.Join(err, os.Remove(s.path))
	}
	return err
}
