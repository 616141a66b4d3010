package main

import (
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

// inBubble returns a trial whose work is a sleep, and the count of its units.
func inBubble(unit time.Duration) (*trial, *atomic.Int64) {
	t, units := &trial{length: 6 * time.Second, unit: unit}, new(atomic.Int64)
	t.work = func(left, every time.Duration, yield func()) {
		if t.counts(time.Now()) {
			units.Add(1)
		}
		for ; yield != nil && left > every; left -= every {
			time.Sleep(every)
			yield()
		}
		time.Sleep(left)
	}
	return t, units
}

var oneCore = irs.Config{CPUs: []int{0}, Overhead: 10 * time.Microsecond}

func TestTheLibraryKeepsTheLidarPathShortAndThePlannerSteady(t *testing.T) {
	// At 0 the planner is released with the lidars, and at 10 ms in the middle of their path.
	for _, offset := range []time.Duration{0, 10 * ms, 70 * ms} {
		synctest.Test(t, func(t *testing.T) {
			run, units := inBubble(3 * ms)
			run.offset = offset
			require.NoError(t, onLibrary(run, oneCore))
			assert.InDelta(t, 190*6, units.Load(), 6, "every node runs at its rate")
			assert.Len(t, run.latencies, 60)
			assert.GreaterOrEqual(t, quantile(run.latencies, 0), pathUnits*run.unit)
			assert.Less(t, quantile(run.latencies, 1), 2*pathUnits*run.unit)
			assert.InDelta(t, quantile(run.latencies, 1)+run.unit, run.age.Max, float64(2*run.unit), "the estimator's own work is part of the age")
			assert.Len(t, run.plans, 60)
			assert.LessOrEqual(t, quantile(run.deviations(), 1), yieldEvery, "a bubble has no preemption")
		})
	}
}

// Sleeping goroutines do not compete, so the two transformers overlap.
func TestTheGoroutinesRunTheSameGraph(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		run, units := inBubble(3 * ms)
		onGoroutines(run)
		assert.InDelta(t, 190*6, units.Load(), 6)
		assert.Zero(t, run.dropped())
		assert.Equal(t, (pathUnits-1)*run.unit, quantile(run.latencies, 1))
	})
}

func TestDropsAndDeviationsAreSeen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		run, _ := inBubble(200 * ms)
		onGoroutines(run)
		assert.GreaterOrEqual(t, run.dropped(), 30)
		assert.Equal(t, 100*ms, quantile(run.deviations(), 0.5))

		var out strings.Builder
		require.NoError(t, report(&out, &trial{length: time.Second}, run))
		assert.Regexp(t, `(?s)dropped +10 of 10 +3\d of 60.*deviation, worst +none seen +100.000 ms`, out.String())
	})
}

func TestUnitsThatCannotBeKeptAreRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		run, units := inBubble(6 * ms)
		assert.ErrorIs(t, onLibrary(run, oneCore), irs.ErrRejected)
		assert.Zero(t, units.Load())
	})
}

func TestBadFlagsAreNamed(t *testing.T) {
	good := options{length: time.Second, unit: ms, procs: 1}
	assert.NoError(t, good.check(nil))
	assert.ErrorContains(t, good.check([]string{"3ms"}), "unexpected argument")
	for want, o := range map[string]options{
		"-length": {unit: ms, procs: 1},
		"-unit":   {length: time.Second, procs: 1},
		"-offset": {length: time.Second, unit: ms, procs: 1, offset: plannerPeriod},
		"-hogs":   {length: time.Second, unit: ms, procs: 1, hogs: -1},
		"-procs":  {length: time.Second, unit: ms},
	} {
		assert.ErrorContains(t, o.check(nil), want)
	}
}
