package irs_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/irs"
	"github.com/goirs/go-irs/sched"
)

type loop struct{ cost, period time.Duration }

// BenchmarkFairShare runs loads of 5 to 25 % of a core without SCHED_FIFO, beside six busy processes.
func BenchmarkFairShare(b *testing.B) {
	for _, loops := range [][]loop{
		{{500 * us, 10 * ms}},
		{{300 * us, 5 * ms}, {2 * ms, 20 * ms}},
		{{500 * us, 5 * ms}, {ms, 20 * ms}, {2 * ms, 20 * ms}},
	} {
		share := 0.0
		for _, l := range loops {
			share += 100 * float64(l.cost) / float64(l.period)
		}
		b.Run(fmt.Sprintf("%.0f%%", share), func(b *testing.B) {
			hogs(b)
			compete(b, contender{"irs", func(d time.Duration) load.Tally {
				s, err := irs.New(irs.Config{Threads: sched.Threads{Ordinary: true}})
				require.NoError(b, err)
				defer func() { require.NoError(b, s.Close()) }()
				var apps []*irs.App
				for _, l := range loops {
					apps = append(apps, admit(b, s, single("loop", l.period, l.cost, burning(l.cost))))
				}
				runAll(b, d, apps...)
				return tally(apps...)
			}}, contender{"plain", func(d time.Duration) load.Tally {
				return together(len(loops), func(i int) load.Tally {
					return load.Ticker(loops[i].period, d, func() { load.Burn(loops[i].cost) })
				})
			}})
		})
	}
}

// BenchmarkSpareTime runs a graph in probation, and one whose cost jumps from 1 to 5 ms, beside two
// honest graphs and six busy processes. Each turn starts afresh, so keep turns short.
func BenchmarkSpareTime(b *testing.B) {
	cfg := preemptive(b)
	cfg.Probation.Periods = 10_000
	hogs(b)
	var probation, jump load.Tally
	beside := func(name string, cost time.Duration, own *load.Tally) contender {
		return contender{name, func(d time.Duration) load.Tally {
			s, err := irs.New(cfg)
			require.NoError(b, err)
			defer func() { require.NoError(b, s.Close()) }()
			others := []*irs.App{admit(b, s, single("a", 5*ms, 500*us, burning(500*us))), admit(b, s, single("b", 33*ms, 3*ms, burning(3*ms)))}
			if own != nil {
				app := admit(b, s, single(name, 10*ms, cost, burning(5*ms)))
				defer func() { own.Add(tally(app)) }()
				defer spin(1, func(ctx context.Context) { assert.ErrorIs(b, app.Run(ctx), context.Canceled) })()
			}
			runAll(b, d, others...)
			return tally(others...)
		}}
	}
	compete(b, beside("alone", 0, nil), beside("beside-probation", 0, &probation), beside("beside-jump", ms, &jump))
	report(b, "probation", probation)
	report(b, "jump", jump)
}

// BenchmarkLongCall runs a graph of 10 ms beside calls that outlast the kernel's real-time limit.
func BenchmarkLongCall(b *testing.B) {
	cfg := preemptive(b)
	hogs(b)
	s := openDefault(b, cfg)
	short := admit(b, s, single("short", 10*ms, ms, burning(ms)))
	long := admit(b, s, single("long", 3*time.Second, 1700*ms, times(max(1, int(*length/(3*time.Second))), burning(1700*ms))))
	stop := spin(1, func(ctx context.Context) { assert.ErrorIs(b, short.Run(ctx), context.Canceled) })
	require.NoError(b, long.Run(b.Context()))
	stop()
	report(b, "short", tally(short))
	report(b, "long", tally(long))
}
