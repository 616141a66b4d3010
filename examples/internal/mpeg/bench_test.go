package mpeg

import (
	"bytes"
	"io"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/examples/internal/mpegtest"
)

// eachClip runs a sub-benchmark on clips of a low, the paper's and a high rate.
func eachClip(b *testing.B, bench func(*testing.B, []byte)) {
	b.Run("embedded", func(b *testing.B) { bench(b, embedded(b)) })
	b.Run("1.5Mbit", func(b *testing.B) {
		bench(b, generate(b, ":s=352x288:d=12,noise=alls=8:allf=t", "-bf 2 -b:v 1500k -maxrate 1500k -bufsize 320k -f mpeg1video"))
	})
	b.Run("noisy", func(b *testing.B) {
		bench(b, generate(b, ":s=720x576:d=2,noise=alls=12:allf=t", "-bf 2 -q:v 2 -f mpeg1video"))
	})
}

// ffmpegCPU returns the least CPU time, of three runs, that ffmpeg takes on one
// thread to decode a stream and encode it again. It encodes in its fastest way,
// with no B pictures or rate control.
func ffmpegCPU(b *testing.B, stream []byte) time.Duration {
	least := time.Duration(math.MaxInt64)
	for range 3 {
		cmd := mpegtest.Command(b, "-f mpegvideo -i - -threads 1 -q:v 8 -f mpeg1video -")
		cmd.Stdin = bytes.NewReader(stream)
		require.NoError(b, cmd.Run())
		least = min(least, cmd.ProcessState.UserTime()+cmd.ProcessState.SystemTime())
	}
	return least
}

// BenchmarkFilter reports the time to probe and filter a clip as a fraction of
// ffmpeg's CPU time. That is net of starting ffmpeg, measured on a tiny stream.
func BenchmarkFilter(b *testing.B) {
	startup := ffmpegCPU(b, new(builder).sequence(16, 16).picture(pictureI, 0).slice(grey).done())
	eachClip(b, func(b *testing.B, data []byte) {
		baseline := ffmpegCPU(b, data) - startup
		for _, name := range Names() {
			b.Run(name, func(b *testing.B) {
				b.SetBytes(int64(len(data)))
				var out bytes.Buffer
				for b.Loop() {
					info := mustProbe(b, data)
					f := mustFilter(b, info, Options{Name: name})
					for piece := range slices.Chunk(data, info.BytesPer(50*time.Millisecond)) {
						out.Reset()
						require.NoError(b, f.Process(&out, piece))
					}
					require.NoError(b, f.Flush(&out))
				}
				b.ReportMetric(baseline.Seconds()*1000, "ffmpeg-ms")
				b.ReportMetric(b.Elapsed().Seconds()/float64(b.N)/baseline.Seconds(), "of-ffmpeg")
			})
		}
	})
}

// BenchmarkEvenness compares the costliest period of a clip with the mean, and
// with the costliest in the first second, from which a reservation would be
// made. Each period counts with its least time, which leaves out the machine's noise.
func BenchmarkEvenness(b *testing.B) {
	eachClip(b, func(b *testing.B, data []byte) {
		info := mustProbe(b, data)
		pieces := slices.Collect(slices.Chunk(data, info.BytesPer(50*time.Millisecond)))
		for _, name := range Names()[1:] {
			b.Run(name, func(b *testing.B) {
				costs := slices.Repeat([]float64{math.Inf(1)}, len(pieces))
				for b.Loop() {
					f := mustFilter(b, info, Options{Name: name})
					for i, piece := range pieces {
						start := time.Now()
						require.NoError(b, f.Process(io.Discard, piece))
						costs[i] = min(costs[i], time.Since(start).Seconds())
					}
				}
				sum, worst := 0.0, slices.Max(costs)
				for _, cost := range costs {
					sum += cost
				}
				b.ReportMetric(worst*1e6, "worst-µs")
				b.ReportMetric(worst*float64(len(costs))/sum, "worst/mean")
				b.ReportMetric(worst/slices.Max(costs[:20]), "worst/early")
			})
		}
	})
}
