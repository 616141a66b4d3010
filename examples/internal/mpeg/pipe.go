package mpeg

import (
	"bytes"
	"errors"
	"io"
	"slices"
)

const (
	minPadding   = 16      // fewer zeros may be part of a format's signature
	maxPadding   = 1 << 30 // where the search for a stream ends, should the zeros not
	paddingBlock = 32 << 10
)

var zeroBlock [paddingBlock]byte

// skipPadding reads the zeros at the start of r, but for the two that may open a
// start code. It returns their number, and what else it had to read.
func skipPadding(r io.Reader) (padding int64, rest []byte, err error) {
	buf := make([]byte, paddingBlock)
	for len(rest) == 0 && padding < maxPadding && err == nil {
		var n int
		n, err = r.Read(buf)
		if !bytes.Equal(buf[:n], zeroBlock[:n]) {
			rest = bytes.TrimLeft(buf[:n], "\x00")
		}
		padding += int64(n - len(rest))
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	kept := padding
	if padding >= minPadding {
		kept = 2
	}
	return padding - kept, slices.Concat(zeroBlock[:kept], rest), err
}

// A Pipe is a stream that cannot seek, and whose start has been probed.
type Pipe struct {
	Info Info

	// Size is the length of the stream with its padding, or 0 if its end is yet to come.
	Size int64

	head []byte
	rest io.Reader
}

// ProbePipe is [Probe] for a stream that cannot seek. It judges by the first 512 KiB
// after any padding. If it recognises nothing there, it reads on, up to 16 MiB.
func ProbePipe(r io.Reader) (*Pipe, error) {
	padding, start, err := skipPadding(r)
	if err != nil {
		return nil, err
	}
	head := bytes.NewBuffer(start)
	for want := int64(probeWindow); ; want *= 2 {
		_, err := io.CopyN(head, r, want-int64(head.Len()))
		ended := errors.Is(err, io.EOF)
		if err != nil && !ended {
			return nil, err
		}
		p := &Pipe{head: head.Bytes(), rest: r}
		p.Info, err = survey(bytes.NewReader(p.head), int64(len(p.head)))
		if err == nil {
			if p.Info.Padding = padding; ended {
				p.Size = padding + int64(len(p.head))
			}
			return p, nil
		}
		_, known := container(p.head)
		if ended || known || otherFormat(p.head) != unknownFormat || want == probeWindows*probeWindow {
			return nil, err
		}
	}
}

// From returns the stream from an offset within its padding. Call it once.
func (p *Pipe) From(offset int64) io.Reader {
	return io.MultiReader(io.LimitReader(zeros{}, p.Info.Padding-offset), bytes.NewReader(p.head), p.rest)
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}
