package lsa_test

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/tpg"
)

// fc1 is the first workload of Table 2: 1.5 Mbit/s from disk and 0.5 ms of
// computation, every 50 ms.
func fc1() *tpg.Graph {
	return chain(tpg.Task{Resource: 0, Work: 9375}, tpg.Task{Resource: 1, Work: 0.0005})
}

func TestTable3IdenticalFC1(t *testing.T) {
	count := func(policy lsa.Policy) int { return len(fill(allocator(t, policy, 3.7e6, 1), fc1(), 50*ms)) }
	require.Equal(t, 11, count(lsa.EqualSlack))
	require.Equal(t, 16, count(lsa.LoadBased))
	require.Equal(t, 19, count(lsa.Phased), "the disk's ceiling is 19.7")
}

// figure2 is the paper's algorithm for chains, as printed. It returns the
// budgets in seconds, or nil if the chain does not fit.
func figure2(tasks []tpg.Task, period float64, typical, free []float64) []float64 {
	work := make([]float64, len(free))
	for _, task := range tasks {
		work[task.Resource] += task.Work
	}
	slack, denominator := period, 0.0
	for r, w := range work {
		if w > 0 {
			slack -= w / free[r]
			denominator += w / free[r] * math.Sqrt(typical[r]/w)
		}
	}
	if slack < 0 {
		return nil
	}
	var budgets []float64
	for _, task := range tasks {
		r := task.Resource
		least := work[r] / free[r]
		total := least + least*math.Sqrt(typical[r]/work[r])/denominator*slack
		budgets = append(budgets, task.Work/work[r]*total)
	}
	return budgets
}

func TestChainsFollowEquations4And14And15(t *testing.T) {
	capacity := []float64{4e6, 1, 1.25e7}
	for seed := range 20 {
		rng := seeded(seed)
		typical := []float64{4e6 * rng.Float64(), rng.Float64(), 1.25e7 * rng.Float64()}
		a, err := lsa.New(lsa.Config{Capacity: capacity, Typical: typical})
		require.NoError(t, err)
		for refusals := 0; refusals < 3; {
			period := time.Duration(20+rng.IntN(80)) * ms
			tasks := randomTasks(rng, 1+rng.IntN(6), 3, 0.004)
			for i, task := range tasks {
				tasks[i].Work *= capacity[task.Resource]
			}
			want := figure2(tasks, period.Seconds(), typical, []float64{a.Free(0), a.Free(1), a.Free(2)})
			r, err := a.Admit(chain(tasks...), period)
			if want == nil {
				require.ErrorIs(t, err, lsa.ErrRejected)
				refusals++
				continue
			}
			require.NoError(t, err)
			for id, seconds := range want {
				require.InDelta(t, seconds, budget(r, tpg.ID(id)).Seconds(), 5e-9, "seed %d", seed)
			}
		}
	}
}

func TestRedundantEdgesLeaveAChainAChain(t *testing.T) {
	tasks := []tpg.Task{on(0, ms), on(1, 2*ms), on(0, 3*ms)}
	plain := admit(t, allocator(t, lsa.LoadBased, 1, 1), chain(tasks...), 50*ms)
	braced := admit(t, allocator(t, lsa.LoadBased, 1, 1), graph(tasks, [2]int{0, 2}, [2]int{0, 1}, [2]int{1, 2}), 50*ms)
	for id := range tpg.ID(3) {
		require.Equal(t, budget(plain, id), budget(braced, id))
	}
}

func TestEqualSlackGivesEachTaskTheSameSlack(t *testing.T) {
	r := admit(t, allocator(t, lsa.EqualSlack, 1, 1), chain(on(0, ms), on(1, 10*ms), on(0, 9*ms)), 50*ms)
	require.Equal(t, []time.Duration{11 * ms, 20 * ms, 19 * ms}, []time.Duration{budget(r, 0), budget(r, 1), budget(r, 2)})
}

// impliedTypical admits a probe that asks the same of two resources, and works
// back from equation 14 to the ratio of their typical demands.
func impliedTypical(t *testing.T, a *lsa.Allocator, demand time.Duration) float64 {
	r := admit(t, a, chain(on(0, demand), on(1, demand)), time.Second)
	defer r.Release()
	return math.Pow(float64(budget(r, 0)-demand)/float64(budget(r, 1)-demand), 2)
}

func TestSection22TypicalApplication(t *testing.T) {
	// Each graph of the history asks 10 ms a second of resource 1, as the probe
	// does of both, and so many milliseconds of resource 0.
	for name, c := range map[string]struct {
		config  lsa.Config
		history []time.Duration
		want    float64
	}{
		"no history: the newcomer":  {lsa.Config{}, nil, 10},
		"outliers are ignored":      {lsa.Config{}, []time.Duration{1, 20, 20, 20, 20, 500}, 20},
		"a narrow window":           {lsa.Config{MedianWindow: 0.01}, []time.Duration{20, 30, 70, 500}, 30},
		"a wider window":            {lsa.Config{MedianWindow: 0.6}, []time.Duration{20, 30, 70, 500}, 40},
		"the whole history":         {lsa.Config{MedianWindow: 1}, []time.Duration{20, 30, 70, 500}, 126},
		"old graphs are forgotten":  {lsa.Config{History: 2, MedianWindow: 1}, []time.Duration{500, 400, 20, 30}, 20},
		"given":                     {lsa.Config{Typical: []float64{0.3, 0.1}}, []time.Duration{20, 20}, 30},
		"given for one resource":    {lsa.Config{Typical: []float64{0.05}}, []time.Duration{20, 20}, 50},
		"0 means estimate it":       {lsa.Config{Typical: []float64{0, 0.005}}, []time.Duration{20, 20}, 40},
		"refusals are not recorded": {lsa.Config{}, []time.Duration{2000, 2000, 2000}, 10},
	} {
		t.Run(name, func(t *testing.T) {
			c.config.Capacity = []float64{1, 1}
			a, err := lsa.New(c.config)
			require.NoError(t, err)
			for _, demand := range c.history {
				// Half the work in half the time: demands count per second.
				r, err := a.Admit(chain(on(0, demand*ms/2), on(1, 5*ms)), 500*ms)
				require.Equal(t, demand > 1000, err != nil)
				r.Release()
				require.NoError(t, a.Fits(chain(on(0, 900*ms)), time.Second), "and is not recorded")
			}
			require.InEpsilon(t, c.want, 10*impliedTypical(t, a, 10*ms), 1e-5)
		})
	}
}
