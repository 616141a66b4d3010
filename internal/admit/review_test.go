package admit_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

func TestACostFollowsUseDownToWhatWasDeclared(t *testing.T) {
	simulate(t, 1, irs.Config{}, func(w *world) {
		var use need
		app := w.run(w.graph("g", 10*ms, ms, use.get, rigid))
		for _, step := range []struct {
			use, cost time.Duration
			decisions string
		}{
			{4 * ms, 5 * ms, "misbehaved g, promoted g"},
			{3600 * us, 5 * ms, ""},
			{2 * ms, 2500 * us, "promoted g"},
			{100 * us, ms, "promoted g"},
		} {
			use.set(step.use)
			time.Sleep(1500 * ms)
			assert.Equal(w, step.cost, cost(app))
			w.expect(step.decisions)
		}
	})
}

func TestAnUnderstatedLoopKeepsItsShare(t *testing.T) {
	simulate(t, 1, irs.Config{}, func(w *world) {
		loop := w.run(w.graph("loop", 10*ms, 2*ms, always(2700*us), rigid, irs.Importance(1)))
		var bulk []*irs.App
		for range 12 {
			bulk = append(bulk, w.run(w.honest("bulk", 100*ms, 4800*us)))
		}
		time.Sleep(3 * time.Second)
		assert.Equal(w, 2*ms, cost(loop))
		assert.Equal(w, irs.StateReserved, state(loop))
		assert.NotContains(w, w.decided(), "demoted")
		assert.ErrorIs(w, w.Fits(w.honest("newcomer", 10*ms, 2*ms)), irs.ErrRejected)
		assert.Zero(w, lost(loop))
		for _, app := range bulk {
			assert.Zero(w, lost(app))
		}
	})
}

func TestAnElasticPlannerKeepsItsCost(t *testing.T) {
	simulate(t, 1, irs.Config{Monitor: irs.Monitor{Policy: irs.Evict}}, func(w *world) {
		var use need
		app := w.run(w.graph("planner", 20*ms, 2*ms, use.get, irs.Elastic()))
		for _, d := range []time.Duration{12 * ms, 30 * ms, time.Second} {
			use.set(d)
			time.Sleep(2 * time.Second)
		}
		assert.Equal(w, 2*ms, cost(app))
		w.expect("")
	})
}

func TestAnElasticCostOfZeroFollowsTheMean(t *testing.T) {
	simulate(t, 1, irs.Config{}, func(w *world) {
		var mean need
		calls := time.Duration(0)
		app := w.run(w.graph("g", 10*ms, 0, func() time.Duration { calls++; return calls % 2 * 2 * mean.get() }, irs.Elastic()))
		for _, d := range []time.Duration{ms, 4 * ms, 400 * us} {
			mean.set(d)
			time.Sleep(1600 * ms)
			assert.InDelta(w, d+d/4, cost(app), float64(d/4))
		}
		assert.NotContains(w, w.decided(), "misbehaved")
	})
}

func TestStreamsThatVaryTenfoldAllGoOn(t *testing.T) {
	for _, task := range []irs.TaskOption{irs.Elastic(), rigid} {
		simulate(t, 1, irs.Config{}, func(w *world) {
			var apps []*irs.App
			for i := range 6 {
				call := i * 3
				apps = append(apps, w.run(w.graph(fmt.Sprint(i), 20*ms, 0, func() time.Duration {
					if call++; call%10 == 0 {
						return 10 * ms
					}
					return ms
				}, task)))
			}
			time.Sleep(4 * time.Second)
			for _, app := range apps {
				assert.NotEqual(w, irs.StateEnded, state(app))
				assert.Zero(w, lost(app))
			}
		})
	}
}

func TestSteadyWorkThatDoesNotFitEndsUnlessItIsBestEffort(t *testing.T) {
	simulate(t, 1, irs.Config{}, func(w *world) {
		filler := w.admit(w.honest("filler", 10*ms, 7*ms))
		strict := w.run(w.graph("strict", 10*ms, 0, always(3*ms), rigid))
		time.Sleep(time.Second)
		w.expect("rejected strict")
		assert.Equal(w, irs.StateEnded, state(strict))

		lenient := w.run(w.graph("lenient", 10*ms, 0, always(3*ms), rigid, irs.BestEffort()))
		time.Sleep(time.Second)
		w.expect("demoted lenient")
		require.NoError(w, filler.Close())
		time.Sleep(round)
		w.expect("promoted lenient")
		assert.Equal(w, 3750*us, cost(lenient))
		assert.Zero(w, lost(lenient))
	})
}

func TestABestEffortGraphIsNeverRefusedOrEnded(t *testing.T) {
	simulate(t, 1, irs.Config{Monitor: irs.Monitor{Policy: irs.Evict}}, func(w *world) {
		long := w.honest("long", 10*ms, 17*ms, irs.BestEffort(), irs.CatchUp(1))
		require.NoError(w, w.Fits(long))
		app := w.run(long)
		time.Sleep(1700 * ms)
		w.expect("demoted long")
		assert.InDelta(w, 100, app.Stats().Periods, 1)

		require.NoError(w, app.Change(irs.Change{Period: 40 * ms}))
		assert.Equal(w, irs.StateReserved, state(app))
		require.NoError(w, app.Change(irs.Change{Period: 5 * ms}))
		assert.Equal(w, irs.StateDemoted, state(app))
		assert.Equal(w, 5*ms, app.Stats().Period)
		require.NoError(w, app.Close())

		w.run(w.graph("liar", 10*ms, ms, always(3*ms), rigid, irs.BestEffort()))
		time.Sleep(time.Second)
		w.expect("demoted long, misbehaved liar, demoted liar")
	})
}

// Whatever other graphs do with the options, one that is honest and has a reservation keeps its
// deadlines until a more important one displaces it.
func TestOptionsMakeNoGraphOfEqualOrHigherImportanceMiss(t *testing.T) {
	for seed := range uint64(30) {
		simulate(t, 1+int(seed%2), irs.Config{}, func(w *world) {
			random := rand.New(rand.NewPCG(seed, 0))
			draw := func() (period, cost time.Duration) {
				period = []time.Duration{2 * ms, 5 * ms, 10 * ms, 33 * ms, 100 * ms}[random.IntN(5)]
				return period, period * time.Duration(5+random.IntN(30)) / 100
			}
			var honest []*irs.App
			for range 2 {
				period, cost := draw()
				honest = append(honest, w.run(w.honest("honest", period, cost, irs.Importance(2))))
			}
			for range 14 {
				period, cost := draw()
				use, task, opts := cost, rigid, []irs.GraphOption{irs.Importance(random.IntN(4) - 1)}
				if random.IntN(2) == 0 {
					opts = append(opts, irs.BestEffort(), irs.CatchUp(1))
				}
				if random.IntN(2) == 0 {
					task, use, cost = irs.Elastic(), cost*time.Duration(1+random.IntN(10)), cost*time.Duration(random.IntN(2))
				}
				if app, err := w.Admit(w.graph("other", period, cost, always(use), task, opts...)); err == nil {
					w.start(app)
				}
				time.Sleep(time.Duration(random.IntN(100_000)) * us)
			}
			time.Sleep(300 * ms)
			for _, app := range honest {
				assert.Equal(w, irs.StateReserved, state(app), "seed %d", seed)
				assert.Zero(w, lost(app), "seed %d: %v", seed, app.Stats().LastMiss)
			}
		})
	}
}
