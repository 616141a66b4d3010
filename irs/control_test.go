package irs_test

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

func sleeping(d time.Duration) func(*irs.Job) error {
	return func(*irs.Job) error { time.Sleep(d); return nil }
}

// listenInBubble is inBubble with a configuration and its events.
func listenInBubble(t *testing.T, cfg irs.Config, test func(*testing.T, *irs.Scheduler, func(irs.EventKind) irs.Event)) {
	cfg.CPUs = oneCore(t).CPUs
	synctest.Test(t, func(t *testing.T) {
		next := listen(t, &cfg)
		test(t, open(t, cfg), next)
	})
}

func TestAZeroSchedulerDoesNotPanic(t *testing.T) {
	for _, s := range []*irs.Scheduler{nil, {}} {
		g := single("g", ms, us, nothing)
		_, admitErr := s.Admit(g)
		_, periodErr := s.ShortestPeriod(g)
		_, openErr := s.Open(nil)
		for _, err := range []error{
			admitErr, periodErr, openErr, s.Fits(g), s.Register(new(device)), s.Close(), s.Shutdown(t.Context()),
			s.Background(t.Context(), 0, func(func()) error { return nil }),
		} {
			assert.ErrorIs(t, err, irs.ErrInvalid)
			assert.ErrorContains(t, err, "make one with New")
		}
		assert.False(t, s.Guarantee().Preemptive)
		assert.Empty(t, s.Snapshot().Resources)
		assert.NoError(t, s.WriteTrace(io.Discard))
	}
}

func TestFinerErrors(t *testing.T) {
	_, err := irs.New(irs.Config{CPUs: []int{100000}})
	assert.ErrorIs(t, err, irs.ErrUnavailable)
	assert.ErrorIs(t, err, irs.ErrInvalid)
	_, err = irs.New(irs.Config{CPUs: []int{-1}})
	assert.NotErrorIs(t, err, irs.ErrUnavailable)

	cfg := irs.Config{RequirePreemption: true}
	cfg.Threads.Ordinary = true
	_, err = irs.New(cfg)
	assert.ErrorIs(t, err, irs.ErrNoPreemption)
}

func TestNoMargin(t *testing.T) {
	_, err := irs.New(irs.Config{Probation: irs.Probation{Margin: -1}})
	assert.ErrorContains(t, err, "0 for the default, or NoMargin")
	for margin, want := range map[float64]time.Duration{0: 5 * ms, irs.NoMargin: 4 * ms} {
		listenInBubble(t, irs.Config{Probation: irs.Probation{Margin: margin}}, func(t *testing.T, s *irs.Scheduler, _ func(irs.EventKind) irs.Event) {
			app := admit(t, s, single("g", 20*ms, 0, sleeping(4*ms)))
			runFor(t, 2*time.Second, app)
			assert.Equal(t, want, app.Stats().Tasks[0].Cost)
		})
	}
}

func TestARaisedCostComesDownAgain(t *testing.T) {
	listenInBubble(t, irs.Config{}, func(t *testing.T, s *irs.Scheduler, _ func(irs.EventKind) irs.Event) {
		need := 8 * ms
		app := admit(t, s, single("g", 20*ms, 2*ms, func(*irs.Job) error { time.Sleep(need); return nil }))
		runFor(t, 5*time.Second, app)
		assert.Equal(t, 10*ms, app.Stats().Tasks[0].Cost)
		need = ms
		runFor(t, 5*time.Second, app)
		assert.Equal(t, 2*ms, app.Stats().Tasks[0].Cost)
		assert.InDelta(t, 0.1, reserved(s), 0.001)
	})
}

func TestALowerCostCountsFromTheNextPeriod(t *testing.T) {
	listenInBubble(t, irs.Config{}, func(t *testing.T, s *irs.Scheduler, _ func(irs.EventKind) irs.Event) {
		cost := time.Duration(0.7 * s.Snapshot().Resources[0].Capacity * float64(time.Second))
		g, rival := irs.NewGraph("g", time.Second), single("rival", time.Second, cost, nothing)
		work := g.Compute("work", cost, sleeping(cost))
		app := admit(t, s, g)
		before := reserved(s)
		done := make(chan error)
		go func() { done <- app.Exec(t.Context()) }()
		time.Sleep(cost / 2)
		require.NoError(t, app.Change(irs.Change{Costs: map[irs.Task]time.Duration{work: ms}}))
		assert.InDelta(t, before, reserved(s), 1e-9)
		assert.ErrorIs(t, s.Fits(rival), irs.ErrRejected)
		require.NoError(t, <-done)
		assert.Zero(t, app.Stats().Tasks[0].Overran)
		assert.NoError(t, s.Fits(rival))
		assert.Less(t, reserved(s), 0.01)
	})
}

