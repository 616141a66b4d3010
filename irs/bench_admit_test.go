package irs_test

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

// BenchmarkAmongMany admits, starts and closes graphs among others that are running, and
// then closes the scheduler. It takes over a second, so that the slowest admissions show
// what a round of the monitor holds up.
func BenchmarkAmongMany(b *testing.B) {
	for _, others := range []int{1000, 20_000} {
		b.Run(fmt.Sprint(others), func(b *testing.B) {
			for b.Loop() {
				amongMany(b, others)
			}
		})
	}
}

func amongMany(b *testing.B, others int) {
	s := open(b, irs.Config{TraceSpans: -1})
	var all sync.WaitGroup
	for i := range others {
		app := admit(b, s, single("other", time.Minute+time.Duration(i%2*i), 10*us, nothing))
		all.Go(func() { _ = app.Run(context.Background()) })
	}
	time.Sleep(500 * ms)

	times := map[string][]time.Duration{}
	timed := func(name string, f func()) {
		began := time.Now()
		f()
		times[name] = append(times[name], time.Since(began))
	}
	for end := time.Now().Add(1500 * ms); time.Now().Before(end); {
		var app *irs.App
		g := single("g", 50*ms, 10*us, nothing)
		timed("admit", func() { app = admit(b, s, g) })
		timed("start", func() { require.NoError(b, app.Exec(b.Context())) })
		timed("close", func() { require.NoError(b, app.Close()) })
	}
	for name, t := range times {
		slices.Sort(t)
		b.ReportMetric(float64(t[len(t)/2])/1e3, "µs/"+name)
	}
	admits := times["admit"]
	b.ReportMetric(float64(admits[len(admits)*999/1000])/1e3, "µs/admit-p99.9")
	b.ReportMetric(float64(admits[len(admits)-1])/1e3, "µs/admit-max")

	began := time.Now()
	require.NoError(b, s.Close())
	all.Wait()
	b.ReportMetric(float64(time.Since(began))/1e3/float64(others), "µs/close-all/graph")
	b.ReportMetric(0, "ns/op")
}
