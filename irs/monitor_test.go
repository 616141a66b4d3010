package irs_test

import (
	"math"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/irs"
	"github.com/goirs/go-irs/sched"
)

func burning(d time.Duration) func(*irs.Job) error {
	return func(*irs.Job) error { load.Burn(d); return nil }
}

func execN(t *testing.T, app *irs.App, n int) {
	t.Helper()
	for range n {
		require.NoError(t, app.Exec(t.Context()))
	}
}

func TestProbationPromotesAtTheMeasuredCost(t *testing.T) {
	inBothModes(t, func(t *testing.T, cfg irs.Config) {
		cfg.Probation = irs.Probation{Periods: 5, Quantile: 0.2, Margin: 1}
		cfg.Monitor = irs.Monitor{Strikes: 64, Policy: irs.Report} // so that a stall is not taken for an endless loop
		next := listen(t, &cfg)
		app := admit(t, open(t, cfg), single("g", 30*ms, 0, burning(500*us)))
		execN(t, app, 4)
		assert.Equal(t, irs.StateProbation, app.Stats().State)
		assert.Zero(t, app.Stats().Tasks[0].Cost)
		execN(t, app, 1)
		stats := app.Stats()
		assert.Equal(t, irs.StateReserved, stats.State)
		assert.GreaterOrEqual(t, stats.Tasks[0].Cost, 900*us)
		assert.LessOrEqual(t, stats.Tasks[0].Cost, 2*stats.Tasks[0].Used.Max)
		assert.Equal(t, "g", next(irs.EventPromoted).Graph)
		execN(t, app, 1)
	})
}

func TestChangesDoNotProlongProbation(t *testing.T) {
	var app *irs.App
	app = admit(t, open(t, irs.Config{Probation: irs.Probation{Periods: 5, Quantile: 0.2}}), single("g", 30*ms, 0, func(*irs.Job) error {
		return app.Change(irs.Change{})
	}))
	execN(t, app, 4)
	assert.Equal(t, irs.StateProbation, app.Stats().State)
	execN(t, app, 1)
	assert.Equal(t, irs.StateReserved, app.Stats().State)
}

func TestProbationRejectsWhatDoesNotFit(t *testing.T) {
	cfg := irs.Config{Probation: irs.Probation{Periods: 3}}
	listenInBubble(t, cfg, func(t *testing.T, s *irs.Scheduler, next func(irs.EventKind) irs.Event) {
		app := admit(t, s, single("g", 2*ms, 0, sleeping(3*ms)))
		err := await(t, start(t.Context(), app))
		require.ErrorIs(t, err, irs.ErrRejected)
		assert.ErrorContains(t, err, "probation")
		assert.ErrorIs(t, next(irs.EventRejected).Err, irs.ErrRejected)
		assert.Equal(t, app.Stats().Missed, app.Stats().MissedUnreserved)
		assert.Equal(t, irs.StateEnded, app.Stats().State)
		assert.Zero(t, reserved(s))
	})
}

func TestPolicies(t *testing.T) {
	for policy, want := range map[irs.Policy]irs.State{
		irs.Remeasure: irs.StateReserved, irs.Demote: irs.StateDemoted, irs.Evict: irs.StateEnded, irs.Report: irs.StateReserved,
	} {
		cfg := irs.Config{Monitor: irs.Monitor{Strikes: 3, Policy: policy}, Probation: irs.Probation{Periods: 3, Quantile: 0.3}}
		listenInBubble(t, cfg, func(t *testing.T, s *irs.Scheduler, next func(irs.EventKind) irs.Event) {
			app := admit(t, s, single("liar", 20*ms, 10*us, sleeping(ms)))
			execN(t, app, 3)
			overran := next(irs.EventOverran)
			assert.Equal(t, "work", overran.Task)
			assert.Equal(t, ms, overran.Ran)
			assert.ErrorContains(t, next(irs.EventMisbehaved).Err, "3 of its last")

			switch policy {
			case irs.Remeasure:
				execN(t, app, 3)
				next(irs.EventPromoted)
				assert.Greater(t, app.Stats().Tasks[0].Cost, ms)
			case irs.Demote:
				next(irs.EventDemoted)
				assert.Zero(t, reserved(s))
				execN(t, app, 1)
			case irs.Evict:
				next(irs.EventEvicted)
				require.ErrorIs(t, app.Exec(t.Context()), irs.ErrRejected)
				require.NoError(t, app.Close())
			case irs.Report:
				assert.Equal(t, 10*us, app.Stats().Tasks[0].Cost)
			}
			assert.Equal(t, want, app.Stats().State, "policy %d", policy)
			if policy == irs.Demote {
				require.NoError(t, app.Change(irs.Change{}))
				assert.Equal(t, irs.StateReserved, app.Stats().State)
			}
		})
	}
}

func TestARaiseThatDoesNotFitLeavesTheDeclaredCost(t *testing.T) {
	listenInBubble(t, irs.Config{}, func(t *testing.T, s *irs.Scheduler, _ func(irs.EventKind) irs.Event) {
		app := admit(t, s, single("loop", 10*ms, 2*ms, sleeping(2700*us)))
		bulk := admit(t, s, single("bulk", 10*ms, 6500*us, nothing))
		execN(t, app, 300)
		assert.Equal(t, irs.StateReserved, app.Stats().State)
		assert.Equal(t, 2*ms, app.Stats().Tasks[0].Cost)
		assert.ErrorIs(t, s.Fits(single("newcomer", 10*ms, 2*ms, nothing)), irs.ErrRejected)

		require.NoError(t, bulk.Close())
		execN(t, app, 50)
		assert.Equal(t, 3375*us, app.Stats().Tasks[0].Cost)
	})
}

