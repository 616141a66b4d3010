package lsa_test

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/tpg"
)

// noYields declares that no task of a graph on resource cpu can be preempted.
func noYields(g *tpg.Graph, cpu int) (options []lsa.Option) {
	for id := range tpg.ID(g.Len()) {
		if g.Task(id).Resource == cpu {
			options = append(options, lsa.Blocking(id, time.Hour))
		}
	}
	return options
}

func TestLeastDelay(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy lsa.Policy) {
		a := allocator(t, policy, 1, 1)
		require.NoError(t, a.Set(0, lsa.Resource{Name: "disk", Capacity: 1, LeastDelay: 10 * ms}))

		r := admit(t, a, chain(on(0, time.Microsecond), on(1, 30*ms)), 50*ms)
		require.Greater(t, budget(r, 0), 10*ms)
		r.Release()

		r = admit(t, a, chain(on(0, 20*ms)), 50*ms)
		require.InDelta(t, 0.5, a.Reserved(0), 1e-9, "20 ms of work in the 40 that remain")
		r.Release()

		reads := slices.Repeat([]tpg.Task{on(0, ms/10)}, 50)
		require.NoError(t, a.Fits(parallel(reads...), 50*ms), "parallel reads wait at the same time")
		require.ErrorContains(t, a.Fits(chain(reads[:5]...), 50*ms), "scheduling delays alone take 50ms of its 50ms deadline")
		require.ErrorContains(t, a.Fits(chain(reads[0], on(1, 3*ms)), 12*ms), `the longest on "disk", take 10ms of its 12ms deadline`)
		require.ErrorContains(t, a.Fits(chain(reads[0]), 50*ms, lsa.Jitter(0, 10*ms)), "fills a jitter window of 10ms")
	})
}

func TestDeadline(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy lsa.Policy) {
		a, g := allocator(t, policy, 1, 1), chain(on(0, 2*ms), on(1, 2*ms))
		require.ErrorIs(t, a.Fits(g, 100*ms, lsa.Deadline(3*ms)), lsa.ErrRejected)
		_, end := admit(t, a, g, 100*ms, lsa.Deadline(20*ms)).Window(1)
		require.Equal(t, 20*ms, end)
		require.InDelta(t, 0.2, a.Reserved(1), 1e-9)
	})
}

func TestJitter(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy lsa.Policy) {
		a := allocator(t, policy, 1, 1)
		require.ErrorIs(t, a.Fits(chain(on(1, 5*ms)), 100*ms, lsa.Jitter(0, 4*ms)), lsa.ErrRejected)

		r := admit(t, a, chain(on(1, ms)), 100*ms, lsa.Jitter(0, 4*ms))
		start, end := r.Window(0)
		require.Equal(t, []time.Duration{96 * ms, 100 * ms}, []time.Duration{start, end})
		require.InDelta(t, 0.25, a.Reserved(1), 1e-9)
		r.Release()

		r = admit(t, a, chain(on(0, ms), on(1, ms)), 100*ms, lsa.Jitter(1, 4*ms))
		require.Equal(t, 96*ms, budget(r, 0), "the other task gets the time")
		r.Release()

		r = admit(t, a, chain(on(0, ms), on(1, ms)), 100*ms, lsa.Jitter(1, 80*ms))
		require.Equal(t, 50*ms, budget(r, 1), "a wide window changes nothing")
	})
}

func TestBlockingProtectsWhoeverComesFirst(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy lsa.Policy) {
		fast, slow := chain(on(0, ms)), chain(on(0, 40*ms))
		const why = "runs for 40ms without preemption could make one with a budget of 5ms late"

		a := allocator(t, policy, 1)
		admit(t, a, fast, 5*ms, noYields(fast, 0)...)
		require.ErrorContains(t, a.Fits(slow, 100*ms, noYields(slow, 0)...), why)
		require.NoError(t, a.Fits(slow, 100*ms, lsa.Blocking(0, 4*ms)))
		require.ErrorIs(t, a.Fits(slow, 100*ms, lsa.Blocking(0, 4*ms+time.Microsecond)), lsa.ErrRejected)

		a = allocator(t, policy, 1)
		blocker := admit(t, a, slow, 100*ms, noYields(slow, 0)...)
		require.ErrorContains(t, a.Fits(fast, 5*ms), why)
		blocker.Release()
		require.NoError(t, a.Fits(fast, 5*ms))
	})
}

