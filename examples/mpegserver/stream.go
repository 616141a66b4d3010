package main

import (
	"encoding/binary"
	"encoding/hex"
	"io"

	"github.com/goirs/go-irs/examples/internal/mpeg"
	"github.com/goirs/go-irs/irs"
)

// The framing of HTTP's chunked coding. Its last chunk is how a viewer knows that a
// video is complete.
var (
	chunkHead = []byte("00000000\r\n") // the digits are set once the length is known
	chunkTail = []byte("\r\n")
	lastChunk = []byte("0\r\n\r\n")
)

// A stream is a video on its way through a filter.
type stream struct {
	src     io.Reader
	dst     io.Writer
	in, out *irs.Buffer
	rate    int // bytes per period to send, on average
	filter  *mpeg.Filter
	body    framer // writes to out
}

func newStream(src io.Reader, dst io.Writer, p profile, o mpeg.Options, chunked bool) (*stream, error) {
	filter, err := mpeg.NewFilter(p.info, o)
	if err != nil {
		return nil, err
	}
	s := &stream{src: src, dst: dst, in: irs.NewBuffer(p.info.BytesPer(period)), filter: filter}
	framing, most := len(chunkHead)+len(chunkTail)+len(lastChunk), filter.MaxOutput(s.in.Size())
	if p.rate < most {
		most = max(most, 2*maxLag*p.rate) // the backlog is as large as the buffer
	}
	s.out, s.rate = irs.NewBuffer(most+framing), min(p.rate, most)+framing
	s.body = framer{s.out, chunked}
	return s, nil
}

// process filters a piece into out. After the last it returns io.EOF.
func (s *stream) process(piece []byte, last bool) error {
	err := s.filter.Process(&s.body, piece)
	if err == nil && last {
		err = s.filter.Flush(&s.body)
	}
	if err == nil && s.body.chunked {
		err = s.body.endChunk(last)
	}
	if err == nil && last {
		return io.EOF
	}
	return err
}

// A framer makes one chunk of what is written in a period, if the client knows chunks.
type framer struct {
	out interface {
		io.Writer
		Bytes() []byte
	}
	chunked bool
}

// Write begins the chunk only with its first bytes: an empty one would end the response.
func (f *framer) Write(p []byte) (int, error) {
	if f.chunked && len(p) > 0 && len(f.out.Bytes()) == 0 {
		if _, err := f.out.Write(chunkHead); err != nil {
			return 0, err
		}
	}
	return f.out.Write(p)
}

func (f *framer) endChunk(last bool) (err error) {
	if chunk := f.out.Bytes(); len(chunk) > 0 {
		var length [4]byte
		binary.BigEndian.PutUint32(length[:], uint32(len(chunk)-len(chunkHead)))
		hex.Encode(chunk, length[:])
		_, err = f.out.Write(chunkTail)
	}
	if err == nil && last {
		_, err = f.out.Write(lastChunk)
	}
	return err
}