func TestRoomOnOneResourcePromotesWhileAnotherIsReclaimed(t *testing.T) {
	listenInBubble(t, irs.Config{}, func(t *testing.T, s *irs.Scheduler, next func(irs.EventKind) irs.Event) {
		var devices [2]device
		var apps [2]*irs.App
		for i := range devices {
			devices[i].set(1)
			require.NoError(t, s.Register(&devices[i]))
			g := irs.NewGraph("g", 10*ms)
			g.Use("own", &deviceTask{&devices[i], 5 * ms, func() {}})
			apps[i] = admit(t, s, g)
		}
		devices[0].set(0.1)
		assert.Equal(t, apps[0].Stats().ID, next(irs.EventDemoted).GraphID)
		devices[0].set(1)
		devices[1].set(0.1)
		assert.Equal(t, apps[1].Stats().ID, next(irs.EventDemoted).GraphID)
		assert.Equal(t, apps[0].Stats().ID, next(irs.EventPromoted).GraphID)
	})
}

func TestEventsCarryTheGraphAndTheCause(t *testing.T) {
	var text bytes.Buffer
	cfg := irs.Config{Logger: slog.New(slog.NewTextHandler(&text, nil))}
	listenInBubble(t, cfg, func(t *testing.T, s *irs.Scheduler, next func(irs.EventKind) irs.Event) {
		admit(t, s, single("first", time.Second, ms, nothing))
		app := admit(t, s, single("g", 10*ms, ms, sleeping(time.Second)))
		start(t.Context(), app)
		assert.Equal(t, app.Stats().ID, next(irs.EventOverdue).GraphID)
		miss := next(irs.EventMissed)
		assert.Equal(t, app.Stats().ID, miss.GraphID)
		assert.Contains(t, miss.String(), "cause: task")
		require.NoError(t, app.Close())
	})
	assert.Regexp(t, `msg="irs: missed" graph=g task=work .* cause=task graph_id=2 `, text.String())
}

func TestRefusalsAreCountedWithNoListener(t *testing.T) {
	s := open(t, oneCore(t))
	app := admit(t, s, single("small", 10*ms, ms, nothing))
	large := single("large", 10*ms, 20*ms, nothing)
	require.Error(t, s.Fits(large))
	require.Error(t, app.Change(irs.Change{Period: ms}))
	_, err := s.Admit(large)
	require.ErrorContains(t, err, "with nothing else admitted, a period of")
	require.NoError(t, app.Close())
	shot := s.Snapshot()
	assert.Equal(t, []int64{1, 2}, []int64{shot.Admitted, shot.Refused})
	assert.Equal(t, "large", shot.LastRefusal.Graph)
}

func TestAnIdleHourInABubble(t *testing.T) {
	listenInBubble(t, irs.Config{}, func(t *testing.T, s *irs.Scheduler, next func(irs.EventKind) irs.Event) {
		began, app := time.Now(), admit(t, s, single("g", time.Minute, time.Second, sleeping(time.Second)))
		assert.Equal(t, began, next(irs.EventAdmitted).Time)
		runFor(t, time.Hour-time.Second, app)
		assert.EqualValues(t, 60, app.Stats().Periods)
	})
}

