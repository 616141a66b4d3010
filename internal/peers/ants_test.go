//go:build unix

package peers

import (
	"context"
	"io"
	"sync"
	"testing"
	"time"

	"github.com/panjf2000/ants/v2"

	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/irs"
)

const (
	tasks   = 10
	periods = 2000
)

func check(b *testing.B, err error) {
	if err != nil {
		b.Error(err)
	}
}

// cpuPerChain runs so many copies of a function that runs periods chains, and returns
// the CPU time of the whole process for each chain, in microseconds.
func cpuPerChain(copies int, run func(i int)) float64 {
	var all sync.WaitGroup
	before := load.ProcessCPU()
	for i := range copies {
		all.Go(func() { run(i) })
	}
	all.Wait()
	return (load.ProcessCPU() - before).Seconds() * 1e6 / float64(copies*periods)
}

// onAnts submits each task of a chain when the one before has finished. With a period,
// each chain first waits for a ticker.
func onAnts(b *testing.B, graphs int, period time.Duration) float64 {
	pool, err := ants.NewPool(2 * graphs)
	if err != nil {
		b.Fatal(err)
	}
	defer pool.Release()
	return cpuPerChain(graphs, func(int) {
		var ticks <-chan time.Time
		if period > 0 {
			ticker := time.NewTicker(period)
			defer ticker.Stop()
			ticks = ticker.C
		}
		done := make(chan struct{}, 1)
		task := func() { done <- struct{}{} }
		for range periods {
			if ticks != nil {
				<-ticks
			}
			for range tasks {
				check(b, pool.Submit(task))
				<-done
			}
		}
	})
}

func onIRS(b *testing.B, graphs int, period time.Duration) float64 {
	s, err := irs.New(irs.Config{Monitor: irs.Monitor{Policy: irs.Report}})
	if err != nil {
		b.Fatal(err)
	}
	defer s.Close()
	apps := make([]*irs.App, graphs)
	for i := range apps {
		g, left := irs.NewGraph("chain", period), periods
		last := g.Compute("first", time.Microsecond, func(*irs.Job) error {
			if left--; left < 0 {
				return io.EOF
			}
			return nil
		})
		for range tasks - 1 {
			next := g.Compute("next", time.Microsecond, func(*irs.Job) error { return nil })
			g.Depend(next, last)
			last = next
		}
		if apps[i], err = s.Admit(g); err != nil {
			b.Fatal(err)
		}
	}
	return cpuPerChain(graphs, func(i int) { check(b, apps[i].Run(context.Background())) })
}

// BenchmarkChain compares the CPU time of ten empty chained tasks. The library always
// sleeps until a release, so ants is measured both back to back and behind a ticker.
func BenchmarkChain(b *testing.B) {
	const period = 2 * time.Millisecond
	for _, c := range []struct {
		name   string
		graphs int
	}{{"one graph", 1}, {"ten graphs", 10}} {
		b.Run(c.name, func(b *testing.B) {
			ours, looped, ticked := onIRS(b, c.graphs, period), onAnts(b, 1, 0), onAnts(b, c.graphs, period)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(ours, "irs-µs")
			b.ReportMetric(looped, "looped-µs")
			b.ReportMetric(ticked, "ticked-µs")
			b.ReportMetric(ours/looped, "irs/looped")
			b.ReportMetric(ours/ticked, "irs/ticked")
		})
	}
}
