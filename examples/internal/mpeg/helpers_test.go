package mpeg

import (
	"bytes"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/examples/internal/clip"
)

// unchanged parses and rewrites every macroblock, and edits none.
var unchanged = Options{Name: "lowpass", Coefficients: blockSize}

func embedded(t testing.TB) []byte {
	data, err := io.ReadAll(clip.Open())
	require.NoError(t, err)
	return data
}

// opening returns the first three groups of the embedded clip: 34 pictures.
func opening(t testing.TB) []byte {
	data := embedded(t)
	return data[:offsets(data, sequenceCode)[3]]
}

func probe(data []byte) (Info, error) { return Probe(bytes.NewReader(data), int64(len(data))) }

func mustProbe(t testing.TB, data []byte) Info {
	t.Helper()
	info, err := probe(data)
	require.NoError(t, err)
	return info
}

func mustFilter(t testing.TB, info Info, o Options) *Filter {
	t.Helper()
	f, err := NewFilter(info, o)
	require.NoError(t, err)
	return f
}

// feed puts data through f in pieces, and holds every call to MaxOutput.
func feed(t testing.TB, f *Filter, data []byte, size int) ([]byte, error) {
	t.Helper()
	var out bytes.Buffer
	for len(data) > 0 {
		piece, before := data[:min(size, len(data))], out.Len()
		err := f.Process(&out, piece)
		if data = data[len(piece):]; len(data) == 0 && err == nil {
			err = f.Flush(&out)
		}
		if err != nil {
			return nil, err
		}
		if wrote := out.Len() - before; wrote > f.MaxOutput(len(piece)) {
			t.Fatalf("%d bytes in gave %d out, beyond %d", len(piece), wrote, f.MaxOutput(len(piece)))
		}
	}
	return out.Bytes(), nil
}

// apply filters data as a program would, a period at a time.
func apply(t testing.TB, data []byte, o Options) ([]byte, Stats) {
	t.Helper()
	f := mustFilter(t, mustProbe(t, data), o)
	out, err := feed(t, f, data, 2000)
	require.NoError(t, err)
	return out, f.Stats()
}

// offsets returns where the start codes with a given code begin.
func offsets(data []byte, code byte) []int {
	var found []int
	for from := 0; ; {
		i := bytes.Index(data[from:], []byte{0, 0, 1, code})
		if i < 0 {
			return found
		}
		found, from = append(found, from+i), from+i+4
	}
}

// pictures returns the type of each picture as a letter, and its number.
func pictures(data []byte) (kinds string, numbers []int) {
	for _, i := range offsets(data, pictureCode) {
		kinds += string("?IPBD???"[data[i+5]>>3&7])
		numbers = append(numbers, int(data[i+4])<<2|int(data[i+5]>>6))
	}
	return kinds, numbers
}

// overwrite returns a copy of data with p at an offset.
func overwrite(data []byte, at int, p ...byte) []byte {
	data = slices.Clone(data)
	copy(data[at:], p)
	return data
}

// A builder writes the streams that ffmpeg will not.
type builder struct{ bitWriter }

// bits writes binary digits, which may be spaced for reading.
func (b *builder) bits(digits string) *builder {
	for _, digit := range strings.ReplaceAll(digits, " ", "") {
		b.put(int(digit-'0'), 1)
	}
	return b
}

func (b *builder) unit(code byte, digits string) *builder {
	b.startCode(code)
	return b.bits(digits)
}

// sequence begins a stream of 25 frames per second.
func (b *builder) sequence(width, height int) *builder {
	b.startCode(sequenceCode)
	b.put(width, 12)
	b.put(height, 12)
	return b.bits("0001 0011 111111111111111111 1 0000010100 0 0 0")
}

func (b *builder) picture(kind, number int) *builder {
	(&picture{kind: kind}).writeHeader(&b.bitWriter, number)
	return b
}

// slice begins a slice on the top row, with quantiser 4.
func (b *builder) slice(digits string) *builder { return b.unit(firstSliceCode, "00100 0"+digits) }

// escape writes a coefficient within ±127 in the long way.
func (b *builder) escape(run, level int) { b.put(1<<14|run<<8|level&0xFF, 20) }

func (b *builder) done() []byte {
	b.align()
	return b.buf
}

// grey is the next macroblock of an I picture, with nothing in it.
const grey = "1 1 10010 10010 10010 10010 0010 0010 "