func TestSchedulersOnOneCoreShareIt(t *testing.T) {
	cfg := oneCore(t)
	cfg.Overhead = 10 * us // so that nothing is withheld for the machine
	first := open(t, cfg)
	cost := time.Duration(0.6 * first.Snapshot().Resources[0].Capacity * float64(time.Second))
	large := func() *irs.Graph { return single("large", time.Second, cost, nothing) }
	app := admit(t, first, large())

	next := listen(t, &cfg)
	second := open(t, cfg)
	err := second.Fits(large())
	require.ErrorIs(t, err, irs.ErrRejected)
	assert.ErrorContains(t, err, "other schedulers of this process hold")
	assert.Empty(t, second.Guarantee().Defeated)

	admit(t, second, single("small", time.Second, ms, nothing))
	assert.ErrorContains(t, next(irs.EventDefeated).Err, "give each its own Config.CPUs")
	assert.Contains(t, second.Guarantee().String(), "another scheduler")
	assert.InDelta(t, reserved(first), second.Snapshot().Resources[0].Withheld, 1e-9)

	require.NoError(t, app.Close())
	next(irs.EventRestored)
	admit(t, second, large())
}

func TestAChangeLeavesAnotherSchedulersShareFree(t *testing.T) {
	cfg := oneCore(t)
	cfg.Overhead = 10 * us // so that nothing is withheld for the machine
	first, second := open(t, cfg), open(t, cfg)
	share := func(part float64) time.Duration {
		return time.Duration(part * first.Snapshot().Resources[0].Capacity * float64(time.Second))
	}
	g := irs.NewGraph("g", time.Second)
	work := g.Compute("work", share(0.5), nothing)
	app := admit(t, first, g)
	admit(t, second, single("other", time.Second, share(0.45), nothing))
	cost := func(part float64) irs.Change { return irs.Change{Costs: map[irs.Task]time.Duration{work: share(part)}} }
	assert.ErrorIs(t, app.Change(cost(0.6)), irs.ErrRejected)
	assert.NoError(t, app.Change(cost(0.4)))
}

func TestMeasuredOverheadsAreCharged(t *testing.T) {
	cfg := preemptive(t)
	s, err := irs.New(cfg)
	require.NoError(t, err)
	defer s.Close()
	send := func(period time.Duration) *irs.Graph {
		g := irs.NewGraph("g", period)
		g.Write("send", io.Discard, irs.NewBuffer(1))
		return g
	}
	admit(t, s, send(time.Second))
	assert.Positive(t, s.Snapshot().Resources[0].Reserved, "a graph of transfers costs CPU time too")
	err = s.Fits(single("g", 2*us, us, nothing))
	require.ErrorIs(t, err, irs.ErrRejected)
	assert.ErrorContains(t, err, "with nothing else admitted, a period of")
	require.NoError(t, s.Close())

	cfg.Overhead = 10 * us
	s = open(t, cfg)
	admit(t, s, send(time.Second))
	assert.Zero(t, s.Snapshot().Resources[0].Reserved, "nothing is charged beside a fixed Overhead")
}

func TestATimeoutWidensItsWindow(t *testing.T) {
	s := open(t, irs.Config{})
	graph := func(timeout time.Duration) *irs.Graph {
		g := irs.NewGraph("g", 100*ms)
		g.Depend(g.Compute("work", 5*ms, nothing), g.Read("poll", io.MultiReader(), irs.NewBuffer(8), irs.Timeout(timeout)))
		return g
	}
	assert.Greater(t, admit(t, s, graph(60*ms)).Stats().Tasks[0].Start, 60*ms)
	assert.ErrorContains(t, s.Fits(graph(96*ms)), "shorten a timeout")
}

func TestBlockedGraphsPayForTheThreads(t *testing.T) {
	cfg := preemptive(t)
	cfg.Monitor.Policy = irs.Demote
	next := listen(t, &cfg)
	s := open(t, cfg)
	ctx, cancel := context.WithCancel(t.Context())
	var all sync.WaitGroup
	defer all.Wait()
	defer cancel()
	freed, free := gate()
	defer free()
	const graphs = 300
	for range graphs {
		app := admit(t, s, single("blocks", 200*ms, 10*us, func(*irs.Job) error { <-freed; return nil }))
		all.Go(func() { _ = app.Run(ctx) })
	}
	bystander := admit(t, s, single("bystander", time.Second, ms, nothing))
	demoted := next(irs.EventDemoted)
	assert.Equal(t, "blocks", demoted.Graph)
	assert.ErrorContains(t, demoted.Err, `task "work" is blocked`)
	assert.Equal(t, irs.StateReserved, bystander.Stats().State)
}
