package mpeg

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/examples/internal/mpegtest"
)

// muxed returns every filter that takes a stream, set to write a program stream.
func muxed(info Info) []Options {
	all := []Options{{Name: "copy"}, {Name: "drop"}, {Name: "drop", Drop: "pb"}}
	if info.Version == 1 {
		all = append(all, Options{Name: "mono"}, Options{Name: "lowpass"}, Options{Name: "smooth"})
	}
	for i := range all {
		all[i].Mux = true
	}
	return all
}

// A timing is what ffmpeg makes of a program stream.
type timing struct {
	duration     float64
	video, sound []string // a time for each frame; a time and a checksum for each packet of sound
}

func timingOf(t *testing.T, stream []byte) (tm timing) {
	t.Helper()
	fields := mpegtest.Probe(t, stream, "-of compact=nk=1 -show_data_hash crc32 -show_entries "+
		"format=duration:frame=media_type,best_effort_timestamp:frame_side_data=:packet=codec_type,pts,data_hash")
	for _, line := range fields {
		switch f := strings.Split(line, "|"); {
		case f[0] == "format":
			tm.duration, _ = strconv.ParseFloat(f[1], 64)
		case f[0] == "frame" && f[1] == "video":
			tm.video = append(tm.video, f[2])
		case f[0] == "packet" && f[1] == "audio":
			tm.sound = append(tm.sound, line)
		}
	}
	require.NotEmpty(t, tm.video)
	return tm
}

// checkMux checks that every filter keeps the timing of an undamaged stream.
func checkMux(t *testing.T, data []byte) {
	info := mustProbe(t, data)
	var want timing
	if info.Program {
		want = timingOf(t, data)
		require.Equal(t, info.Audio, len(want.sound) > 0)
	}
	for _, o := range muxed(info) {
		out, stats := apply(t, data, o)
		assert.Zero(t, stats.Damaged, "%+v", o)
		assert.EqualValues(t, len(out), stats.BytesOut)
		assert.True(t, mustProbe(t, out).Program)
		got := timingOf(t, out)
		if info.Program {
			assert.Equal(t, want, got, "%+v", o)
			continue
		}
		assert.InDelta(t, info.Duration.Seconds(), got.duration, 0.002, "%+v", o)
		first, _ := strconv.Atoi(got.video[0])
		for i, text := range got.video {
			at, _ := strconv.Atoi(text)
			require.InDelta(t, float64(i)*ticksPerSecond/info.FrameRate, at-first, 2, "frame %d of %+v", i, o)
		}
	}
}

func TestMuxKeepsTimeAndSound(t *testing.T) {
	const sound = "-f lavfi -i sine=d=1 "
	for name, c := range map[string]struct{ source, args string }{
		"program stream":    {"", sound + "-bf 2 -q:v 3 -c:v mpeg1video -f mpeg"},
		"late sound, DVD":   {"", "-itsoffset 0.3 " + sound + "-bf 2 -q:v 3 -c:v mpeg2video -c:a ac3 -f dvd"},
		"MPEG-1, no B":      {":r=24000/1001", "-q:v 8 -f mpeg1video"},
		"MPEG-2 interlaced": {":r=30000/1001", "-bf 3 -q:v 3 -flags +ildct+ilme -f mpeg2video"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			checkMux(t, generate(t, c.source, c.args))
		})
	}
	t.Run("the clip", func(t *testing.T) {
		t.Parallel()
		checkMux(t, embedded(t))
	})
}

func TestMuxKeepsTheSamplesTimeAndSound(t *testing.T) {
	t.Parallel()
	for _, path := range mpegtest.Samples(t) {
		t.Run(filepath.Base(path), func(t *testing.T) {
			data, err := os.ReadFile(path)
			require.NoError(t, err)
			checkMux(t, data)
		})
	}
}

func TestDropHoldsThePictureBefore(t *testing.T) {
	for name, c := range map[string]struct{ source, args string }{
		"MPEG-1":     {"", "-bf 2 -f mpeg1video"},
		"MPEG-2":     {",scale=720:48", "-bf 2 -f mpeg2video"},
		"interlaced": {"", "-bf 2 -flags +ildct+ilme -f mpeg2video"},
		"very tall":  {",scale=16:2880", "-bf 2 -f mpeg2video"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			data := generate(t, c.source, c.args)
			original, kinds := decode(t, data), mpegtest.Probe(t, data, "-show_entries frame=pict_type:frame_side_data=")
			for drop, dropped := range map[string]string{"b": "B", "pb": "PB"} {
				out, _ := apply(t, data, Options{Name: "drop", Drop: drop, Mux: true})
				assert.Less(t, len(out), len(data))
				frames := decode(t, out)
				require.Len(t, frames, len(original))
				for i, shown := 0, 0; i < len(frames); i++ {
					if !strings.Contains(dropped, kinds[i]) {
						shown = i
					}
					require.True(t, frames[i].equal(original[shown]), "frame %d without %s", i, dropped)
				}
			}
		})
	}
}

