//go:build linux && !irs_portable

package disk

import (
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/sched"
)

const benchBytes = 256 << 20

// benchFile returns a file on the disk of the temporary folder, and a scheduler
// with the zero Config that has opened it.
func benchFile(b *testing.B) (*Scheduler, *os.File, *File) {
	raw, block := create(b, nil, os.O_RDWR), noise(1, 1<<20)
	for range benchBytes / len(block) {
		must(raw.Write(block))
	}
	require.NoError(b, raw.Sync())
	s := newScheduler(b, Profile{})
	f := must(s.Open(raw))
	if why := f.Fallback(); why != nil {
		b.Skipf("set TMPDIR to a folder with O_DIRECT: %v", why)
	}
	return s, raw, f
}

func openDirect(b *testing.B, raw *os.File) *os.File {
	direct := must(os.OpenFile(raw.Name(), os.O_RDONLY|syscall.O_DIRECT, 0))
	b.Cleanup(func() { _ = direct.Close() })
	return direct
}

// A pattern is a way to read the file, as fast as possible.
type pattern struct {
	order       string // as fio calls it
	size, depth int
}

// saturate reads until stop is called, which returns the bytes per second.
func (p pattern) saturate(from io.ReaderAt) (stop func() float64) {
	var stopped atomic.Bool
	var reads atomic.Int64
	var readers sync.WaitGroup
	blocks, start := int64(benchBytes/p.size), time.Now()
	for range p.depth {
		readers.Go(func() {
			for data := alignedBytes(p.size); !stopped.Load(); {
				block := reads.Add(1) % blocks
				if p.order == "randread" {
					block = rand.Int64N(blocks)
				}
				must(from.ReadAt(data, block*int64(p.size)))
			}
		})
	}
	return func() float64 {
		stopped.Store(true)
		readers.Wait()
		return float64(reads.Load()) * float64(p.size) / time.Since(start).Seconds()
	}
}

func (p pattern) rate(from io.ReaderAt, length time.Duration) float64 {
	stop := p.saturate(from)
	time.Sleep(length)
	return stop()
}

// fio returns fio's bytes per second, or zero if the engine is not available.
func (p pattern) fio(path string, engine string, length time.Duration) float64 {
	parallel := "--iodepth="
	if engine == "psync" {
		parallel = "--numjobs="
	}
	out, err := exec.Command("fio", "--name=baseline", "--filename="+path, "--readonly", "--direct=1", "--thread",
		"--rw="+p.order, fmt.Sprint("--bs=", p.size), "--ioengine="+engine, fmt.Sprint(parallel, p.depth), "--norandommap", "--gtod_reduce=1",
		"--time_based", fmt.Sprintf("--runtime=%dms", length.Milliseconds()), "--group_reporting", "--output-format=json").Output()
	if err != nil {
		return 0
	}
	var report struct {
		Jobs []struct {
			Read struct {
				Rate float64 `json:"bw_bytes"`
			}
		}
	}
	if err := json.Unmarshal(out, &report); err != nil {
		panic(err)
	}
	return report.Jobs[0].Read.Rate
}

