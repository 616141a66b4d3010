package lsa_test

import (
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/tpg"
)

const us = time.Microsecond

// The resources of a machine.
const (
	theCore = iota
	theLink
	anyCore
)

// machine has the capacities and delays of one core and a gigabit link under package irs.
func machine(t testing.TB) *lsa.Allocator {
	a, err := lsa.New(lsa.Config{Policy: lsa.Phased, DemandBound: true})
	require.NoError(t, err)
	for _, r := range []lsa.Resource{{Name: "cpu 1", Capacity: 0.9025, Total: 1}, {Name: "link", Capacity: 0.98, LeastDelay: 520 * us, Total: 1}} {
		_, err = a.Add(r)
		require.NoError(t, err)
	}
	_, err = a.AddGroup("cpu", theCore)
	require.NoError(t, err)
	return a
}

func charge(work, wake, latency time.Duration) lsa.Option {
	return lsa.Charge(lsa.Overhead{Resource: anyCore, Work: work.Seconds(), Wake: wake.Seconds(), Latency: latency})
}

func voice() *tpg.Graph { return chain(on(anyCore, 10*us), on(theLink, 21376)) }

func phases(all []admitted) int {
	seen := map[time.Duration]bool{}
	for _, ad := range all {
		seen[ad.Phase()] = true
	}
	return len(seen)
}

func TestVoiceStreamsShareWakeUps(t *testing.T) {
	for name, c := range map[string][2]time.Duration{"preemptive": {0, 60 * us}, "cooperative": {10 * us, 300 * us}} {
		blocking, latency := c[0], c[1]
		t.Run(name, func(t *testing.T) {
			all := fill(machine(t), voice(), 20*ms, charge(12*us, 15*us, latency), lsa.Blocking(0, blocking))
			require.GreaterOrEqual(t, len(all), 750, "the ceiling is 820")
			require.LessOrEqual(t, phases(all[:20]), 6)
			require.LessOrEqual(t, phases(all[:700]), 10+int(blocking/us)*3, "the first blockers have windows of their own")
		})
	}
}

func TestGraphsThatFitBetweenTwoInstantsShareWakeUps(t *testing.T) {
	viewer := chain(on(anyCore, ms), on(theLink, ms))
	all := fill(machine(t), viewer, 50*ms, charge(70*us, 100*us, 80*us))
	require.GreaterOrEqual(t, len(all), 40, "with a wake-up each, the ceiling is 38")
}

func TestVoiceStreamsOnAFastLink(t *testing.T) {
	for _, blocking := range []time.Duration{0, 10 * us} {
		a := machine(t)
		require.NoError(t, a.Set(theLink, lsa.Resource{Capacity: 0.98, LeastDelay: 110 * us}))
		all := fill(a, chain(on(anyCore, 10*us), on(theLink, 1376)), 20*ms, charge(12*us, 15*us, 200*us), lsa.Blocking(0, blocking))
		require.GreaterOrEqual(t, len(all), 800)
		require.Equal(t, 10, phases(all))
	}
}

func TestSharingAdmitsNoFewer(t *testing.T) {
	var free, shared int
	for seed := range 24 {
		rng := seeded(seed)
		period := []time.Duration{5 * ms, 20 * ms, 1001 * ms / 30, 100 * ms}[seed%4]
		g := randomGraph(rng, randomTasks(rng, 1+rng.IntN(4), 2, period.Seconds()*(0.003+0.01*rng.Float64())), 0.8)
		var options []lsa.Option
		if seed%3 == 0 {
			options = append(options, lsa.Deadline(period*3/5))
		}
		plain := len(fill(machine(t), g, period, options...))
		all := fill(machine(t), g, period, append(options, charge(0, 0, 0))...)
		require.GreaterOrEqual(t, len(all), plain*98/100, "seed %d", seed)
		free, shared = free+plain, shared+len(all)
	}
	require.GreaterOrEqual(t, shared, free*998/1000)
}

func TestAWakeUpIsPaidOncePerInstant(t *testing.T) {
	a, g, overhead := machine(t), chain(on(anyCore, 10*us)), charge(10*us, 100*us, 0)
	first := admit(t, a, g, 10*ms, overhead)
	require.InDelta(t, 0.012, a.Reserved(theCore), 1e-9)
	second := admit(t, a, g, 10*ms, overhead)
	require.InDelta(t, 0.014, a.Reserved(theCore), 1e-9)
	first.Release()
	require.InDelta(t, 0.012, a.Reserved(theCore), 1e-9, "the one that is left still wakes the core")
	admit(t, a, g, 10*ms, overhead, lsa.Unphased())
	require.InDelta(t, 0.024, a.Reserved(theCore), 1e-9)
	require.Equal(t, theCore, second.Home())
}

func TestHome(t *testing.T) {
	a, cpu := cores(t, lsa.Phased, 2)
	disk, err := a.Add(lsa.Resource{Capacity: 1})
	require.NoError(t, err)
	overhead := lsa.Charge(lsa.Overhead{Resource: cpu, Work: 0.001})
	require.Equal(t, -1, admit(t, a, chain(on(0, 50*ms)), 100*ms).Home())
	require.Equal(t, 0, admit(t, a, chain(on(disk, ms), on(0, ms), on(1, ms)), 100*ms, overhead).Home(), "its first task's")

	r := admit(t, a, chain(on(disk, ms)), 100*ms, overhead)
	require.Equal(t, 1, r.Home(), "the roomiest")
	admit(t, a, chain(on(1, 80*ms)), 100*ms)
	require.NoError(t, r.Change(chain(on(disk, 2*ms)), 100*ms, overhead))
	require.Equal(t, 1, r.Home(), "a change keeps it")
}

