package mpeg

import (
	"bytes"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/examples/internal/mpegtest"
)

// This file holds the filters against ffmpeg, which shares no code with them.

// generate encodes a moving test pattern, which source may resize or retime.
func generate(t testing.TB, source, args string) []byte {
	return mpegtest.Run(t, nil, "-f lavfi -i testsrc2=s=176x144:d=1"+source+" "+args+" -threads 1 -")
}

// A frame is decoded video.
type frame struct{ luma, chroma []byte }

// decode decodes a stream of one picture size, and fails on any decoder error.
func decode(t *testing.T, stream []byte) []frame {
	t.Helper()
	info := mustProbe(t, stream)
	luma, chroma := info.Width*info.Height, 2*((info.Width+1)/2)*((info.Height+1)/2)
	var frames []frame
	for planes := range slices.Chunk(mpegtest.Decode(t, stream), luma+chroma) {
		frames = append(frames, frame{planes[:luma], planes[luma:]})
	}
	require.NotEmpty(t, frames)
	return frames
}

// psnr compares brightness, in decibels. It is infinite for equal frames.
func psnr(t *testing.T, want, got []frame) float64 {
	t.Helper()
	require.Equal(t, len(want), len(got), "frames")
	sum := 0.0
	for i := range want {
		if bytes.Equal(want[i].luma, got[i].luma) {
			continue
		}
		for j, sample := range want[i].luma {
			d := float64(sample) - float64(got[i].luma[j])
			sum += d * d
		}
	}
	return 10 * math.Log10(255*255*float64(len(want)*len(want[0].luma))/sum)
}

func (f frame) equal(g frame) bool {
	return bytes.Equal(f.luma, g.luma) && bytes.Equal(f.chroma, g.chroma)
}

func (f frame) colourful() bool { return bytes.Count(f.chroma, []byte{128}) != len(f.chroma) }

func TestGeneratedClips(t *testing.T) {
	const es, sound = " -f mpeg1video", "-f lavfi -i sine=d=1 "
	ramp := strings.TrimSuffix(strings.Repeat("8,11,14,17,20,23,26,29,", 8), ",")
	for name, c := range map[string]struct{ source, args string }{
		"odd size, 23.976 fps":     {":r=24000/1001,scale=83:51", "-bf 3 -g 7 -q:v 3" + es},
		"one macroblock, 60 fps":   {":r=60,scale=16:16", "-bf 1 -q:v 2" + es},
		"taller than slice codes":  {":r=24,scale=16:2880,trim=end_frame=8", "-bf 1 -q:v 3" + es},
		"only I, 15 fps, escapes":  {":r=15,noise=alls=40", "-g 1 -qmin 1 -q:v 1 -strict -1" + es},
		"no B, long vectors":       {",scroll=h=0.2:v=0.1", "-g 100 -q:v 4 -dia_size 4" + es},
		"several slices per row":   {"", "-bf 2 -q:v 3 -ps 60 -flags +cgop -sc_threshold 1000000000" + es},
		"custom matrices":          {"", "-bf 2 -q:v 3 -intra_matrix " + ramp + " -inter_matrix " + ramp + es},
		"constant rate, adaptive":  {"", "-bf 2 -b:v 600k -minrate 600k -maxrate 600k -bufsize 100k -scplx_mask 0.5" + es},
		"program stream":           {"", sound + "-bf 2 -q:v 3 -c:v mpeg1video -f mpeg"},
		"MPEG-1 in MPEG-2 packets": {"", sound + "-bf 2 -q:v 3 -c:v mpeg1video -c:a ac3 -f vob"},
		"MPEG-2, interlaced":       {":r=30000/1001", "-bf 2 -q:v 3 -flags +ildct+ilme -intra_vlc 1 -f mpeg2video"},
		"MPEG-2 on a DVD":          {"", sound + "-q:v 3 -c:v mpeg2video -c:a ac3 -f dvd"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			data := generate(t, c.source, c.args)
			assert.Equal(t, strings.HasPrefix(c.args, sound), mustProbe(t, data).Audio)
			checkFilters(t, data)
		})
	}
}