func TestEndlessLoopIsFoundOut(t *testing.T) {
	for _, cost := range []time.Duration{100 * us, 0} {
		s := open(t, irs.Config{Monitor: irs.Monitor{Policy: irs.Evict}})
		err := await(t, start(t.Context(), admit(t, s, single("g", 2*ms, cost, func(j *irs.Job) error {
			spinUntil(j.Context().Done(), func() {})
			return j.Context().Err()
		}))))
		require.ErrorIs(t, err, irs.ErrRejected)
		assert.ErrorContains(t, err, `task "work" has used`)
	}
}

func TestOneLongCallIsReportedAndKeepsItsReservation(t *testing.T) {
	var cfg irs.Config
	next := listen(t, &cfg)
	over, end := gate()
	defer end()
	app := admit(t, open(t, cfg), single("g", 2*ms, 100*us, func(*irs.Job) error { spinUntil(over, func() {}); return nil }))
	start(t.Context(), app)
	assert.ErrorContains(t, next(irs.EventMisbehaved).Err, `task "work" has used`)
	assert.Equal(t, irs.StateReserved, app.Stats().State)
}

func TestManySmallOverrunsAddUp(t *testing.T) {
	cfg := irs.Config{Monitor: irs.Monitor{Strikes: 2, Policy: irs.Demote}}
	g := irs.NewGraph("g", 50*ms)
	for range 20 {
		g.Compute("small", us, burning(60*us))
	}
	app := admit(t, open(t, cfg), g)
	execN(t, app, 2)
	assert.Equal(t, irs.StateDemoted, app.Stats().State)
}

// A device is a resource whose capacity the test sets. Its tasks complete at once.
type device struct{ capacity atomic.Uint64 }

func (d *device) set(capacity float64)    { d.capacity.Store(math.Float64bits(capacity)) }
func (*device) Name() string              { return "device" }
func (d *device) Capacity() float64       { return math.Float64frombits(d.capacity.Load()) }
func (*device) LeastDelay() time.Duration { return 0 }

type deviceTask struct {
	*device
	cost  time.Duration
	start func()
}

func (t *deviceTask) Resource() sched.Resource { return t.device }
func (t *deviceTask) Cost() time.Duration      { return t.cost }
func (t *deviceTask) Start(r sched.Request)    { t.start(); r.Done() }
func (t *deviceTask) Finish() sched.Result     { return sched.Result{Used: t.cost} }
func (t *deviceTask) Cancel()                  {}

func TestOwnResourceIsAdmittedRunAndContained(t *testing.T) {
	s, d, runs := open(t, irs.Config{}), new(device), 0
	graph := func(cost time.Duration, start func()) *irs.Graph {
		g := irs.NewGraph("g", 10*ms)
		g.Use("own", &deviceTask{d, cost, start})
		return g
	}
	require.ErrorContains(t, s.Fits(graph(ms, nil)), "Register")
	for _, capacity := range []float64{math.NaN(), 4} {
		d.set(capacity)
		require.ErrorIs(t, s.Register(d), irs.ErrInvalid)
	}
	require.ErrorIs(t, s.Register(nil), irs.ErrInvalid)
	d.set(1)
	require.NoError(t, s.Register(d))
	require.ErrorIs(t, s.Fits(graph(0, nil)), irs.ErrInvalid)
	require.ErrorIs(t, s.Fits(graph(11*ms, nil)), irs.ErrRejected)

	execN(t, admit(t, s, graph(ms, func() { runs++ })), 2)
	assert.Equal(t, 2, runs)
	assert.ErrorContains(t, admit(t, s, graph(ms, func() { panic("driver bug") })).Run(t.Context()), `task "own": panic: driver bug`)
}

func TestFallingCapacityIsReclaimedFromMisbehavingGraphsFirst(t *testing.T) {
	cfg := irs.Config{Monitor: irs.Monitor{Strikes: 2, Policy: irs.Report}}
	next := listen(t, &cfg)
	s, d := open(t, cfg), new(device)
	d.set(1)
	require.NoError(t, s.Register(d))
	apps := map[string]*irs.App{}
	for _, name := range []string{"old", "liar", "new"} {
		g := irs.NewGraph(name, 20*ms)
		g.Use("own", &deviceTask{d, 6 * ms, func() {}})
		g.Compute("work", 10*us, burning(ms))
		apps[name] = admit(t, s, g)
	}
	execN(t, apps["liar"], 2)

	d.set(0.7)
	assert.Equal(t, 0.7, next(irs.EventCapacity).Capacity)
	assert.Equal(t, "liar", next(irs.EventDemoted).Graph)
	d.set(0.35)
	assert.Equal(t, "new", next(irs.EventDemoted).Graph)
	assert.Equal(t, irs.StateReserved, apps["old"].Stats().State)
	execN(t, apps["new"], 1)

	d.set(1)
	assert.Equal(t, "liar", next(irs.EventPromoted).Graph)
	assert.Equal(t, "new", next(irs.EventPromoted).Graph)
}

func TestThresholdReclaimsOnlyFromMisbehavingGraphs(t *testing.T) {
	cfg := oneCore(t)
	cfg.Monitor = irs.Monitor{Strikes: 2, Policy: irs.Report, ReclaimBelow: 0.999}
	next := listen(t, &cfg)
	s := open(t, cfg)
	liar, honest := admit(t, s, single("liar", 20*ms, 10*us, burning(ms))), admit(t, s, single("honest", 20*ms, ms, nothing))
	execN(t, liar, 2)
	assert.Equal(t, "liar", next(irs.EventDemoted).Graph)
	assert.Equal(t, irs.StateReserved, honest.Stats().State)
}
