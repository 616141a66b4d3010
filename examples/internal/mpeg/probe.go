package mpeg

import (
	"errors"
	"fmt"
	"io"
	"math"
	"time"
)

// After any padding, Probe reads at most probeWindows × probeWindow bytes.
const (
	probeWindow  = 512 << 10
	probeWindows = 32
)

// MaxByteRate is the ceiling of [Info.ByteRate], far above any real stream's. It
// keeps a file of one picture and endless padding from asking for a vast buffer.
const MaxByteRate = 125_000_000

// Info describes a stream. Where the stream changes its size or frame rate, Info
// has the first.
type Info struct {
	Version int  // of the video: 1 for MPEG-1, 2 for MPEG-2
	Program bool // a program stream, not a video elementary stream
	Audio   bool // the program has sound

	Width, Height int
	FrameRate     float64 // frames per second
	HasB          bool    // there are B pictures

	// The rest is measured by counting pictures, since the rate in the
	// headers is a ceiling at best.
	Duration     time.Duration
	ByteRate     float64 // mean bytes per second of the whole stream, audio included
	VideoBitRate int     // mean bits per second of the video alone

	// Padding is how many zeros precede the stream. The figures above leave them out.
	Padding int64

	videoID byte
	onlyD   bool
}

// BytesPer returns how many bytes of the file play in one period, rounded up.
func (i Info) BytesPer(period time.Duration) int {
	return int(min(max(math.Ceil(i.ByteRate*period.Seconds()), 1), 1<<30))
}

// String describes the stream in a line.
func (i Info) String() string {
	kind := "an elementary stream"
	if i.Program {
		kind = "a program stream"
	}
	if i.Audio {
		kind += " with audio"
	}
	return fmt.Sprintf("MPEG-%d video in %s, %d×%d, %.4g frames/s, %.0f kbit/s",
		i.Version, kind, i.Width, i.Height, i.FrameRate, i.ByteRate*8/1000)
}

// For returns the stream as the filter that o chooses should be fed it. Most begin
// after the Padding. One that copies every byte needs that too, and so a higher rate.
func (i Info) For(o Options) Info {
	if o.verbatim(i) && i.Padding > 0 {
		i.ByteRate = min(i.ByteRate+float64(i.Padding)/i.Duration.Seconds(), MaxByteRate)
		i.Padding = 0
	}
	return i
}

// Probe describes the first size bytes of r, by their content. If they are not
// MPEG-1 or MPEG-2 video, its error wraps [ErrUnsupported] and names what they
// seem to be.
//
// After any padding, it reads all of a file up to 16 MiB. Of a longer one it reads
// that much in evenly spaced samples, so the rates and the duration are then estimates.
func Probe(r io.ReaderAt, size int64) (Info, error) {
	padding, _, err := skipPadding(io.NewSectionReader(r, 0, max(size, 0)))
	if err != nil {
		return Info{}, err
	}
	info, err := survey(io.NewSectionReader(r, padding, size-padding), size-padding)
	info.Padding = padding
	return info, err
}

// survey is Probe for a stream without padding.
func survey(r io.ReaderAt, size int64) (Info, error) {
	if size <= 0 {
		return Info{}, unsupported(format{name: "empty"})
	}
	var (
		c    census
		in   *input // nil until a window shows which kind of stream this is
		seen format
		read int
	)
	buf := make([]byte, min(size, probeWindow))
	stride := max(probeWindow, (size+probeWindows-1)/probeWindows)
	for offset := int64(0); offset < size; offset += stride {
		window, err := readWindow(r, buf[:min(probeWindow, size-offset)], offset)
		if err != nil {
			return Info{}, err
		}
		read += len(window)
		if offset == 0 {
			if f, ok := container(window); ok {
				return Info{}, unsupported(f)
			}
			seen = otherFormat(window)
		}
		if in == nil {
			program := hasPack(window)
			if !program && !hasSequence(window) {
				continue
			}
			in = newInput(&c, &damage{}, program, mainVideo(window))
		}
		in.write(window)
		if stride > probeWindow || offset+stride >= size {
			in.flush()
		}
	}
	switch {
	case c.seconds > 0:
		return c.info(in, read, size), nil
	case in != nil && in.program:
		seen = format{"a program stream without MPEG-1 or MPEG-2 video", true}
	}
	return Info{}, unsupported(seen)
}

func readWindow(r io.ReaderAt, buf []byte, offset int64) ([]byte, error) {
	n, err := r.ReadAt(buf, offset)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return buf[:n], err
}

// A census is a unitSink that counts pictures.
type census struct {
	code     byte
	header   header
	inHeader bool
	sequence sequence
	picture  picture // zero once counted

	first   sequence // as of the first picture
	mpeg2   bool
	kinds   [pictureD + 1]int
	seconds float64
	bytes   int
}

func (c *census) begin(code byte) {
	c.bytes += len(startPrefix) + 1
	if isSlice(code) && c.picture.kind != 0 {
		c.count()
	}
	c.code, c.inHeader = code, code == sequenceCode || code == pictureCode || code == extensionCode
	c.header.reset()
}

// count counts a picture at its first slice, when all its headers are known.
func (c *census) count() {
	if c.seconds == 0 {
		c.first = c.sequence
	}
	c.mpeg2 = c.mpeg2 || c.sequence.mpeg2
	c.kinds[c.picture.kind]++
	c.seconds += float64(c.picture.fields) / 2 / c.sequence.frameRate
	c.picture = picture{}
}

func (c *census) data(p []byte) {
	c.bytes += len(p)
	if c.inHeader {
		c.header.add(p)
	}
}

func (c *census) end() {
	switch h := &c.header; {
	case !c.inHeader:
	case c.code == sequenceCode:
		if s, _, ok := h.sequence(); ok {
			c.sequence = s
		}
	case c.sequence.width == 0:
	case c.code == pictureCode:
		if p, _, ok := h.picture(&c.sequence); ok {
			c.picture = p
		}
	case h.extensionKind() == sequenceExtension:
		c.sequence.extend(h)
	case h.extensionKind() == pictureExtension && c.sequence.mpeg2:
		c.picture.extend(h, &c.sequence)
	}
	c.inHeader = false
}

// info sums up a census of read bytes out of size. Samples evenly spaced in
// bytes estimate seconds per byte without bias, however the rate varies.
func (c *census) info(in *input, read int, size int64) Info {
	version := 1
	if c.mpeg2 {
		version = 2
	}
	return Info{
		Version: version, Program: in.program, Audio: in.demuxer.sawAudio(),
		Width: c.first.width, Height: c.first.height, FrameRate: c.first.frameRate,
		HasB:         c.kinds[pictureB] > 0,
		Duration:     time.Duration(math.Round(c.seconds * float64(size) / float64(read) * float64(time.Second))),
		ByteRate:     min(float64(read)/c.seconds, MaxByteRate),
		VideoBitRate: int(8 * min(float64(c.bytes)/c.seconds, MaxByteRate)),
		videoID:      in.demuxer.videoID,
		onlyD:        c.kinds[pictureD] > 0 && c.kinds[pictureI] == 0,
	}
}
