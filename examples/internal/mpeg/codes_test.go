package mpeg

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestNoCodewordBeginsAnother(t *testing.T) {
	for name, c := range map[string]struct {
		codewords []codeword
		count     int
	}{
		"address": {addressCode.codewords, 35}, "pattern": {patternCode.codewords, 63},
		"I": {typeCode[pictureI].codewords, 2}, "P": {typeCode[pictureP].codewords, 7},
		"B": {typeCode[pictureB].codewords, 11}, "motion": {motionCode.codewords, 17},
		"luma": {lumaSizeCode.codewords, 9}, "chroma": {chromaSizeCode.codewords, 9},
		"coefficient": {coefficientCodewords, 113},
	} {
		all := slices.DeleteFunc(slices.Clone(c.codewords), func(c codeword) bool { return c.size == 0 })
		require.Len(t, all, c.count, name)
		for i, short := range all {
			for j, long := range all {
				if i != j && short.size <= long.size && long.bits>>(long.size-short.size) == short.bits {
					t.Errorf("%s: %v begins %v", name, short, long)
				}
			}
		}
	}
}

func TestBlockRoundTrip(t *testing.T) {
	level := rapid.OneOf(rapid.Int16Range(-3, 3), rapid.Int16Range(-255, 255))
	rapid.Check(t, func(t *rapid.T) {
		var in, out block
		for index, step := -1, rapid.IntRange(1, blockSize); ; {
			if index += step.Draw(t, "step"); index >= blockSize {
				break
			}
			if c := (coefficient{int16(index), level.Draw(t, "level")}); c.level != 0 {
				in.list[in.n] = c
				in.n++
			}
		}
		if in.n == 0 {
			in.list[0], in.n = coefficient{0, -1}, 1
		}
		var w bitWriter
		in.write(&w, false)
		size := w.written()
		w.bytes(make([]byte, readPadding))
		r := bitReader{buf: w.buf}
		require.True(t, out.read(&r, false))
		require.Equal(t, in, out)
		require.EqualValues(t, size, r.pos)
	})
}

func TestRequantiseMatchesExactArithmetic(t *testing.T) {
	for fine := 1; fine < maxQuant; fine++ {
		for coarse := fine + 1; coarse <= maxQuant; coarse++ {
			for level := 1; level <= 255; level++ {
				for isIntra, want := range map[bool]int{
					true:  (8*level*fine + 3*coarse) / (8 * coarse),
					false: (2*level + 1) * fine / (2 * coarse),
				} {
					b := block{n: 1, list: [blockSize]coefficient{{5, int16(-level)}}}
					b.requantise(fine, coarse, isIntra)
					if got := -int(b.list[0].level); got != want || b.n != min(want, 1) {
						t.Fatalf("level %d from %d to %d, intra %v: got %d, want %d", level, fine, coarse, isIntra, got, want)
					}
				}
			}
		}
	}
}

// A transcript is a unitSink that writes down what it receives.
type transcript struct{ bytes.Buffer }

func (s *transcript) begin(code byte) { fmt.Fprintf(s, "<%d>", code) }
func (s *transcript) data(p []byte)   { s.Write(p) }
func (s *transcript) end()            { s.WriteString("|") }

func TestSplitterFindsStartCodesAcrossPieces(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		data := rapid.SliceOfN(rapid.SampledFrom([]byte{0, 0, 0, 1, 2}), 0, 60).Draw(t, "data")
		var want, got transcript
		for rest := data; ; rest = rest[1:] {
			var unit []byte
			unit, rest, _ = bytes.Cut(rest, startPrefix)
			want.data(unit)
			want.end()
			if len(rest) == 0 {
				break
			}
			want.begin(rest[0])
		}
		s := splitter{to: &got}
		for piece := range slices.Chunk(data, rapid.IntRange(1, 9).Draw(t, "size")) {
			s.write(piece)
		}
		s.flush()
		require.Equal(t, want.String(), got.String())
	})
}
