//go:build linux && !irs_portable

package irs_test

import (
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/irs"
)

// fioRate returns the requests per second of a direct fio job, or zero if fio cannot run it.
func fioRate(b *testing.B, args ...string) float64 {
	if _, err := exec.LookPath("fio"); err != nil {
		b.Skip("needs fio")
	}
	common := []string{"--name=baseline", "--direct=1", "--thread", "--gtod_reduce=1", "--time_based", "--runtime=700ms", "--group_reporting", "--output-format=json"}
	out, err := exec.Command("fio", append(common, args...)...).Output()
	if err != nil {
		b.Logf("fio %v: %v", args, err)
		return 0
	}
	var report struct {
		Jobs []struct{ Read, Write struct{ IOPS float64 } }
	}
	require.NoError(b, json.Unmarshal(out, &report))
	return report.Jobs[0].Read.IOPS + report.Jobs[0].Write.IOPS
}

// fillDisk admits graphs with the zero Config until one is refused, and runs them for
// -length. The baseline, in requests per second, is taken before and after. As many tickers
// then make plain direct requests, which shows what the device's own stalls cost.
func fillDisk(b *testing.B, period time.Duration, baseline func() float64, graph func(i int) *irs.Graph, plain func(i int) func()) {
	rate := baseline()
	syscall.Sync() // or what was written earlier would reach the disk during the run
	reportStolen(b)
	s := openDefault(b, irs.Config{})
	var apps []*irs.App
	for {
		app, err := s.Admit(graph(len(apps)))
		if err != nil {
			require.ErrorIs(b, err, irs.ErrRejected)
			b.Log(err)
			break
		}
		apps = append(apps, app)
	}
	cpu := load.ProcessCPU()
	runAll(b, *length, apps...)
	cpu = load.ProcessCPU() - cpu

	total, demoted, slowest := tally(apps...), 0, time.Duration(0)
	for _, app := range apps {
		stats := app.Stats()
		if slowest = max(slowest, stats.Response.Max); stats.State != irs.StateReserved {
			demoted++
		}
	}
	snapshot := s.Snapshot()
	for _, r := range snapshot.Resources {
		b.Logf("%s: capacity %.2f, reserved %.2f, load %.2f", r.Name, r.Capacity, r.Reserved, r.Load)
	}
	b.Logf("the slowest period took %v; misses by cause: %v", slowest, snapshot.Totals.MissedBy)
	require.NoError(b, s.Close())
	rate = (rate + baseline()) / 2

	requests := make([]func(), len(apps))
	for i := range requests {
		requests[i] = plain(i)
	}
	syscall.Sync()
	compare(b, total, together(len(apps), func(i int) load.Tally {
		time.Sleep(period * time.Duration(i) / time.Duration(len(apps)))
		return load.Ticker(period, *length, requests[i])
	}))
	b.ReportMetric(float64(len(apps)), "admitted")
	b.ReportMetric(float64(demoted), "demoted")
	b.ReportMetric(rate, "fio-requests/s")
	b.ReportMetric(100*float64(len(apps))/period.Seconds()/rate, "%of-fio")
	b.ReportMetric(cpu.Seconds()*1e6/float64(total.Due), "cpu-µs/period")
}

// alignedPages relies on the allocator, which aligns large objects to pages.
func alignedPages(n int) []byte { return make([]byte, 1<<16)[:n*4096] }

func openForBenchmark(b *testing.B, path string, flag int) *os.File {
	f, err := os.OpenFile(path, flag, 0o600)
	require.NoError(b, err)
	b.Cleanup(func() { _ = f.Close() })
	return f
}

// BenchmarkDiskStreams fills a disk with streams that read 10,000 bytes per 50 ms, each from
// its own place in one file, for a function. The baseline is the better of fio's asynchronous
// engines, reading at random with a depth of 16.
func BenchmarkDiskStreams(b *testing.B) {
	const size, period, fileSize = 10_000, 50 * ms, 256 << 20
	path, block := filepath.Join(b.TempDir(), "film"), randomBytes(1<<20)
	film := openForBenchmark(b, path, os.O_CREATE|os.O_WRONLY)
	for range fileSize / len(block) {
		_, err := film.Write(block)
		require.NoError(b, err)
	}
	require.NoError(b, film.Sync())

	baseline := func() (best float64) {
		for _, engine := range []string{"libaio", "io_uring"} {
			best = max(best, fioRate(b, "--filename="+path, "--readonly", "--rw=randread", "--norandommap", "--bs=10k", "--iodepth=16", "--ioengine="+engine))
		}
		return best
	}
	fillDisk(b, period, baseline, func(i int) *irs.Graph {
		f, frame := openForBenchmark(b, path, os.O_RDONLY), irs.NewBuffer(size)
		_, err := f.Seek(rand.Int64N(fileSize), io.SeekStart)
		require.NoError(b, err)
		g := irs.NewGraph(fmt.Sprint("stream ", i), period)
		read := g.Read("read", f, frame, irs.Loop())
		g.Depend(g.Compute("play", 2*us, func(*irs.Job) error {
			if len(frame.Bytes()) != size {
				return io.ErrUnexpectedEOF
			}
			return nil
		}), read)
		return g
	}, func(int) func() {
		f, frame := openForBenchmark(b, path, os.O_RDONLY|syscall.O_DIRECT), alignedPages(3)
		return func() {
			_, err := f.ReadAt(frame, rand.Int64N(fileSize-int64(len(frame)))&^4095)
			assert.NoError(b, err)
		}
	})
}

// BenchmarkDiskRecorders fills a disk with graphs that append 20,000 bytes per 40 ms, each to
// its own file. The baseline is four threads of fio that append 20 KiB at a time.
func BenchmarkDiskRecorders(b *testing.B) {
	const size, period = 20_000, 40 * ms
	dir, picture := b.TempDir(), randomBytes(size)
	baseline := func() float64 {
		return fioRate(b, "--directory="+b.TempDir(), "--rw=write", "--bs=20k", "--numjobs=4", "--ioengine=psync", "--size=4g", "--fallocate=none", "--create_on_open=1")
	}
	fillDisk(b, period, baseline, func(i int) *irs.Graph {
		f, frame := openForBenchmark(b, filepath.Join(dir, fmt.Sprint(i)), os.O_CREATE|os.O_WRONLY), irs.NewBuffer(size)
		g := irs.NewGraph(fmt.Sprint("recorder ", i), period)
		capture := g.Compute("capture", 10*us, func(*irs.Job) error {
			_, err := frame.Write(picture)
			return err
		})
		g.Depend(g.Write("record", f, frame), capture)
		return g
	}, func(i int) func() {
		f, frame := openForBenchmark(b, filepath.Join(dir, fmt.Sprint("plain ", i)), os.O_CREATE|os.O_WRONLY|syscall.O_DIRECT), alignedPages(5)
		copy(frame, picture)
		return func() {
			_, err := f.Write(frame)
			assert.NoError(b, err)
		}
	})
}
