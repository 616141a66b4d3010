package mpeg

import "io"

const (
	// chunk is how much input is filtered between two writes.
	chunk = 8192

	// carried bounds the bytes that one call can leave for the next to write:
	// a macroblock, or a header and the matrices of dropped pictures, and the
	// odd bytes of start codes and padding.
	carried = max(maxMacroblock, 2*maxHeader) + 64

	// maxRetracted bounds the bytes that a recoder touches before it finds that
	// it cannot pay: a macroblock, the room that a block asks for, and the
	// escapes to cross the largest picture.
	maxRetracted = maxMacroblock + maxBlock + 256*256/24
)

// A Filter filters one stream. It is not safe for concurrent use.
type Filter struct {
	summary string
	in      *input // nil if every byte is copied, as is video
	video   *video
	slack   int // see MaxOutput
	read    int64
	copied  int64
	err     error
}

// Stats count what a [Filter] has done. Copy counts only bytes.
type Stats struct {
	BytesIn, BytesOut       int64
	PicturesIn, PicturesOut int64

	// Damaged counts the stretches of input that were passed over up to the
	// next start code, or were missing. A cut-off tail is one.
	Damaged int64
}

// NewFilter returns the filter that o chooses, for the stream that [Probe]
// described as in. Its error wraps [ErrOptions] or [ErrUnsupported].
func NewFilter(in Info, o Options) (*Filter, error) {
	if err := o.Validate(); err != nil {
		return nil, err
	}
	if err := o.suit(in); err != nil {
		return nil, err
	}
	if o.verbatim(in) {
		return &Filter{summary: "copy"}, nil
	}
	keep, editor, summary := o.plan(in)
	v := &video{keep: keep, number: -1}
	f := &Filter{summary: summary, video: v, slack: carried, in: newInput(v, &v.damage, in.Program, in.videoID)}
	if in.Version == 1 && editor != nil {
		burst := burstBits(macroblocksIn(in.Width) * macroblocksIn(in.Height))
		v.recoder = &recoder{editor: editor, damage: &v.damage, bucket: newBucket(burst)}
		v.recoder.writer.out = &v.out
		f.slack += burst / 8
	}
	if o.Mux {
		f.addMuxer(in)
	}
	v.out.buf = make([]byte, 0, f.MaxOutput(chunk)+maxRetracted)
	return f, nil
}

func (f *Filter) addMuxer(in Info) {
	v := f.video
	if v.keep != pictureB {
		v.repeater = newRepeater(in)
		f.slack += v.repeater.bucket.size / growth / 8
	}
	f.slack += f.slack/32 + muxSlack // the first for the headers of full packets
	f.summary += ", into a program stream"
	v.mux = newMuxer(in, f.in, &v.out)
	v.mux.out.buf = make([]byte, 0, f.MaxOutput(chunk))
	f.in.demuxer.mux = v.mux
}

// String says what the filter does, with its defaults filled in.
func (f *Filter) String() string { return f.summary }

// VideoOnly reports whether the output is a video elementary stream whatever
// the input, so that any audio is left out. That is so for all but copy, unless
// [Options.Mux] is set.
func (f *Filter) VideoOnly() bool { return f.video != nil && f.video.mux == nil }

// MaxOutput returns the most that a Process of up to n bytes and a Flush after
// it write together. For copy that is n. For the others it is a sixteenth more,
// plus about 2 KB and 4 bytes for each macroblock of a picture. Making a program
// stream adds up to n and 9 KB to that, though seldom more than 3 %.
func (f *Filter) MaxOutput(n int) int {
	switch {
	case f.video == nil:
		return n
	case f.video.mux != nil:
		return 2*n + f.slack
	}
	return n + n/growth + f.slack
}

// Process filters the next piece of the stream, which may begin and end
// anywhere, and writes the output to dst. It keeps neither argument.
//
// Damaged input is not an error: see [Stats]. The errors are dst's, and an
// [ErrUnsupported] for MPEG-2 in what Probe took for MPEG-1. After an error the
// filter is spent.
func (f *Filter) Process(dst io.Writer, piece []byte) error {
	if f.err != nil || len(piece) == 0 {
		return f.err
	}
	f.read += int64(len(piece))
	if f.video == nil {
		n, err := dst.Write(piece)
		f.copied, f.err = f.copied+int64(n), err
		return err
	}
	for len(piece) > 0 && f.err == nil {
		n := min(len(piece), chunk)
		f.in.write(piece[:n])
		piece = piece[n:]
		f.drain(dst)
	}
	return f.err
}

// Flush ends the stream. It writes what was held back, completes an MPEG-1
// picture that was cut off, and adds the end code if that is missing.
//
// The filter can then take the same stream again from its start, as it also can
// without a Flush.
func (f *Filter) Flush(dst io.Writer) error {
	if f.video != nil && f.err == nil {
		f.in.flush()
		f.video.endSequence()
		if f.video.mux != nil {
			f.video.mux.flush()
		}
		f.drain(dst)
	}
	return f.err
}

func (f *Filter) drain(dst io.Writer) {
	switch v := f.video; {
	case v.err != nil:
		f.err = v.err
	case v.mux != nil:
		f.err = v.mux.drain(dst)
	default:
		f.err = v.out.drain(dst)
	}
}

// Stats returns the counts so far.
func (f *Filter) Stats() Stats {
	v := f.video
	if v == nil {
		return Stats{BytesIn: f.read, BytesOut: f.copied}
	}
	written := v.out.drained
	if v.mux != nil {
		written = v.mux.out.drained
	}
	return Stats{f.read, written, v.picturesIn, v.picturesOut, v.damage.count}
}
