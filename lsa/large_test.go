// The race detector would make these tests slow, and they have no goroutines.

//go:build !race

package lsa_test

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/tpg"
)

func TestLargeGraphs(t *testing.T) {
	for _, shape := range shapes {
		t.Run(shape.name, func(t *testing.T) {
			g := shape.build(1, 10_000)
			a := allocator(t, lsa.Phased, 1, 1, 1)
			r := admit(t, a, g, time.Second)
			requireSound(t, []admitted{{Reservation: r, graph: g, period: time.Second, deadline: time.Second}}, 3)
			// The 0.3 s of work, done one task at a time, would reserve 0.3 of each.
			want := map[string]float64{"chain": 0.31, "fork": 0.11, "random": 0.13}[shape.name]
			require.Less(t, max(a.Reserved(0), a.Reserved(1), a.Reserved(2)), want)
		})
	}
}

func TestSizeLimit(t *testing.T) {
	g := chain(slices.Repeat([]tpg.Task{on(0, time.Microsecond)}, tpg.MaxTasks)...)
	a := allocator(t, lsa.LoadBased, 1)
	require.NoError(t, a.Fits(g, time.Second))
	g.Add(on(0, time.Microsecond))
	err := a.Fits(g, time.Second)
	require.ErrorIs(t, err, lsa.ErrInvalid)
	require.ErrorContains(t, err, "the limit is 100000")
}

func TestPhasedWithThousandsOfTinyGraphs(t *testing.T) {
	all := fill(allocator(t, lsa.Phased, 1, 1, 1), stream(), 100*ms)
	require.GreaterOrEqual(t, len(all), 3333*95/100)
	requireSound(t, all, 3)
}

func TestPhasedAdmitsWhateverPassesEquation4(t *testing.T) {
	for seed := range 30 {
		rng := seeded(seed)
		a := allocator(t, lsa.Phased, 1, 1, 1)
		for range 5 {
			admit(t, a, chain(randomTasks(rng, 3, 3, 0.004)...), 50*ms)
		}
		// Most of these windows are far shorter than a slot.
		tasks, least := randomTasks(rng, 500, 3, 1), 0.0
		for _, task := range tasks {
			least += task.Work / a.Free(task.Resource)
		}
		for i := range tasks {
			tasks[i].Work *= 0.999 * 0.050 / least
		}
		require.NoError(t, a.Fits(chain(tasks...), 50*ms), "seed %d", seed)
	}
}
