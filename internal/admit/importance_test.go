package admit_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

func TestAnUrgentGraphDisplacesOnlyThoseInItsWay(t *testing.T) {
	simulate(t, 1, irs.Config{}, func(w *world) {
		d := w.device()
		w.admit(d.user("old", 20))
		w.admit(d.user("lenient", 20, irs.BestEffort()))
		w.admit(d.user("new", 20))
		w.admit(d.user("minor", 10, irs.Importance(-1)))
		w.admit(d.user("peer", 30, irs.Importance(1)))
		w.admit(w.honest("elsewhere", 10*ms, ms, irs.Importance(-2)))

		_, err := w.Admit(d.user("huge", 71, irs.Importance(1)))
		require.ErrorIs(w, err, irs.ErrRejected)
		w.expect("rejected huge")

		urgent := d.user("urgent", 45, irs.Importance(1))
		require.NoError(w, w.Fits(urgent))
		period, err := w.ShortestPeriod(urgent)
		require.NoError(w, err)
		assert.Less(w, period, 100*ms)
		w.expect("")

		app := w.admit(urgent)
		w.expect("demoted minor, demoted lenient, demoted new")
		assert.Equal(w, irs.StateReserved, state(app))
		time.Sleep(round)
		w.expect("")
		require.NoError(w, app.Close())
		time.Sleep(round)
		w.expect("promoted lenient, promoted new, promoted minor")
	})
}

func TestAChangeDisplacesToo(t *testing.T) {
	simulate(t, 1, irs.Config{}, func(w *world) {
		app := w.run(w.honest("urgent", 10*ms, 2*ms, irs.Importance(1)))
		w.run(w.honest("other", 50*ms, 30*ms))
		time.Sleep(120 * ms)
		require.NoError(w, app.Change(irs.Change{Period: 4 * ms}))
		w.expect("demoted other")
		time.Sleep(100 * ms)
		assert.Equal(w, 4*ms, app.Stats().Period)
		assert.Zero(w, lost(app))
	})
}

// The victim has had its 20 ms when the newcomer arrives, and the third graph needs most of the rest.
func TestADisplacedShareIsNotSpentTwice(t *testing.T) {
	simulate(t, 1, irs.Config{}, func(w *world) {
		third := w.run(w.honest("third", 50*ms, 22*ms, irs.Importance(1)))
		w.run(w.honest("victim", 49*ms, 20*ms))
		time.Sleep(20 * ms)
		urgent := w.run(w.honest("urgent", 2*ms, 800*us, irs.Importance(1)))
		time.Sleep(100 * ms)
		before := lost(urgent)
		time.Sleep(200 * ms)
		w.expect("demoted victim")
		assert.Zero(w, lost(third))
		assert.Equal(w, before, lost(urgent))
		assert.Equal(w, urgent.Stats().Missed, urgent.Stats().MissedUnreserved)
	})
}

func TestLessImportantGraphsGoFirstWhenCapacityFalls(t *testing.T) {
	simulate(t, 1, irs.Config{}, func(w *world) {
		d := w.device()
		for _, importance := range []int{0, -1, 2, 1} {
			w.admit(d.user(fmt.Sprint(importance), 20, irs.Importance(importance)))
		}
		for _, step := range []struct {
			capacity  float64
			decisions string
		}{{0.7, "demoted -1"}, {0.3, "demoted 0, demoted 1"}, {0.5, "promoted 1"}, {1, "promoted 0, promoted -1"}} {
			d.set(step.capacity)
			time.Sleep(round)
			w.expect(step.decisions)
		}
	})
}

func TestEveryDemotedGraphGetsItsTurnUnderChurn(t *testing.T) {
	simulate(t, 1, irs.Config{}, func(w *world) {
		gone, full := w.device(), w.device()
		gone.set(0)
		for range 600 { // more than two rounds try in vain
			w.admit(gone.user("hopeless", 1, irs.BestEffort()))
		}
		filler := w.admit(full.user("filler", 100))
		last := w.admit(full.user("last", 50, irs.BestEffort()))
		require.NoError(w, filler.Close())
		for range 3 {
			assert.Equal(w, irs.StateDemoted, state(last))
			require.NoError(w, w.admit(full.user("brief", 1)).Close())
			time.Sleep(round)
		}
		assert.Equal(w, irs.StateReserved, state(last))
	})
}

func TestWhatTheThresholdReclaimsIsNotGivenStraightBack(t *testing.T) {
	simulate(t, 1, irs.Config{Monitor: irs.Monitor{Policy: irs.Report, ReclaimBelow: 0.9}}, func(w *world) {
		w.run(w.honest("honest", 10*ms, 2*ms))
		w.run(w.graph("liar", 10*ms, ms, always(2*ms), rigid))
		time.Sleep(4 * round)
		w.expect("misbehaved liar, demoted liar")
	})
}