func TestTransfersCanRunOutOfCPU(t *testing.T) {
	a, g := machine(t), chain(on(theLink, us))
	require.Len(t, fill(a, g, 10*ms, charge(100*us, 0, 0)), 90)
	err := a.Fits(g, 10*ms, charge(100*us, 0, 0))
	require.ErrorContains(t, err, `needs 1% of "cpu 1" and 0.2% is free; it has no task there, but releasing it and serving its transfers take 100µs of CPU time`)
	require.NoError(t, a.Fits(g, 10*ms, charge(0, 0, 0)))
}

func TestARefusalNamesWhatTheMachineCanKeep(t *testing.T) {
	a, g, overhead := machine(t), chain(on(anyCore, 5*us)), charge(12*us, 15*us, 60*us)
	require.NoError(t, a.Fits(g, 250*us, overhead))
	offered := func(err error, limit string) time.Duration {
		require.ErrorIs(t, err, lsa.ErrRejected)
		match := regexp.MustCompile("a " + limit + ` of (\S+) would fit`).FindStringSubmatch(err.Error())
		require.NotNil(t, match, err.Error())
		d, err := time.ParseDuration(match[1])
		require.NoError(t, err)
		return d
	}
	shortest, err := a.ShortestPeriod(g, overhead)
	require.NoError(t, err)
	require.Greater(t, shortest, 65*us)

	period := offered(a.Fits(g, 40*us, overhead), "period")
	require.NoError(t, a.Fits(g, period, overhead))
	require.InEpsilon(t, shortest, period, 0.1)
	deadline := offered(a.Fits(g, time.Second, overhead, lsa.Deadline(40*us)), "deadline")
	require.NoError(t, a.Fits(g, time.Second, overhead, lsa.Deadline(deadline)))

	admit(t, a, chain(on(anyCore, 85*ms)), 100*ms)
	before := a.Reserved(theCore)
	require.Equal(t, period, offered(a.Fits(g, 40*us, overhead), "period"))
	require.NotContains(t, a.Fits(g, 110*us, overhead).Error(), "would fit")
	require.Equal(t, before, a.Reserved(theCore))
}

func TestChainedWritesAreRefusedInPlainTerms(t *testing.T) {
	a := machine(t)
	writes := func(n int) error { return a.Fits(chain(slices.Repeat([]tpg.Task{on(theLink, 390*us)}, n)...), 20*ms) }
	require.NoError(t, writes(12))
	for n, text := range map[int]string{24: "take 12.48ms of its 20ms", 36: "take 18.72ms of its 20ms", 48: "alone take 24.96ms of its 20ms", 96: "alone take 49.92ms"} {
		require.ErrorContains(t, writes(n), text)
		require.NotRegexp(t, `needs \d|100%`, writes(n).Error())
	}
	require.ErrorContains(t, a.Fits(chain(on(theLink, 30*ms)), 20*ms), `needs 150% of "link" and 98% is free`)
}

func TestWait(t *testing.T) {
	a, g := machine(t), chain(on(theLink, ms), on(anyCore, ms))
	require.Greater(t, budget(admit(t, a, g, 100*ms, lsa.Wait(0, 80*ms)), 0), 81*ms)
	require.ErrorContains(t, a.Fits(g, 100*ms, lsa.Wait(0, 100*ms)), "timeouts and scheduling delays alone take 100.52ms")
	assertInvalid(t, a.Fits(g, 100*ms, lsa.Wait(0, -1)), "waits for -1ns")
	assertInvalid(t, a.Fits(g, 100*ms, charge(-1, 0, 0)), "the overhead has work")
	assertInvalid(t, a.Fits(g, 100*ms, charge(0, 0, -1)), "latency of -1ns")
	assertInvalid(t, a.Fits(g, 100*ms, lsa.Charge(lsa.Overhead{Resource: 9})), "resource 9, which is unknown")
}

func TestLinger(t *testing.T) {
	for name, c := range map[string]struct {
		work, period time.Duration
		options      []lsa.Option
	}{
		"less work":       {10 * ms, 100 * ms, nil},
		"a longer period": {60 * ms, 600 * ms, nil},
		"unphased":        {10 * ms, 100 * ms, []lsa.Option{lsa.Unphased()}},
	} {
		t.Run(name, func(t *testing.T) {
			a, large := allocator(t, lsa.Phased, 1), chain(on(0, 60*ms))
			r := admit(t, a, large, 100*ms)
			for range 2 {
				require.NoError(t, r.Change(chain(on(0, c.work)), c.period, append(c.options, lsa.Linger())...))
				require.Error(t, r.Change(large, ms))
				require.InDelta(t, 0.6, a.Reserved(0), 1e-9)
				require.ErrorIs(t, a.Fits(large, 100*ms), lsa.ErrRejected)
			}
			r.Settle()
			require.InDelta(t, 0.1, a.Reserved(0), 1e-9)
			require.NoError(t, r.Change(large, 100*ms, lsa.Linger()))
			require.InDelta(t, 0.6, a.Reserved(0), 1e-9, "asking for more counts at once")
			r.Release()
			require.Zero(t, a.Reserved(0))
		})
	}
}
