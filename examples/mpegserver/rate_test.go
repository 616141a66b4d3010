package main

import (
	"bytes"
	"io"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/examples/internal/mpeg"
)

func TestLessDataAdmitsMoreViewers(t *testing.T) {
	admitted := func(filter string) int {
		s := start(t, 300e3)
		defer func() { require.NoError(t, s.stop()) }()
		return len(s.fillWith(t, "long.m1v?filter="+filter))
	}
	whole := admitted("copy")
	assert.Greater(t, admitted("drop&mux=1"), whole)
	assert.Greater(t, admitted("lowpass"), whole)
}

func TestSteadyRate(t *testing.T) {
	quiet := make([]int, 100)
	assert.Equal(t, 70, steadyRate([]int{50, 90, 70}), "the mean")
	assert.Equal(t, 100, steadyRate(slices.Concat(quiet, []int{100 * (1 + maxLag)}, quiet)), "a burst")
	assert.Zero(t, steadyRate(nil))
}

// The end of this video shrinks far less than the rest, being filtered already.
func TestTheReservedRateCarriesTheWholeVideo(t *testing.T) {
	t.Parallel()
	for _, length := range []time.Duration{4 * time.Second, 40 * time.Second} {
		video := slices.Concat(clipBytes(t, length), filtered(t, clipBytes(t, 12*time.Second), "lowpass"))
		info, err := mpeg.Probe(bytes.NewReader(video), int64(len(video)))
		require.NoError(t, err)
		o := mpeg.Options{Name: "lowpass", Mux: true}
		rate, err := outputRate(io.NewSectionReader(bytes.NewReader(video), 0, int64(len(video))), info, o, func() {})
		require.NoError(t, err)

		filter, err := mpeg.NewFilter(info, o)
		require.NoError(t, err)
		sizes, err := outputSizes(bytes.NewReader(video), make([]byte, info.BytesPer(period)), filter, func() {})
		require.NoError(t, err)
		backlog := 0
		for i, size := range sizes {
			backlog = max(backlog+size-rate, 0)
			require.LessOrEqual(t, backlog, maxLag*rate, "period %d of %v", i, length)
		}
	}
}
