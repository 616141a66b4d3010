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

// These benchmarks run for a fixed time, so give them -benchtime 1x. Those against plain Go are
// in internal/scoreboard.
var length = flag.Duration("length", 10*time.Second, "how long a benchmark of running graphs lasts")

func init() { load.HogIfAsked() }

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

// tally counts a skipped release as a miss.
func tally(apps ...*irs.App) (sum load.Tally) {
	for _, app := range apps {
		s := app.Stats()
		sum.Add(load.Tally{Due: s.Periods + s.Skipped, Missed: s.Missed + s.Skipped})
	}
	return sum
}

func report(b *testing.B, name string, t load.Tally) {
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(t.Percent(), name+"-missed-%")
	b.Logf("%s missed %d of %d periods", name, t.Missed, t.Due)
}

func quantile(times []time.Duration, q float64) time.Duration {
	slices.Sort(times)
	return times[int(q*float64(len(times)-1))]
}
