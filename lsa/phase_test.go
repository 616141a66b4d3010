package lsa_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/tpg"
)

// even returns a chain that uses the same fraction of each of three resources.
func even(fraction float64, period time.Duration) *tpg.Graph {
	work := fraction * period.Seconds()
	return chain(tpg.Task{Resource: 0, Work: work}, tpg.Task{Resource: 1, Work: work}, tpg.Task{Resource: 2, Work: work})
}

func TestPhasedComesCloseToTheCeiling(t *testing.T) {
	for _, period := range []time.Duration{50 * ms, 1001 * ms / 30, ms + 1, time.Hour} {
		g := even(0.02, period)
		require.Len(t, fill(allocator(t, lsa.LoadBased, 1, 1, 1), g, period), 16)
		all := fill(allocator(t, lsa.Phased, 1, 1, 1), g, period)
		require.GreaterOrEqual(t, len(all), 44, "of 50, at %v", period)
		requireSound(t, all, 3)
		for _, ad := range all {
			for id := range tpg.ID(3) {
				require.Greater(t, budget(ad.Reservation, id), period*3/10, "windows stay wide")
			}
		}
	}
}

func TestPhasedAdmitsNoFewerIdenticalGraphsThanLSA(t *testing.T) {
	for seed := range 60 {
		rng := seeded(seed)
		g := randomGraph(rng, randomTasks(rng, 1+rng.IntN(4), 3, 0.002+0.02*rng.Float64()), 0.8)
		phased, plain := fill(allocator(t, lsa.Phased, 1, 1, 1), g, 50*ms), fill(allocator(t, lsa.LoadBased, 1, 1, 1), g, 50*ms)
		require.GreaterOrEqual(t, len(phased), len(plain), "seed %d", seed)
	}
}

func TestALoneGraphSpansItsDeadline(t *testing.T) {
	r := admit(t, allocator(t, lsa.Phased, 1, 1, 1), stream(), 100*ms)
	require.Zero(t, r.Phase())
	require.InDelta(t, 100*ms, budget(r, 0)+budget(r, 1)+budget(r, 2), 2)
}

func TestShortDeadlinesTileThePeriod(t *testing.T) {
	g := chain(on(0, 9*ms))
	require.Len(t, fill(allocator(t, lsa.LoadBased, 1), g, 100*ms, lsa.Deadline(10*ms)), 1)
	all := fill(allocator(t, lsa.Phased, 1), g, 100*ms, lsa.Deadline(10*ms))
	require.Len(t, all, 10)
	requireSound(t, all, 1)
}

func TestOnlyEqualPeriodsInterleave(t *testing.T) {
	a, g := allocator(t, lsa.Phased, 1, 1), chain(on(0, 30*ms), on(1, 30*ms))
	admit(t, a, g, 100*ms)
	require.NoError(t, a.Fits(g, 100*ms))
	require.ErrorIs(t, a.Fits(g, 100*ms+1), lsa.ErrRejected)
}

func TestUnphasedHoldsItsPeakThroughout(t *testing.T) {
	a, g := allocator(t, lsa.Phased, 1, 1, 1), even(0.02, 50*ms)
	admit(t, a, g, 50*ms)
	all := fill(a, g, 50*ms, lsa.Unphased())
	require.Len(t, all, 15)
	for _, ad := range all {
		require.Zero(t, ad.Phase())
	}
}

func TestKeepPhaseRefusesAChangeThatWouldMove(t *testing.T) {
	a, short := allocator(t, lsa.Phased, 1), lsa.Deadline(10*ms)
	first := admit(t, a, chain(on(0, 8*ms)), 100*ms, short)
	admit(t, a, chain(on(0, 8*ms)), 100*ms, short)
	longer := chain(on(0, 16*ms))
	require.ErrorIs(t, first.Change(longer, 100*ms, lsa.Deadline(20*ms), lsa.KeepPhase()), lsa.ErrRejected)
	require.NoError(t, first.Change(longer, 100*ms, lsa.Deadline(20*ms)))
	require.NotZero(t, first.Phase())
}