func TestBlockingIsNotWasteful(t *testing.T) {
	const disk, cpu, us = 0, 1, time.Microsecond
	for name, c := range map[string]struct {
		graph   *tpg.Graph
		period  time.Duration
		atLeast int
	}{
		"one long task":            {chain(on(cpu, 60*ms)), 100 * ms, 1},
		"equal tasks fill a core":  {chain(on(cpu, 10*ms)), 100 * ms, 10},
		"SMT streams":              {chain(on(disk, 100*us), on(cpu, 5*ms)), 50 * ms, 9},
		"a long and a short task":  {chain(on(cpu, 80*ms), on(cpu, ms)), 100 * ms, 1},
		"a task with a tiny heir":  {chain(on(cpu, 5*ms), on(cpu, 10*us)), 50 * ms, 4},
		"a fork on one core":       {forkJoin(on(cpu, ms), on(cpu, ms), on(cpu, 40*ms), on(cpu, 40*ms)), 100 * ms, 1},
		"a thousand tiny streams":  {stream(), 100 * ms, 1000},
		"two large streams":        {chain(on(disk, ms), on(cpu, 45*ms)), 100 * ms, 2},
		"a small part of a stream": {chain(on(disk, 5*ms), on(cpu, 10*us)), 50 * ms, 9},
	} {
		for _, policy := range []lsa.Policy{lsa.LoadBased, lsa.Phased} {
			a := allocator(t, policy, 1, 1, 1)
			for n := range c.atLeast {
				_, err := a.Admit(c.graph, c.period, noYields(c.graph, cpu)...)
				require.NoError(t, err, "%s, policy %d, after %d", name, policy, n)
			}
		}
	}
}

func TestASmallTaskGetsAWindowThatOutlastsTheBlocker(t *testing.T) {
	a := allocator(t, lsa.LoadBased, 1, 1)
	admit(t, a, chain(on(1, 20*ms)), 200*ms, lsa.Blocking(0, 20*ms))
	r := admit(t, a, chain(on(0, 10*ms), on(1, time.Microsecond)), 100*ms)
	require.Greater(t, budget(r, 1), 20*ms)
}

func TestAGraphWithAShortWindowStillBlocksLongerOnes(t *testing.T) {
	a := allocator(t, lsa.LoadBased, 1)
	admit(t, a, chain(on(0, ms), on(0, 40*ms)), 100*ms, lsa.Jitter(0, 2*ms), lsa.Blocking(1, 40*ms))
	require.ErrorContains(t, a.Fits(chain(on(0, ms)), 10*ms), "without preemption")
	require.NoError(t, a.Fits(chain(on(0, ms)), 50*ms))
}

func TestAWideForkDoesNotBlockItself(t *testing.T) {
	g := forkJoin(on(0, 5*ms), on(0, 5*ms), slices.Repeat([]tpg.Task{on(0, ms/4)}, 300)...)
	require.NoError(t, allocator(t, lsa.LoadBased, 1).Fits(g, 90*ms, noYields(g, 0)...))
}

func TestATaskCanBlockItsOwnGraph(t *testing.T) {
	// The long task may start first, and the short one is due within 6 ms.
	g := graph([]tpg.Task{on(0, 40*ms), on(0, ms), on(1, 90*ms)}, [2]int{1, 2})
	a := allocator(t, lsa.LoadBased, 1, 1)
	require.NoError(t, a.Fits(g, 96*ms))
	require.ErrorIs(t, a.Fits(g, 96*ms, lsa.Blocking(0, 40*ms)), lsa.ErrRejected)
}

func TestAFirstSmallTaskLeavesRoomForALaterBlocker(t *testing.T) {
	a := allocator(t, lsa.Phased, 1, 1)
	admit(t, a, chain(on(0, 20*ms), on(1, 10*time.Microsecond)), 50*ms, lsa.Blocking(1, ms))
	require.NoError(t, a.Fits(chain(on(1, 3*ms)), 100*ms, lsa.Blocking(0, 3*ms)))
}