// ffmpeg's encoder writes no field pictures, so a repeater's are added to a frame of its.
func TestFieldsAndClosedGroupsAreRepeated(t *testing.T) {
	t.Parallel()
	b := new(builder)
	b.bytes(generate(t, ",scale=16:32,trim=end_frame=1", "-flags +ildct+ilme -f mpeg2video"))
	original := decode(t, b.done())[0]
	data := b.fields(pictureB, pictureB).fields(pictureP, pictureP).fields(pictureB, pictureB).done()
	data = bytes.ReplaceAll(data, []byte("\x00\x00\x01\xb5\x8f\xff\xf1"), []byte("\x00\x00\x01\xb5\x81\x11\x11")) // vectors need a range
	data = bytes.ReplaceAll(data, []byte("\x00\x00\x01\xb5\x8f\xff\xf2"), []byte("\x00\x00\x01\xb5\x81\x11\x12"))

	out, _ := apply(t, data, Options{Name: "drop", Drop: "pb", Mux: true})
	frames := decode(t, out)
	assert.Len(t, frames, 4)
	for i, f := range frames {
		assert.True(t, f.equal(original), "frame %d", i)
	}
}

func TestMuxAddsOnlyPackets(t *testing.T) {
	for _, data := range [][]byte{opening(t), packetise(opening(t), 1, 2000), packetise(opening(t), 2, 3)} {
		want, _ := apply(t, data, Options{Name: "mono"})
		program, _ := apply(t, data, Options{Name: "mono", Mux: true})
		got, stats := apply(t, program, unchanged)
		assert.True(t, bytes.Equal(want, got))
		assert.Zero(t, stats.Damaged)
		assert.Equal(t, mustProbe(t, data).Audio, mustProbe(t, program).Audio)
	}
}

func TestTheClockFollowsRepeatedFields(t *testing.T) {
	c := newClock(Info{FrameRate: 25})
	var got []stamps
	for _, f := range []struct{ kind, number, fields int }{
		{pictureI, 0, 3}, {pictureP, 3, 2}, {pictureB, 1, 2}, {pictureB, 2, 3}, {pictureP, 4, 3},
	} {
		got = append(got, c.nextFrame(25, f.kind, f.number))
		c.fields = f.fields
	}
	assert.Zero(t, got[1], "how long its B frames last is unknown")
	for i, fields := range map[int]float64{0: 2, 2: 5, 3: 7, 4: 12} {
		var want [stampSize]byte
		putStamp(want[:], got[i].flags>>6, lead+fields/50)
		assert.Equal(t, want[:], got[i].coded[:stampSize], "frame %d", i)
	}
}

func TestSoundThatIsCutOffDoesNotSwallowVideo(t *testing.T) {
	data := append(packetise(opening(t), 1, 2000), 0, 0, 1, firstAudioCode, 0x07, 0x00, noStamps)
	out, stats := apply(t, data, Options{Name: "mono", Mux: true})
	assert.EqualValues(t, 1, stats.Damaged)
	again, stats := apply(t, out, unchanged)
	assert.Zero(t, stats.Damaged)
	assert.Len(t, offsets(again, pictureCode), 34)
}

// feed checks the bound; these streams do their best to break it.
func TestMuxStaysBounded(t *testing.T) {
	b := new(builder).sequence(320, 240).picture(pictureI, 0).slice(grey)
	for range 3000 {
		b.picture(pictureP, 0).slice("")
	}
	for _, data := range [][]byte{b.done(), packetise(b.done(), 2, 1)} {
		for _, o := range muxed(mustProbe(t, data)) {
			_, err := feed(t, mustFilter(t, mustProbe(t, data), o), data, len(data))
			require.NoError(t, err)
		}
	}
}

func TestMuxDoesNotAllocateOrDependOnThePieces(t *testing.T) {
	for _, data := range [][]byte{embedded(t)[:30_000], packetise(embedded(t)[:30_000], 2, 700)} {
		info := mustProbe(t, data)
		for _, o := range muxed(info) {
			want, _ := apply(t, data, o)
			f := mustFilter(t, info, o)
			got, err := feed(t, f, data, 1)
			require.NoError(t, err)
			require.True(t, bytes.Equal(want, got), "%+v", o)
			assert.Zero(t, testing.AllocsPerRun(20, func() {
				for piece := range slices.Chunk(data, 5000) {
					_ = f.Process(io.Discard, piece) // an error stays for Flush
				}
				if f.Flush(io.Discard) != nil {
					t.Fail()
				}
			}))
		}
	}
}
