package lsa_test

import (
	"fmt"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/tpg"
)

// shapes build graphs of n tasks on three resources, with 0.3 s of work in all.
var shapes = []struct {
	name  string
	build func(seed, n int) *tpg.Graph
}{
	{"chain", func(seed, n int) *tpg.Graph { return chain(randomTasks(seeded(seed), n, 3, 0.3)...) }},
	{"fork", func(seed, n int) *tpg.Graph {
		tasks := randomTasks(seeded(seed), n, 3, 0.3)
		return forkJoin(tasks[0], tasks[1], tasks[2:]...)
	}},
	{"random", func(seed, n int) *tpg.Graph {
		rng := seeded(seed)
		return randomGraph(rng, randomTasks(rng, n, 3, 0.3), 0.2)
	}},
}

// BenchmarkAdmitTasks admits and releases one graph, taking 16 in turn.
func BenchmarkAdmitTasks(b *testing.B) {
	for _, shape := range shapes {
		for _, n := range []int{10, 100, 1000, 10_000} {
			b.Run(fmt.Sprintf("%s/%d", shape.name, n), func(b *testing.B) {
				var graphs []*tpg.Graph
				for seed := range 16 {
					graphs = append(graphs, shape.build(seed, n))
				}
				cycle(b, allocator(b, lsa.Phased, 1, 1, 1), graphs, time.Second)
			})
		}
	}
}

func cycle(b *testing.B, a *lsa.Allocator, graphs []*tpg.Graph, period time.Duration, options ...lsa.Option) {
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		r, err := a.Admit(graphs[i%len(graphs)], period, options...)
		if err != nil {
			b.Fatal(err)
		}
		r.Release()
	}
}

func stream() *tpg.Graph {
	return chain(on(0, 20*time.Microsecond), on(1, 30*time.Microsecond), on(2, 10*time.Microsecond))
}

// BenchmarkAdmitBeside admits and releases a three-task chain beside others.
func BenchmarkAdmitBeside(b *testing.B) {
	for _, c := range []struct {
		name    string
		policy  lsa.Policy
		options []lsa.Option
	}{
		{"LSA", lsa.LoadBased, nil},
		{"Phased", lsa.Phased, nil},
		{"PhasedBlocking", lsa.Phased, []lsa.Option{lsa.Blocking(1, ms)}},
	} {
		for _, others := range []int{0, 10, 100, 1000} {
			b.Run(fmt.Sprintf("%s/%d", c.name, others), func(b *testing.B) {
				a := allocator(b, c.policy, 1, 1, 1)
				for range others {
					admit(b, a, stream(), 100*ms, c.options...)
				}
				cycle(b, a, []*tpg.Graph{stream()}, 100*ms, c.options...)
			})
		}
	}
}

// BenchmarkAdmitAmongMany admits, changes and releases a three-task chain among
// graphs that all differ, so that no account is shorter than their number.
func BenchmarkAdmitAmongMany(b *testing.B) {
	const period = 4 * time.Second
	charge := lsa.Charge(lsa.Overhead{Resource: 1, Work: 5e-6, Wake: 5e-6, Latency: ms / 20})
	for _, c := range []struct {
		name    string
		step    time.Duration // between periods
		options []lsa.Option
	}{
		{"OnePeriod", 0, []lsa.Option{charge}},
		{"DistinctPeriods", time.Microsecond, []lsa.Option{charge}},
		{"Blocking", 0, []lsa.Option{charge, lsa.Blocking(1, ms)}},
		{"ShortDeadlines", time.Microsecond, []lsa.Option{charge, lsa.Blocking(1, ms), lsa.Unphased()}},
	} {
		for _, others := range []int{1000, 20_000} {
			b.Run(fmt.Sprintf("%s/%d", c.name, others), func(b *testing.B) {
				a, err := lsa.New(lsa.Config{Capacity: []float64{1, 1, 1}, Policy: lsa.Phased, DemandBound: true})
				require.NoError(b, err)
				rng := seeded(1)
				request := func() (*tpg.Graph, time.Duration, []lsa.Option) {
					options := c.options
					if c.name == "ShortDeadlines" {
						options = append(options, lsa.Deadline(period/40+time.Duration(rng.Int64N(int64(period*3/4)))))
					}
					g := chain(on(0, 20*time.Microsecond), on(1, time.Duration(20_000+rng.IntN(10_000))), on(2, 10*time.Microsecond))
					return g, period + c.step*time.Duration(rng.IntN(1e6)), options
				}
				for range others {
					g, period, options := request()
					admit(b, a, g, period, options...)
				}
				for b.Loop() {
					g, period, options := request()
					r := admit(b, a, g, period, options...)
					require.NoError(b, r.Change(g, period, options...))
					r.Release()
				}
			})
		}
	}
}

// BenchmarkReservationSize reports the heap kept for each of 1,000 three-task
// chains, the allocator's accounts included.
func BenchmarkReservationSize(b *testing.B) {
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	for name, step := range map[string]time.Duration{"OnePeriod": 0, "DistinctPeriods": 1} {
		b.Run(name, func(b *testing.B) {
			var sizes []float64
			for b.Loop() {
				kept := make([]*lsa.Reservation, 1000)
				before := heap()
				a := allocator(b, lsa.Phased, 1, 1, 1)
				for i := range kept {
					kept[i] = admit(b, a, stream(), 100*ms+step*time.Duration(i))
				}
				sizes = append(sizes, (heap()-before)/float64(len(kept)))
				runtime.KeepAlive(kept)
			}
			b.ReportMetric(slices.Max(sizes), "B/reservation")
		})
	}
}
