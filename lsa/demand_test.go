package lsa_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/tpg"
)

func TestAShortDeadlineIsNotChargedAllPeriod(t *testing.T) {
	for name, options := range map[string][]lsa.Option{"phased": nil, "unphased": {lsa.Unphased()}} {
		t.Run(name, func(t *testing.T) {
			a, urgent := machine(t), chain(on(theCore, 3*ms))
			r := admit(t, a, urgent, 100*ms, append(options, lsa.Deadline(4*ms))...)
			require.InDelta(t, 0.75, a.Reserved(theCore), 1e-3)
			admit(t, a, chain(on(theCore, 40*ms)), 50*ms)
			require.InDelta(t, 0.89, a.Reserved(theCore), 0.01)
			require.ErrorContains(t, a.Fits(urgent, time.Second, lsa.Deadline(5*ms)), "for work that is all due within 5ms")
			r.Release()
			require.InDelta(t, 0.8, a.Reserved(theCore), 1e-9)
		})
	}
}

func TestStagesCountAsIfReleasedTogether(t *testing.T) {
	stage := chain(on(theCore, 3*ms))
	require.Len(t, fill(machine(t), stage, 100*ms, lsa.Unphased(), lsa.Deadline(10*ms)), 3)
	require.Len(t, fill(machine(t), stage, 100*ms, lsa.Unphased(), lsa.Deadline(30*ms)), 9)
}

func TestAutowareFitsOneCore(t *testing.T) {
	a, unit := machine(t), chain(on(anyCore, 3*ms))
	var all []admitted
	for _, nodes := range []struct {
		count            int
		period, deadline time.Duration
	}{
		{1, 100 * ms, 4 * ms},   // the behavior planner
		{6, 100 * ms, 30 * ms},  // the lidar path
		{1, 25 * ms, 25 * ms},   // the intersection
		{9, 100 * ms, 100 * ms}, // the rest
	} {
		for range nodes.count {
			options := []lsa.Option{lsa.Deadline(nodes.deadline), charge(10*us, 15*us, 60*us)}
			triggered := len(all) > 0
			if triggered {
				options = append(options, lsa.Unphased())
			}
			all = append(all, admitted{
				Reservation: admit(t, a, unit, nodes.period, options...), graph: unit,
				period: nodes.period, deadline: nodes.deadline, drifts: triggered, sporadic: triggered, overhead: 25 * us,
			})
		}
	}
	require.NoError(t, replayAll(seeded(1), all, []time.Duration{0}, 5*time.Second))
}

// burstyWorld fills an allocator under DemandBound with graphs that have short deadlines,
// waits and overheads. It is told that each resource has the given capacity.
func burstyWorld(t *testing.T, seed int, capacity float64) (w *world, beyondPeaks bool) {
	w = newWorld(t, seed, lsa.Phased)
	var err error
	w.Allocator, err = lsa.New(lsa.Config{Policy: lsa.Phased, DemandBound: true})
	require.NoError(t, err)
	for _, delay := range w.delays {
		_, err = w.Add(lsa.Resource{Capacity: capacity, LeastDelay: delay})
		require.NoError(t, err)
	}
	_, err = w.AddGroup("cores", 0, 1)
	require.NoError(t, err)

	for rng, n := w.rng, 0; n < 150; n++ {
		period := w.periods[rng.IntN(len(w.periods))]
		ad := admitted{
			period: period, deadline: min(period, period/20+time.Duration(rng.Int64N(int64(period*5/4)))),
			blocking: map[tpg.ID]time.Duration{}, wait: map[tpg.ID]time.Duration{}, overhead: time.Duration(rng.IntN(40)) * us,
		}
		tasks := randomTasks(rng, 1+rng.IntN(1+seed%4), 4, ad.deadline.Seconds()*0.4*rng.Float64()*rng.Float64())
		ad.graph = randomGraph(rng, tasks, 0.7)
		options := []lsa.Option{lsa.Deadline(ad.deadline), lsa.Charge(lsa.Overhead{Resource: 3, Work: ad.overhead.Seconds()})}
		if rng.IntN(4) < seed%5 {
			ad.drifts, ad.sporadic, options = true, true, append(options, lsa.Unphased())
		}
		for i := range tasks {
			if id := tpg.ID(i); rng.IntN(6) == 0 {
				ad.wait[id] = ad.deadline / 4
				options = append(options, lsa.Wait(id, ad.wait[id]))
			} else if rng.Float64() < w.blocking {
				ad.blocking[id] = ms / 4
				options = append(options, lsa.Blocking(id, ad.blocking[id]))
			}
		}
		if ad.Reservation, err = w.Admit(ad.graph, period, options...); err == nil {
			require.NoError(t, ad.checkWindows())
			w.all = append(w.all, ad)
		}
		if i := rng.IntN(1 + 8*len(w.all)); i < len(w.all) {
			w.all[i].Release()
			w.all = append(w.all[:i], w.all[i+1:]...)
		}
	}
	for r, delay := range w.delays {
		require.LessOrEqual(t, w.Reserved(r), capacity+1e-9)
		require.GreaterOrEqual(t, w.Reserved(r)+1e-9, utilization(w.all, r))
		beyondPeaks = beyondPeaks || worstLoad(w.all, r, delay) > 1.1*capacity
	}
	return w, beyondPeaks
}

func utilization(all []admitted, resource int) (sum float64) {
	for _, ad := range all {
		for id := range tpg.ID(ad.graph.Len()) {
			if ad.Resource(id) == resource {
				sum += ad.graph.Task(id).Work / ad.period.Seconds()
			}
		}
	}
	return sum
}

func TestWhatTheDemandBoundAdmitsMissesNothing(t *testing.T) {
	gains := 0
	for seed := range 3 * *propertySeeds {
		w, beyondPeaks := burstyWorld(t, seed, 1)
		require.NoError(t, replayAll(w.rng, w.all, w.delays, 300*ms), "seed %d", seed)
		if beyondPeaks {
			gains++
		}
		for _, ad := range w.all {
			ad.Release()
		}
		require.Zero(t, w.reserved())
	}
	require.Greater(t, gains, *propertySeeds, "sets that the sum of peaks would refuse")
}

func TestTheReplayNoticesTooHighABound(t *testing.T) {
	misses := 0
	for seed := range 8 {
		if w, _ := burstyWorld(t, seed, 1.5); replayAll(w.rng, w.all, w.delays, 300*ms) != nil {
			misses++
		}
	}
	require.Greater(t, misses, 2)
}
