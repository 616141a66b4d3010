package lsa_test

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/tpg"
)

func TestParallelTasksOnOneResourceAddUp(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy lsa.Policy) {
		a := allocator(t, policy, 1, 1)
		require.ErrorIs(t, a.Fits(parallel(on(0, 60*ms), on(0, 60*ms)), 100*ms), lsa.ErrRejected)
		require.NoError(t, a.Fits(parallel(on(0, 60*ms), on(1, 60*ms)), 100*ms))
		admit(t, a, parallel(on(0, 60*ms), on(0, 40*ms)), 100*ms)
		require.InDelta(t, 1, a.Reserved(0), 1e-9)
	})
}

func TestTheRatesOfManyParallelTasksAddUpExactly(t *testing.T) {
	// The periods take from three to seven bytes.
	for _, period := range []time.Duration{10 * ms, time.Second, time.Minute, time.Hour, lsa.MaxPeriod} {
		rng := seeded(1)
		g := randomGraph(rng, randomTasks(rng, 400, 2, 0.3*period.Seconds()), 0.2)
		a := allocator(t, lsa.LoadBased, 1, 1)
		all := []admitted{{Reservation: admit(t, a, g, period), graph: g, period: period}}
		for r := range 2 {
			require.InEpsilon(t, worstLoad(all, r, 0), a.Reserved(r), 1e-9, "resource %d at %v", r, period)
		}
	}
}

func TestBranchesOfAForkShareTheirWindow(t *testing.T) {
	g := forkJoin(on(0, ms), on(2, ms), on(1, ms), on(1, 5*ms), on(0, ms/10))
	r := admit(t, allocator(t, lsa.LoadBased, 1, 1, 1), g, 50*ms)
	_, opens := r.Window(0)
	closes, _ := r.Window(1)
	for id := tpg.ID(2); id < 5; id++ {
		start, end := r.Window(id)
		require.Equal(t, []time.Duration{opens, closes}, []time.Duration{start, end})
	}
}

func TestTasksTakeTurnsWhereOnlyThatFits(t *testing.T) {
	// Two pipelines across two resources fit only if one leads the other.
	g := graph([]tpg.Task{on(0, 30*ms), on(1, 30*ms), on(0, 30*ms), on(1, 30*ms)}, [2]int{0, 1}, [2]int{2, 3})
	eachPolicy(t, func(t *testing.T, policy lsa.Policy) {
		requireSound(t, fill(allocator(t, policy, 1, 1), g, 100*ms), 2)
		require.NoError(t, allocator(t, policy, 1, 1).Fits(g, 100*ms))
	})
}

func TestCapacityCanBeFilledExactly(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy lsa.Policy) {
		require.Len(t, fill(allocator(t, policy, 1), chain(on(0, 10*ms)), 100*ms), 10)
		require.Len(t, fill(allocator(t, policy, 1, 1), chain(on(0, 70*ms), on(1, 30*ms)), 100*ms), 1)
	})
}

func TestTinyTasksBesideLargeOnes(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy lsa.Policy) {
		tiny := tpg.Task{Work: 1e-15}
		for _, g := range []*tpg.Graph{chain(tiny, on(0, 99*ms), tiny), forkJoin(tiny, tiny, on(0, 99*ms), tiny)} {
			all := fill(allocator(t, policy, 1), g, 100*ms)
			require.Len(t, all, 1)
			requireSound(t, all, 1)
		}
	})
}

// cores returns an allocator whose resources 0 to n-1 are cores, and their group.
func cores(t testing.TB, policy lsa.Policy, n int) (*lsa.Allocator, int) {
	a := allocator(t, policy, slices.Repeat([]float64{1}, n)...)
	var ids []int
	for id := range n {
		ids = append(ids, id)
	}
	group, err := a.AddGroup("cores", ids...)
	require.NoError(t, err)
	return a, group
}

func TestPlacement(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy lsa.Policy) {
		t.Run("chains stay together and cores stay level", func(t *testing.T) {
			a, cpu := cores(t, policy, 3)
			used := map[int]int{}
			for range 9 {
				r := admit(t, a, chain(on(cpu, 2*ms), on(cpu, 2*ms)), 40*ms)
				require.Equal(t, r.Resource(0), r.Resource(1))
				used[r.Resource(0)]++
			}
			require.Equal(t, map[int]int{0: 3, 1: 3, 2: 3}, used)
			require.InDelta(t, 0.9, a.Reserved(cpu), 1e-6)
			require.InDelta(t, 2.1, a.Free(cpu), 1e-6)
		})
		t.Run("branches spread only when they must", func(t *testing.T) {
			a, cpu := cores(t, policy, 2)
			small := admit(t, a, forkJoin(on(cpu, ms), on(cpu, ms), on(cpu, 2*ms), on(cpu, 2*ms)), 100*ms)
			require.Equal(t, small.Resource(2), small.Resource(3))
			large := admit(t, a, forkJoin(on(cpu, ms), on(cpu, ms), on(cpu, 70*ms), on(cpu, 70*ms)), 100*ms)
			require.NotEqual(t, large.Resource(2), large.Resource(3))
		})
		t.Run("a wide fork uses every core", func(t *testing.T) {
			a, cpu := cores(t, policy, 16)
			g := forkJoin(on(cpu, ms), on(cpu, ms), slices.Repeat([]tpg.Task{on(cpu, 15*ms)}, 96)...)
			all := fill(a, g, 100*ms)
			require.Len(t, all, 1)
			requireSound(t, all, 16)
		})
		t.Run("unequal branches are packed", func(t *testing.T) {
			a, cpu := cores(t, policy, 2)
			// Largest first, each on the emptier core, would need 112 ms.
			g := parallel(on(cpu, 48*ms), on(cpu, 48*ms), on(cpu, 32*ms), on(cpu, 32*ms), on(cpu, 32*ms))
			require.NoError(t, a.Fits(g, 100*ms))
		})
		t.Run("a task is no faster than one core", func(t *testing.T) {
			a, cpu := cores(t, policy, 4)
			require.ErrorIs(t, a.Fits(chain(on(cpu, 101*ms)), 100*ms), lsa.ErrRejected)
			require.ErrorIs(t, a.Fits(chain(on(cpu, 60*ms), on(cpu, 60*ms)), 100*ms), lsa.ErrRejected)
		})
		t.Run("a core that has gone is passed over", func(t *testing.T) {
			a, cpu := cores(t, policy, 3)
			require.NoError(t, a.Set(0, lsa.Resource{}))
			r := admit(t, a, parallel(on(cpu, 70*ms), on(cpu, 70*ms)), 100*ms)
			require.ElementsMatch(t, []int{1, 2}, []int{r.Resource(0), r.Resource(1)})
		})
		t.Run("a blocker and a short period keep apart", func(t *testing.T) {
			a, cpu := cores(t, policy, 2)
			admit(t, a, chain(on(0, 10*ms)), 100*ms, lsa.Blocking(0, 10*ms))
			admit(t, a, chain(on(1, 50*ms)), 100*ms)
			require.Equal(t, 1, admit(t, a, chain(on(cpu, ms)), 5*ms).Resource(0), "although core 0 has more room")
		})
	})
}

func TestAChainSpreadsIntoGapsOnSeveralCores(t *testing.T) {
	a, cpu := cores(t, lsa.Phased, 2)
	admit(t, a, chain(on(0, 45*ms), on(1, 45*ms)), 100*ms)
	r := admit(t, a, chain(on(cpu, 40*ms), on(cpu, 40*ms)), 100*ms)
	require.NotEqual(t, r.Resource(0), r.Resource(1))
}