// BenchmarkReadAtAgainstFio alternates between ReadAt and fio's two engines, in short
// turns because a disk's speed drifts. The baseline is the better engine. An
// unscheduled os.File shows how much of any gap is Go's.
func BenchmarkReadAtAgainstFio(b *testing.B) {
	if _, err := exec.LookPath("fio"); err != nil {
		b.Skip("needs fio")
	}
	_, raw, f := benchFile(b)
	direct := openDirect(b, raw)
	const length, turns = 200 * time.Millisecond, 8
	for _, p := range []pattern{
		{"randread", 4096, 1}, {"randread", 4096, 4}, {"randread", 4096, 16}, {"read", 1 << 20, 1}, {"read", 1 << 20, 4},
	} {
		b.Run(fmt.Sprintf("%s-%dK-depth%d", p.order, p.size>>10, p.depth), func(b *testing.B) {
			var ours, plain, threads, async float64
			for b.Loop() {
				// A turn's rate depends on its place in the sequence, so the order is random.
				for _, i := range rand.Perm(2 * turns) {
					if i < turns {
						ours += p.rate(f, length/turns) / turns
					} else {
						plain += p.rate(direct, length/turns) / turns
					}
				}
				threads += p.fio(raw.Name(), "psync", length)
				async += p.fio(raw.Name(), "libaio", length)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(ours/1e6/float64(b.N), "MB/s")
			b.ReportMetric(plain/1e6/float64(b.N), "os.File-MB/s")
			b.ReportMetric(threads/1e6/float64(b.N), "psync-MB/s")
			b.ReportMetric(async/1e6/float64(b.N), "libaio-MB/s")
			b.ReportMetric(100*ours/max(threads, async), "%of-fio")
			b.ReportMetric(100*ours/plain, "%of-os.File")
		})
	}
}

// taskRate keeps depth read tasks outstanding, and returns their bytes per second. Each
// seeks to a random block before each request.
func (p pattern) taskRate(s *Scheduler, path string, length time.Duration) (rate float64, cpu time.Duration) {
	var stopped atomic.Bool
	var reads atomic.Int64
	var readers sync.WaitGroup
	var starts []func()
	var reader sched.Task
	for range p.depth {
		raw := must(os.Open(path))
		defer raw.Close()
		f := must(s.Open(raw))
		defer f.Close()
		task, r := must(f.Reader(p.size, false)), sched.Request{Data: alignedBytes(p.size)}
		start := func() {
			must(raw.Seek(rand.Int64N(benchBytes/int64(p.size)-1)*int64(p.size), io.SeekStart))
			r.Deadline = time.Now().Add(50 * time.Millisecond)
			task.Start(r)
		}
		r.Done = func() {
			if reads.Add(1); must(0, task.Finish().Err) == 0 && stopped.Load() {
				readers.Done()
			} else {
				start()
			}
		}
		reader, starts = task, append(starts, start)
	}
	readers.Add(p.depth)
	began := time.Now()
	for _, start := range starts {
		start()
	}
	time.Sleep(length)
	stopped.Store(true)
	readers.Wait()
	return float64(reads.Load()) * float64(p.size) / time.Since(began).Seconds(), reader.(streaming).CPUCost()
}

// BenchmarkTasksAgainstFio alternates between 16 read tasks and fio at depth 16. The
// baseline is the better of fio's asynchronous engines.
func BenchmarkTasksAgainstFio(b *testing.B) {
	if _, err := exec.LookPath("fio"); err != nil {
		b.Skip("needs fio")
	}
	s, raw, _ := benchFile(b)
	const length = 300 * time.Millisecond
	p := pattern{"randread", 4096, 16}
	var ours, aio, uring float64
	var cpu time.Duration
	for b.Loop() {
		rate, each := p.taskRate(s, raw.Name(), length)
		ours, cpu = ours+rate, cpu+each
		aio += p.fio(raw.Name(), "libaio", length)
		uring += p.fio(raw.Name(), "io_uring", length)
	}
	perSecond := 1 / float64(p.size*b.N)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(ours*perSecond, "reads/s")
	b.ReportMetric(aio*perSecond, "libaio-reads/s")
	b.ReportMetric(uring*perSecond, "io_uring-reads/s")
	b.ReportMetric(100*ours/max(aio, uring), "%of-fio")
	b.ReportMetric(cpu.Seconds()*1e6/float64(b.N), "cpu-µs/read")
}

// BenchmarkStreamsBesideBestEffort runs periodic readers while others saturate
// the disk: through the scheduler, and then as plain O_DIRECT reads. Tickers
// pace the streams both times, so only the disk's scheduling differs.
func BenchmarkStreamsBesideBestEffort(b *testing.B) {
	const (
		streams, size  = 16, 64 << 10
		period, length = 20 * time.Millisecond, 4 * time.Second
	)
	bulk := pattern{"randread", 1 << 20, 64}
	s, raw, f := benchFile(b)
	direct := openDirect(b, raw)

	var scheduled, plain []func()
	var reserved float64
	for i := range int64(streams) {
		own, off, data := must(os.Open(raw.Name())), i*benchBytes/streams, alignedBytes(size)
		defer own.Close()
		must(own.Seek(off, io.SeekStart))
		reader := must(must(s.Open(own)).Reader(size, true))
		reserved += reader.Cost().Seconds() / period.Seconds()
		require.LessOrEqual(b, reserved, reader.Resource().Capacity(), "this disk cannot admit the streams")
		scheduled = append(scheduled, func() {
			must(0, begin(reader, sched.Request{Deadline: time.Now().Add(period), Data: data})().Err)
		})
		plain = append(plain, func() { off = (off + int64(must(direct.ReadAt(data, off)))) % benchBytes })
	}

	measure := func(works []func(), from io.ReaderAt, total *load.Tally) (rate float64) {
		stop, tallies := bulk.saturate(from), make(chan load.Tally)
		for _, work := range works {
			go func() { tallies <- load.Ticker(period, length, work) }()
		}
		for range works {
			total.Add(<-tallies)
		}
		return stop()
	}
	var ours, theirs load.Tally
	var ourRate, theirRate float64
	capacity := f.dev.Capacity()
	for b.Loop() {
		ourRate += measure(scheduled, f, &ours)
		capacity = min(capacity, f.dev.Capacity())
		theirRate += measure(plain, direct, &theirs)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(ours.Due), "periods")
	b.ReportMetric(float64(ours.Missed), "missed")
	b.ReportMetric(float64(theirs.Missed), "direct-missed")
	b.ReportMetric(100*reserved, "%reserved")
	b.ReportMetric(100*capacity, "%capacity")
	b.ReportMetric(ourRate/1e6/float64(b.N), "bulk-MB/s")
	b.ReportMetric(theirRate/1e6/float64(b.N), "direct-bulk-MB/s")
}
