//go:build unix

package irs_test

import (
	"fmt"
	"runtime"
	"runtime/pprof"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/irs"
)

func emptyChain(tasks int, period time.Duration) *irs.Graph {
	g := irs.NewGraph("chain", period)
	last := g.Compute("first", us, nothing)
	for range tasks - 1 {
		next := g.Compute("next", us, nothing)
		g.Depend(next, last)
		last = next
	}
	return g
}

// cpuPerPeriod runs apps for d, and returns the CPU time of the whole process for each
// of their periods, in microseconds.
func cpuPerPeriod(b *testing.B, d time.Duration, apps []*irs.App) float64 {
	periods := func() (n int64) {
		for _, app := range apps {
			n += app.Stats().Periods
		}
		return n
	}
	var cost float64
	measured := make(chan struct{})
	go func() { // leaves out starting and stopping
		defer close(measured)
		time.Sleep(d / 10)
		first, cpu := periods(), load.ProcessCPU()
		time.Sleep(d * 8 / 10)
		cpu = load.ProcessCPU() - cpu
		cost = cpu.Seconds() * 1e6 / float64(periods()-first)
	}()
	runAll(b, d, apps...)
	<-measured
	return cost
}

func admitChains(b *testing.B, s *irs.Scheduler, graphs, tasks int, period time.Duration) (apps []*irs.App) {
	for range graphs {
		apps = append(apps, admit(b, s, emptyChain(tasks, period)))
	}
	return apps
}

// BenchmarkPeriod is the whole cost of a period of empty chained tasks: the timer, the
// threads and the runtime, on top of the executor and the CPU scheduler.
func BenchmarkPeriod(b *testing.B) {
	for _, graphs := range []int{1, 10} {
		for _, tasks := range []int{1, 10} {
			b.Run(fmt.Sprintf("graphs=%d/tasks=%d", graphs, tasks), func(b *testing.B) {
				s := openDefault(b, irs.Config{Monitor: irs.Monitor{Policy: irs.Report}})
				b.ReportMetric(cpuPerPeriod(b, *length/5, admitChains(b, s, graphs, tasks, 2*ms)), "cpu-µs/period")
				b.ReportMetric(0, "ns/op")
			})
		}
	}
}

// BenchmarkTracing alternates between the recorder on and off, and compares medians.
func BenchmarkTracing(b *testing.B) {
	costs := map[int][]time.Duration{}
	for i := range 20 {
		spans := -(i % 2)
		s := openDefault(b, irs.Config{TraceSpans: spans, Monitor: irs.Monitor{Policy: irs.Report}})
		costs[spans] = append(costs[spans], time.Duration(1000*cpuPerPeriod(b, *length/20, admitChains(b, s, 10, 10, 2*ms))))
		require.NoError(b, s.Close())
	}
	on, off := quantile(costs[0], 0.5), quantile(costs[-1], 0.5)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(on.Seconds()*1e6, "on-cpu-µs/period")
	b.ReportMetric(float64(on)/float64(off), "on/off")
}

// BenchmarkManyGraphs runs 10 and then 1,000 graphs of three tasks every 100 ms.
func BenchmarkManyGraphs(b *testing.B) {
	reportStolen(b)
	memory := func() (m runtime.MemStats) {
		runtime.GC()
		runtime.ReadMemStats(&m)
		return m
	}
	for _, graphs := range []int{10, 1000} {
		s := openDefault(b, irs.Config{})
		admit(b, s, emptyChain(1, time.Hour)) // starts the threads
		before := memory()
		apps := admitChains(b, s, graphs, 3, 100*ms)
		b.ReportMetric(cpuPerPeriod(b, *length, apps), fmt.Sprint(graphs, "-cpu-µs/period"))
		report(b, fmt.Sprint(graphs), tally(apps...))
		b.ReportMetric(float64(pprof.Lookup("threadcreate").Count()), fmt.Sprint(graphs, "-threads"))
		if graphs == 1000 { // while they run
			running := make(chan runtime.MemStats)
			time.AfterFunc(500*ms, func() { running <- memory() })
			runAll(b, time.Second, apps...)
			after := <-running
			b.ReportMetric(float64(after.HeapAlloc-before.HeapAlloc)/1024/1000, "heap-KiB/graph")
			b.ReportMetric(float64(after.StackInuse-before.StackInuse)/1024/1000, "caller-stack-KiB/graph")
		}
		require.NoError(b, s.Close())
	}
}

// BenchmarkAdmit admits and closes a chain beside others like it.
func BenchmarkAdmit(b *testing.B) {
	for _, graphs := range []int{1, 10, 1000} {
		for _, tasks := range []int{1, 10} {
			b.Run(fmt.Sprintf("graphs=%d/tasks=%d", graphs, tasks), func(b *testing.B) {
				s := openDefault(b, irs.Config{})
				admitChains(b, s, graphs-1, tasks, time.Second)
				g := emptyChain(tasks, time.Second)
				for b.Loop() {
					require.NoError(b, admit(b, s, g).Close())
				}
			})
		}
	}
}
