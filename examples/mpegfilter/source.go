package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/goirs/go-irs/examples/internal/clip"
	"github.com/goirs/go-irs/examples/internal/mpeg"
)

// pipeProbe is how much of a pipe is read ahead, to learn what it carries.
const pipeProbe = 512 << 10

// A source is the input, opened and probed.
type source struct {
	name   string
	reader io.Reader // the *os.File itself if it is regular, so that its disk is scheduled
	info   mpeg.Info
	size   int64       // 0 if unknown
	stat   fs.FileInfo // nil if it is not a regular file
	close  func()
}

func openSource(ctx context.Context, path string, stdin *os.File) (*source, error) {
	return interruptible(ctx, func() (*source, error) {
		src := &source{name: path, close: func() {}}
		switch path {
		case "":
			src.name = "the built-in clip"
			src.openClip()
		case "-":
			src.name, src.reader = "standard input", stdin
		default:
			file, err := os.Open(path)
			if err != nil {
				return nil, err
			}
			src.reader, src.close = file, func() { file.Close() }
		}
		if err := src.probe(); err != nil {
			src.close()
			return nil, fmt.Errorf("%s: %w", src.name, err)
		}
		return src, nil
	})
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

func (s *source) probe() error {
	if file, ok := s.reader.(*os.File); ok {
		if stat, err := file.Stat(); err == nil && stat.Mode().IsRegular() {
			s.stat = stat
			return s.probeFile(file)
		}
	}
	head, err := io.ReadAll(io.LimitReader(s.reader, pipeProbe))
	if err != nil {
		return err
	}
	if len(head) < pipeProbe {
		s.size = int64(len(head))
	}
	s.reader = io.MultiReader(bytes.NewReader(head), s.reader)
	s.info, err = mpeg.Probe(bytes.NewReader(head), int64(len(head)))
	return err
}

func (s *source) probeFile(file *os.File) error {
	offset, err := file.Seek(0, io.SeekCurrent) // standard input may be part-way
	if err != nil {
		return err
	}
	s.size = s.stat.Size() - offset
	s.info, err = mpeg.Probe(io.NewSectionReader(file, offset, s.size), s.size)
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
