package irs_test

import (
	"context"
	"flag"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/irs"
)

// Benchmarks of deadlines run each contender for a fixed time, so give them
// -benchtime 1x.
var (
	length = flag.Duration("length", 10*time.Second, "how long each contender of a deadline benchmark runs")
	turn   = flag.Duration("turn", 5*time.Second, "how long it runs at a time, from a cold start")
)

func init() { load.HogIfAsked() }

// hogs keeps six other processes busy until the benchmark ends.
func hogs(b *testing.B) {
	stop, err := load.Hogs(6, time.Minute+8**length)
	require.NoError(b, err)
	b.Cleanup(stop)
	reportStolen(b)
}

func reportStolen(b *testing.B) {
	stolen := load.Stolen()
	b.Cleanup(func() { b.Logf("the hypervisor took %.1f %% of the time", stolen()) })
}

// openDefault returns a scheduler with no settings but those given.
func openDefault(b *testing.B, cfg irs.Config) *irs.Scheduler {
	s, err := irs.New(cfg)
	require.NoError(b, err)
	b.Cleanup(func() { require.NoError(b, s.Close()) })
	return s
}

// runAll runs apps side by side for d.
func runAll(b *testing.B, d time.Duration, apps ...*irs.App) {
	ctx, cancel := context.WithTimeout(b.Context(), d)
	defer cancel()
	var runs sync.WaitGroup
	for _, app := range apps {
		runs.Go(func() {
			if err := app.Run(ctx); ctx.Err() == nil {
				b.Errorf("the run ended early: %v", err)
			}
		})
	}
	runs.Wait()
}

// tally counts a skipped release as a miss, as the baselines do.
func tally(apps ...*irs.App) (sum load.Tally) {
	for _, app := range apps {
		s := app.Stats()
		sum.Add(load.Tally{Due: s.Periods + s.Skipped, Missed: s.Missed + s.Skipped})
	}
	return sum
}

// together runs each function on a goroutine, and adds up their periods.
func together(n int, run func(i int) load.Tally) (sum load.Tally) {
	tallies := make([]load.Tally, n)
	var runs sync.WaitGroup
	for i := range n {
		runs.Go(func() { tallies[i] = run(i) })
	}
	runs.Wait()
	for _, t := range tallies {
		sum.Add(t)
	}
	return sum
}

// A contender runs some periodic work for the given time.
type contender struct {
	name string
	run  func(time.Duration) load.Tally
}

// compete runs each contender for -length, in turns so that all meet the same
// noise. It reports their misses over all turns, and over the undisturbed ones, in
// which the kernel counted no stolen time. Ratios are of the first to each of the others.
func compete(b *testing.B, contenders ...contender) {
	all, undisturbed := make([]load.Tally, len(contenders)), make([]load.Tally, len(contenders))
	turns := max(1, *length / *turn)
	for range turns {
		for i, c := range contenders {
			stolen := load.Stolen()
			t := c.run(*length / turns)
			if all[i].Add(t); stolen() == 0 {
				undisturbed[i].Add(t)
			}
		}
	}
	for i, c := range contenders {
		report(b, c.name, all[i])
		b.Logf("undisturbed, %s missed %d of %d", c.name, undisturbed[i].Missed, undisturbed[i].Due)
		if i > 0 && all[i].Missed > 0 {
			b.ReportMetric(all[0].Percent()/all[i].Percent(), contenders[0].name+"/"+c.name)
		}
	}
}

func report(b *testing.B, name string, t load.Tally) {
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(t.Percent(), name+"-missed-%")
	b.Logf("%s missed %d of %d periods", name, t.Missed, t.Due)
}

// compare reports two contenders, and the ratio of their misses.
func compare(b *testing.B, ours, plain load.Tally) {
	report(b, "irs", ours)
	report(b, "plain", plain)
	if plain.Missed > 0 {
		b.ReportMetric(ours.Percent()/plain.Percent(), "irs/plain")
	}
}

func quantile(times []time.Duration, q float64) time.Duration {
	slices.Sort(times)
	return times[int(q*float64(len(times)-1))]
}

func explainMisses(b *testing.B, apps []*irs.App) {
	for _, app := range apps {
		if s := app.Stats(); s.Missed > 0 && testing.Verbose() {
			b.Log(s.Missed, "misses; the last:", s.LastMiss)
		}
	}
}