func TestEmbeddedClip(t *testing.T) {
	t.Parallel()
	checkFilters(t, embedded(t))
}

func TestSamples(t *testing.T) {
	t.Parallel()
	for _, path := range mpegtest.Samples(t) {
		t.Run(filepath.Base(path), func(t *testing.T) {
			data, err := os.ReadFile(path)
			require.NoError(t, err)
			checkFilters(t, data)
		})
	}
}

// checkFilters checks every filter that takes an undamaged stream.
func checkFilters(t *testing.T, data []byte) {
	copied, _ := apply(t, data, Options{})
	assert.True(t, bytes.Equal(data, copied), "copy")

	original := decode(t, data)
	run := func(o Options) (int, []frame, Stats) {
		out, stats := apply(t, data, o)
		assert.Zero(t, stats.Damaged, o.Name)
		return len(out), decode(t, out), stats
	}

	_, kept, stats := run(Options{Name: "drop"})
	assert.Len(t, kept, int(stats.PicturesOut), "drop")
	rest := original
	for i, f := range kept {
		at := slices.IndexFunc(rest, f.equal)
		require.GreaterOrEqual(t, at, 0, "frame %d of drop is none of the original's", i)
		rest = rest[at+1:]
	}
	if mustProbe(t, data).Version == 2 {
		assert.Less(t, len(kept), len(original), "drop")
		return
	}

	full, frames, _ := run(unchanged)
	assert.True(t, slices.EqualFunc(original, frames, frame.equal), "rewriting changed the frames")

	size, frames, _ := run(Options{Name: "mono"})
	assert.Less(t, size, full, "mono")
	assert.Equal(t, math.Inf(1), psnr(t, original, frames), "mono changed the brightness")
	assert.True(t, slices.ContainsFunc(original, frame.colourful))
	assert.False(t, slices.ContainsFunc(frames, frame.colourful), "mono left colour")

	for _, name := range []string{"lowpass", "smooth"} {
		size, frames, _ = run(Options{Name: name})
		quality := psnr(t, original, frames)
		t.Logf("%s: %.2f of the size, %.1f dB", name, float64(size)/float64(full), quality)
		assert.Less(t, size, full*19/20, name)
		assert.Greater(t, quality, 18.0, name)
	}
}

func TestSizeAndQualityFallTogether(t *testing.T) {
	t.Parallel()
	data := generate(t, "", "-bf 2 -q:v 2 -f mpeg1video")
	original, rate := decode(t, data), mustProbe(t, data).VideoBitRate
	for _, steps := range [][]Options{
		{{Name: "lowpass", Coefficients: 40}, {Name: "lowpass", Coefficients: 15}, {Name: "lowpass", Coefficients: 1}},
		{{Name: "smooth", BitRate: rate * 3 / 4}, {Name: "smooth", BitRate: rate / 3}, {Name: "smooth", BitRate: rate / 10}},
	} {
		size, quality := len(data), math.Inf(1)
		for _, o := range steps {
			out, _ := apply(t, data, o)
			q := psnr(t, original, decode(t, out))
			assert.Less(t, len(out), size, "%+v", o)
			assert.Less(t, q, quality, "%+v", o)
			size, quality = len(out), q
		}
	}
}

