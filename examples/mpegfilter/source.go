package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/goirs/go-irs/examples/internal/clip"
	"github.com/goirs/go-irs/examples/internal/mpeg"
)

// A source is the input, opened and probed.
type source struct {
	name   string
	path   string    // for a command that converts it
	reader io.Reader // the *os.File itself if it is regular, so that its disk is scheduled
	info   mpeg.Info
	size   int64       // 0 if unknown
	stat   fs.FileInfo // nil if it is not a regular file
	close  func()
}

func openSource(ctx context.Context, opts options, con console) (*source, error) {
	src := &source{name: "standard input", path: "INPUT", close: func() {}}
	switch opts.input {
	case "-":
		src.reader = con.in
	case "":
		var err error
		if src.reader, err = unnamedInput(ctx, con, opts.output != ""); err != nil {
			return nil, err
		}
	default:
		src.name, src.path = opts.input, opts.input
	}
	return interruptible(ctx, func() (*source, error) {
		switch {
		case src.reader != nil:
		case opts.input == "":
			src.name = "the built-in clip"
			src.openClip()
		default:
			file, err := os.Open(src.path)
			if err != nil {
				return nil, err
			}
			src.reader, src.close = file, func() { file.Close() }
		}
		if err := src.probe(opts.filter); err != nil {
			src.close()
			return nil, src.refusal(err)
		}
		return src, nil
	})
}

// refusal names the input in an error about it, and says how to convert it if that helps.
func (s *source) refusal(err error) error {
	return mpeg.WithRemedy(fmt.Errorf("%s: %w", s.name, err), s.path)
}

// interruptible calls open, which may wait for ever on a pipe, and gives up on
// it when ctx ends. The program is then about to exit.
func interruptible[T any](ctx context.Context, open func() (*T, error)) (*T, error) {
	var opened *T
	result := make(chan error, 1)
	go func() {
		var err error
		opened, err = open()
		result <- err
	}()
	select {
	case err := <-result:
		return opened, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// openClip puts the clip in a temporary file, so that the demonstration has a
// disk in it too. Failing that, the clip plays from memory.
func (s *source) openClip() {
	s.reader = clip.Open()
	file, err := os.CreateTemp("", "mpegfilter-*-"+clip.Name)
	if err != nil {
		return
	}
	s.close = func() {
		file.Close()
		os.Remove(file.Name())
	}
	_, writeErr := clip.Open().WriteTo(file)
	_, seekErr := file.Seek(0, io.SeekStart)
	if errors.Join(writeErr, seekErr, file.Sync()) == nil {
		s.reader = file
	}
}

// probe learns what the input holds, and moves to where the filter begins.
func (s *source) probe(filter mpeg.Options) error {
	if file, ok := s.reader.(*os.File); ok {
		if stat, err := file.Stat(); err == nil && stat.Mode().IsRegular() {
			s.stat = stat
			return s.probeFile(file, filter)
		}
	}
	pipe, err := mpeg.ProbePipe(s.reader)
	if err != nil {
		return err
	}
	s.info = pipe.Info.For(filter)
	s.reader, s.size = pipe.From(s.info.Padding), max(pipe.Size-s.info.Padding, 0)
	return nil
}

func (s *source) probeFile(file *os.File, filter mpeg.Options) error {
	offset, err := file.Seek(0, io.SeekCurrent) // standard input may be part-way
	if err != nil {
		return err
	}
	size := s.stat.Size() - offset
	info, err := mpeg.Probe(io.NewSectionReader(file, offset, size), size)
	if err != nil {
		return err
	}
	s.info = info.For(filter)
	s.size = size - s.info.Padding
	_, err = file.Seek(s.info.Padding, io.SeekCurrent)
	return err
}

// bytesPerPeriod returns how much to read at a rate in bits per second, or at
// the stream's own if that is 0. It does not reserve more than there is.
func (s *source) bytesPerPeriod(rate int) int {
	paced := s.info
	if rate > 0 {
		paced.ByteRate = float64(rate) / 8
	}
	size := paced.BytesPer(period)
	if s.size > 0 {
		size = int(min(int64(size), s.size))
	}
	return size
}
