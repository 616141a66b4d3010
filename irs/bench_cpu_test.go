package irs_test

import (
	"context"
	"fmt"
	"io"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/irs"
	"github.com/goirs/go-irs/sched"
)

// threeRates fills 75 % of a core, and cannot be scheduled without preemption.
var threeRates = []struct{ cost, period time.Duration }{{ms, 5 * ms}, {5 * ms, 33 * ms}, {40 * ms, 100 * ms}}

// A work function uses cost of CPU time. Yield is for it to call, or not.
type work func(cost time.Duration, yield func())

func burn(cost time.Duration, _ func()) { load.Burn(cost) }

const yieldEvery = 250 * us

func burnAndYield(cost time.Duration, yield func()) {
	for ; cost > 0; cost -= yieldEvery {
		load.Burn(min(cost, yieldEvery))
		yield()
	}
}

var garbage atomic.Pointer[[4096]*byte]

// burnAndAllocate makes 64 KiB of garbage with pointers in each millisecond, which
// with the default heap goal is more than ten collections a second.
func burnAndAllocate(cost time.Duration, _ func()) {
	load.BurnWith(cost, ms/2, func() { garbage.Store(new([4096]*byte)) })
}

func admitThreeRates(b *testing.B, s *irs.Scheduler, do work, opts ...irs.TaskOption) (apps []*irs.App) {
	for _, rate := range threeRates {
		g := irs.NewGraph(fmt.Sprint(rate.cost, " per ", rate.period), rate.period)
		g.Compute("work", rate.cost, func(j *irs.Job) error { do(rate.cost, j.Yield); return nil }, opts...)
		apps = append(apps, admit(b, s, g))
	}
	return apps
}

// A company is set going on a scheduler beside the three rates.
type company func(*irs.Scheduler) (stop func())

func nobody(*irs.Scheduler) (stop func()) { return func() {} }

func threeRatesBeside(b *testing.B, name string, start company, cfg irs.Config, do work, opts ...irs.TaskOption) contender {
	return contender{name, func(d time.Duration) load.Tally {
		s, err := irs.New(cfg) // a cleanup would keep it on the heap, and make collections rarer
		require.NoError(b, err)
		defer func() { require.NoError(b, s.Close()) }()
		apps := admitThreeRates(b, s, do, opts...)
		defer start(s)()
		runAll(b, d, apps...)
		return tally(apps...)
	}}
}

func threeRatesOnIRS(b *testing.B, cfg irs.Config, do work, opts ...irs.TaskOption) contender {
	return threeRatesBeside(b, "irs", nobody, cfg, do, opts...)
}

// threeRatesOnTickers is the baseline. Its goroutines may use every core.
func threeRatesOnTickers(do work) contender {
	return contender{"plain", func(d time.Duration) load.Tally {
		return together(len(threeRates), func(i int) load.Tally {
			return load.Ticker(threeRates[i].period, d, func() { do(threeRates[i].cost, func() {}) })
		})
	}}
}

func withAndWithout(b *testing.B, cfg irs.Config, start company) {
	compete(b, threeRatesBeside(b, "beside", start, cfg, burn), threeRatesBeside(b, "alone", nobody, cfg, burn))
}

// BenchmarkStreams runs five of the paper's SMT streams: every 50 ms, read 9375
// bytes and compute for 5 ms.
func BenchmarkStreams(b *testing.B) {
	const streams, size, period, cost = 5, 9375, 50 * ms, 5 * ms
	data := randomBytes(size * int(2+*length/period))
	hogs(b)
	plain := together(streams, func(int) load.Tally {
		file, buf := fileWith(b, data), make([]byte, size)
		return load.Ticker(period, *length, func() {
			if _, err := io.ReadFull(file, buf); err != nil {
				b.Error(err)
			}
			load.Burn(cost)
		})
	})

	s := openDefault(b, irs.Config{})
	var apps []*irs.App
	for range streams {
		g := irs.NewGraph("smt", period)
		read := g.Read("read", fileWith(b, data), irs.NewBuffer(size), irs.Loop())
		g.Depend(g.Compute("smooth", cost, func(*irs.Job) error { load.Burn(cost); return nil }), read)
		apps = append(apps, admit(b, s, g))
	}
	// Allocations of the whole process are counted, over the middle of the run.
	var before, after runtime.MemStats
	var counting sync.WaitGroup
	counting.Go(func() {
		time.Sleep(*length / 10)
		runtime.ReadMemStats(&before)
		time.Sleep(*length * 8 / 10)
		runtime.ReadMemStats(&after)
	})
	runAll(b, *length, apps...)
	counting.Wait()
	explainMisses(b, apps)
	ours := tally(apps...)
	compare(b, ours, plain)
	b.ReportMetric(float64(after.Mallocs-before.Mallocs)/(0.8*float64(ours.Due)), "allocs/period")
}