func TestSmoothHoldsItsTarget(t *testing.T) {
	t.Parallel()
	// Noise in the middle third of twelve seconds multiplies the rate.
	data := generate(t, ":d=12:s=128x96,noise=alls=25:allf=t:enable='between(t,4,8)'", "-bf 2 -q:v 3 -f mpeg1video")
	perSecond := func(stream []byte) (rates []int) {
		at := offsets(stream, pictureCode)
		for i := 25; i < len(at); i += 25 {
			rates = append(rates, 8*(at[i]-at[i-25]))
		}
		return rates
	}
	before := perSecond(data)
	require.Greater(t, slices.Max(before), 3*slices.Min(before))

	target := slices.Min(before) * 3 / 4
	out, _ := apply(t, data, Options{Name: "smooth", BitRate: target})
	after := perSecond(out)
	t.Log(target, before, after)
	assert.InEpsilon(t, target, 8*len(out)/12, 0.05)
	for second, rate := range after {
		assert.InEpsilon(t, target, rate, 0.4, "second %d", second)
	}

	want, _ := apply(t, data, unchanged)
	out, _ = apply(t, data, Options{Name: "smooth", BitRate: 2 * slices.Max(before)})
	assert.True(t, bytes.Equal(want, out), "a stream below the target is left alone")
}

func TestDamagedInputDecodesCleanly(t *testing.T) {
	t.Parallel()
	var joined []byte
	for i, h := range harms(t) {
		out, _ := apply(t, h.data, Options{Name: Names()[1+i%4]})
		joined = append(joined, out...)
	}
	mpegtest.Run(t, joined, "-threads 3 -f mpegvideo -i - -vsync drop -f null -")
}

func TestPatchesCopyTheReferencePicture(t *testing.T) {
	t.Parallel()
	data := generate(t, ",scroll=h=0.02:v=0.02", "-bf 1 -q:v 3 -f mpeg1video")
	at := offsets(data, pictureCode) // I, P, B
	bottom := func(f frame) []byte { return f.luma[len(f.luma)*2/3:] }
	for picture, pair := range map[int][2]int{1: {0, 1}, 2: {1, 2}} {
		out, _ := apply(t, data[:(2*at[picture]+at[picture+1])/3], unchanged)
		frames := decode(t, out)
		assert.True(t, bytes.Equal(bottom(frames[pair[0]]), bottom(frames[pair[1]])), "picture %d", picture)
	}
}

func TestASizeChangePartWay(t *testing.T) {
	t.Parallel()
	data := slices.Concat(generate(t, ",scale=48:32", "-f mpeg1video"), embedded(t))
	out, stats := apply(t, data, unchanged)
	assert.Zero(t, stats.Damaged)
	assert.True(t, bytes.Equal(mpegtest.Decode(t, data), mpegtest.Decode(t, out)))
}

// A wrong entry in the coefficient table would survive a round trip. So this
// test spells every entry as an escape, which rewriting turns into its codeword.
func TestCoefficientCodeAgreesWithFFmpeg(t *testing.T) {
	t.Parallel()
	b := new(builder).sequence(111*16, 16).picture(pictureI, 0).slice("")
	for value, c := range coefficientCodewords {
		if run, level := value&63, value>>6; c.size != 0 && level != 0 {
			b.bits("1 1 100")
			b.escape(run, level)
			b.bits("10 100")
			b.escape(run, -level)
			b.bits("10 10010 10010 0010 0010")
		}
	}
	data := b.unit(sequenceEndCode, "").done()
	out, stats := apply(t, data, unchanged)
	assert.Zero(t, stats.Damaged)
	assert.Less(t, len(out), len(data)*9/10)
	assert.True(t, slices.EqualFunc(decode(t, data), decode(t, out), frame.equal))
}

func TestOtherFormatsAreNamed(t *testing.T) {
	t.Parallel()
	for want, args := range map[string]string{
		"transport stream":            "-f mpegts",
		"Matroska":                    "-c:v mpeg1video -f matroska",
		"AVI":                         "-c:v mpeg1video -f avi",
		"MPEG-4 Part 2":               "-f m4v",
		"program stream without MPEG": "-c:v mpeg4 -f vob",
	} {
		_, err := probe(generate(t, "", args))
		assert.ErrorContains(t, err, want)
	}
}
