package mpeg

import (
	"bytes"
	"io"
	"slices"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestZerosInFrontChangeNothing(t *testing.T) {
	for _, data := range [][]byte{opening(t), packetise(opening(t), 1, 2000)} {
		for _, padding := range []int{minPadding, paddingBlock - 1, probeWindow - 5, probeWindow, 20 << 20} {
			padded := slices.Concat(make([]byte, padding), data)
			want := mustProbe(t, data)
			want.Padding = int64(padding)
			assert.Equal(t, want, mustProbe(t, padded))

			for o, want := range map[Options][]byte{{Name: "mono"}: data, {Name: "copy"}: padded} {
				pipe, err := ProbePipe(iotest.HalfReader(bytes.NewReader(padded)))
				require.NoError(t, err)
				assert.EqualValues(t, len(padded), pipe.Size)
				info := pipe.Info.For(o)
				got, err := io.ReadAll(pipe.From(info.Padding))
				require.NoError(t, err)
				assert.True(t, bytes.Equal(want, got), "%s after %d", o.Name, padding)
				assert.InEpsilon(t, len(want), info.ByteRate*info.Duration.Seconds(), 1e-6, "it takes as long as the video")
			}
		}
	}
}

func TestJunkInFrontDoesNotHideAProgramStream(t *testing.T) {
	program := packetise(opening(t), 2, 2000)
	data := slices.Concat(bytes.Repeat([]byte{0xFF, 0}, probeWindow), program)
	want, _ := apply(t, program, unchanged)
	got, stats := apply(t, data, unchanged)
	assert.True(t, bytes.Equal(want, got))
	assert.EqualValues(t, 1, stats.Damaged)

	pipe, err := ProbePipe(bytes.NewReader(data))
	require.NoError(t, err)
	assert.True(t, pipe.Info.Program)
}

func TestAnEndlessPipeIsRefused(t *testing.T) {
	_, err := ProbePipe(zeros{})
	assert.ErrorContains(t, err, "nothing but zeros")
	_, err = ProbePipe(io.MultiReader(bytes.NewReader([]byte{0xFF}), zeros{}))
	assert.ErrorContains(t, err, "unknown format")
}