// BenchmarkAllocating is the three rates with tasks that keep the collector busy.
func BenchmarkAllocating(b *testing.B) {
	cfg := preemptive(b)
	hogs(b)
	var collections uint32
	ours := threeRatesOnIRS(b, cfg, burnAndAllocate)
	compete(b, contender{ours.name, func(d time.Duration) load.Tally {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		t := ours.run(d)
		runtime.ReadMemStats(&after)
		collections += after.NumGC - before.NumGC
		return t
	}}, threeRatesOnTickers(burnAndAllocate))
	b.ReportMetric(float64(collections)/length.Seconds(), "collections/s")
}

// BenchmarkOverrun runs the three rates with and without a graph that uses 100 times
// its cost. The monitor leaves that graph its reservation, which is the harder case.
func BenchmarkOverrun(b *testing.B) {
	cfg := preemptive(b)
	cfg.Monitor.Policy = irs.Report
	hogs(b)
	withAndWithout(b, cfg, func(s *irs.Scheduler) func() {
		liar := admit(b, s, single("liar", 10*ms, 200*us, burning(20*ms)))
		return spin(1, func(ctx context.Context) { assert.ErrorIs(b, liar.Run(ctx), context.Canceled) })
	})
}

// BenchmarkUnprivileged is the three rates without SCHED_FIFO. The tasks must yield
// to be admitted.
func BenchmarkUnprivileged(b *testing.B) {
	reportStolen(b)
	run := func(b *testing.B) {
		cfg := oneCore(b)
		cfg.Threads, cfg.Monitor.Policy = sched.Threads{Ordinary: true}, irs.Report
		compete(b, threeRatesOnIRS(b, cfg, burnAndYield, irs.YieldsEvery(yieldEvery)), threeRatesOnTickers(burnAndYield))
	}
	b.Run("idle", run)
	b.Run("hogs", func(b *testing.B) { hogs(b); run(b) })
}

// spin runs n copies of run until stop is called.
func spin(n int, run func(ctx context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var spinners sync.WaitGroup
	for range n {
		spinners.Go(func() { run(ctx) })
	}
	return func() { cancel(); spinners.Wait() }
}

// BenchmarkBusyGoroutines is the three rates with the competition inside the process.
func BenchmarkBusyGoroutines(b *testing.B) {
	cfg := preemptive(b)
	for _, n := range []int{4, 32} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			reportStolen(b)
			defer spin(n, func(ctx context.Context) {
				for ctx.Err() == nil {
					load.Burn(ms)
				}
			})()
			compete(b, threeRatesOnIRS(b, cfg, burn), threeRatesOnTickers(burn))
		})
	}
}

// BenchmarkBackground runs the three rates with and without 32 background functions
// that always have work.
func BenchmarkBackground(b *testing.B) {
	cfg := preemptive(b)
	hogs(b)
	var done atomic.Int64
	withAndWithout(b, cfg, func(s *irs.Scheduler) func() {
		return spin(32, func(ctx context.Context) {
			err := s.Background(ctx, 0, func(yield func()) error {
				for ; ctx.Err() == nil; yield() {
					load.Burn(ms)
					done.Add(1)
				}
				return ctx.Err()
			})
			assert.ErrorIs(b, err, context.Canceled)
		})
	})
	b.ReportMetric(float64(done.Load())*float64(ms)/float64(*length), "background-cores")
}
