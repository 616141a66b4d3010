package mpeg

import (
	"bytes"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// eachFilter runs a subtest for every filter that parses its input.
func eachFilter(t *testing.T, test func(*testing.T, Options)) {
	for _, name := range Names()[1:] {
		t.Run(name, func(t *testing.T) { test(t, Options{Name: name}) })
	}
}

func TestCopyIsExactEvenWhenDamaged(t *testing.T) {
	data := slices.Concat([]byte("junk"), packetise(embedded(t), 1, 2000)[:50_001])
	out, stats := apply(t, data, Options{})
	require.True(t, bytes.Equal(data, out))
	require.Equal(t, Stats{BytesIn: 50_005, BytesOut: 50_005}, stats)
}

func TestOutputDoesNotDependOnThePieces(t *testing.T) {
	data := embedded(t)[:30_000]
	eachFilter(t, func(t *testing.T, o Options) {
		want, wantStats := apply(t, data, o)
		for _, size := range []int{1, 7, sliceWindow, len(data)} {
			f := mustFilter(t, mustProbe(t, data), o)
			got, err := feed(t, f, data, size)
			require.NoError(t, err)
			require.True(t, bytes.Equal(want, got), "pieces of %d", size)
			require.Equal(t, wantStats, f.Stats())
		}
	})
}

// The clip's slices are whole pictures, and several periods long.
func TestWorkIsNotPutOff(t *testing.T) {
	data := embedded(t)
	f := mustFilter(t, mustProbe(t, data), unchanged)
	for piece := range slices.Chunk(data, 500) {
		require.NoError(t, f.Process(io.Discard, piece))
		require.InDelta(t, f.Stats().BytesIn, f.Stats().BytesOut, 200)
	}
}

func TestNoAllocation(t *testing.T) {
	clean := packetise(opening(t), 2, 2000)
	data := overwrite(clean, 700, bytes.Repeat([]byte{0xEE}, 3000)...)
	eachFilter(t, func(t *testing.T, o Options) {
		// A fresh filter for each run: the first period may not allocate either. The count is the whole
		// process's, so it takes many runs to round away the few allocations of the collector.
		const runs = 32
		info := mustProbe(t, data)
		fresh := make([]*Filter, 1+runs) // one warms up
		for i := range fresh {
			fresh[i] = mustFilter(t, info, o)
		}
		require.Zero(t, testing.AllocsPerRun(runs, func() {
			f := fresh[0]
			fresh = fresh[1:]
			if f.Process(io.Discard, data) != nil || f.Flush(io.Discard) != nil || f.Stats().Damaged == 0 {
				t.Fail()
			}
		}))
	})
}

func TestAStreamCanLoop(t *testing.T) {
	data := opening(t)
	once, _ := apply(t, data, Options{Name: "mono"})
	f := mustFilter(t, mustProbe(t, data), Options{Name: "mono"})
	var out bytes.Buffer
	require.NoError(t, f.Process(&out, data))
	require.NoError(t, f.Process(&out, data))
	require.NoError(t, f.Flush(&out))
	require.NoError(t, f.Flush(&out))
	require.NoError(t, f.Process(&out, data))
	require.NoError(t, f.Flush(&out))
	require.True(t, bytes.Equal(slices.Concat(once[:len(once)-4], once, once), out.Bytes()))
	require.Equal(t, Stats{3 * int64(len(data)), int64(out.Len()), 3 * 34, 3 * 34, 0}, f.Stats())
}

func TestDropChoosesAndRenumbers(t *testing.T) {
	data := embedded(t)
	all, _ := pictures(data)

	noB, _ := apply(t, data, Options{Name: "drop"})
	kinds, numbers := pictures(noB)
	assert.Equal(t, strings.ReplaceAll(all, "B", ""), kinds)
	assert.Equal(t, []int{0, 1, 2, 3, 0, 1, 2, 3}, numbers[:8])

	onlyI, _ := apply(t, data, Options{Name: "drop", Drop: "pb"})
	kinds, _ = pictures(onlyI)
	assert.Equal(t, strings.Repeat("I", strings.Count(all, "I")), kinds)

	again, _ := apply(t, noB, Options{Name: "drop"})
	assert.True(t, bytes.Equal(onlyI, again), "with no B pictures, the default drops P pictures")
	again, _ = apply(t, noB, Options{Name: "drop", Drop: "b"})
	assert.True(t, bytes.Equal(noB, again), "but not when told to drop only B pictures")
}

func TestBadOptionsAreNamed(t *testing.T) {
	for want, o := range map[string]Options{
		`"sepia": choose one of copy, drop, mono`: {Name: "sepia"},
		"only drop takes":                         {Name: "mono", Drop: "b"},
		"only lowpass takes":                      {Coefficients: 3},
		"only smooth takes":                       {Name: "drop", BitRate: 100_000},
		`"b" or "pb", not "i"`:                    {Name: "drop", Drop: "i"},
		"1 to 64 coefficients, not 65":            {Name: "lowpass", Coefficients: 65},
		"1 to 64 coefficients, not -1":            {Name: "lowpass", Coefficients: -1},
		"at least 1000 bits per second, not 300":  {Name: "smooth", BitRate: 300},
	} {
		_, err := NewFilter(Info{Version: 1}, o)
		assert.ErrorIs(t, err, ErrOptions)
		assert.ErrorContains(t, err, want)
	}
}

func TestUnsupportedStreamsAreNamed(t *testing.T) {
	mpeg2 := new(builder).mpeg2().frame(pictureI).done()
	for _, name := range []string{"mono", "lowpass", "smooth"} {
		_, err := NewFilter(mustProbe(t, mpeg2), Options{Name: name})
		assert.ErrorIs(t, err, ErrUnsupported)
		assert.ErrorContains(t, err, name+" takes only MPEG-1 video, and this is MPEG-2")
	}

	onlyD := new(builder).sequence(16, 16).picture(pictureD, 0).slice("1 1 100 100 100 100 00 00 1").done()
	_, err := NewFilter(mustProbe(t, onlyD), Options{Name: "drop"})
	assert.ErrorContains(t, err, "D pictures")

	f := mustFilter(t, mustProbe(t, embedded(t)), Options{Name: "mono"})
	_, err = feed(t, f, slices.Concat(embedded(t), mpeg2), 2000)
	assert.ErrorIs(t, err, ErrUnsupported)
	assert.ErrorContains(t, err, "changes from MPEG-1 to MPEG-2")
}

func TestAWriteErrorIsFinal(t *testing.T) {
	data := embedded(t)
	r, closed := io.Pipe()
	require.NoError(t, r.Close())
	for _, name := range Names() {
		f := mustFilter(t, mustProbe(t, data), Options{Name: name})
		assert.ErrorIs(t, f.Process(closed, data), io.ErrClosedPipe)
		assert.ErrorIs(t, f.Process(io.Discard, data), io.ErrClosedPipe)
		assert.ErrorIs(t, f.Flush(io.Discard), io.ErrClosedPipe)
	}
}
