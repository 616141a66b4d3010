package irs_test

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

// inBubble runs a test on a scheduler in virtual time.
func inBubble(t *testing.T, test func(*testing.T, *irs.Scheduler)) {
	synctest.Test(t, func(t *testing.T) { test(t, open(t, irs.Config{Overhead: 10 * us})) })
}

// runFor runs apps side by side, and expects them to be running still after d.
func runFor(t *testing.T, d time.Duration, apps ...*irs.App) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), d)
	defer cancel()
	var all sync.WaitGroup
	for _, app := range apps {
		all.Go(func() { assert.ErrorIs(t, app.Run(ctx), context.DeadlineExceeded) })
	}
	all.Wait()
}

// A releaseLog notes when a graph's periods were released.
type releaseLog struct {
	origin time.Time
	at     []time.Duration
}

func newReleaseLog() *releaseLog { return &releaseLog{origin: time.Now()} }

func (l *releaseLog) note(j *irs.Job) error {
	l.at = append(l.at, j.Release().Sub(l.origin))
	return nil
}

func TestTriggersThatComeTooSoonMerge(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		log := newReleaseLog()
		app := admit(t, s, single("g", 10*ms, ms, log.note, irs.Triggered()))
		app.Trigger() // waits for Run
		for _, at := range []time.Duration{2 * ms, 3 * ms, 4 * ms, 503 * ms} {
			time.AfterFunc(at, app.Trigger)
		}
		runFor(t, time.Second, app)
		assert.Equal(t, []time.Duration{0, 10 * ms, 503 * ms}, log.at)
		stats := app.Stats()
		assert.EqualValues(t, 2, stats.Merged)
		assert.Zero(t, stats.Skipped+stats.Missed)
		assert.EqualValues(t, 2, s.Snapshot().Totals.Merged)
		assert.EqualValues(t, 2, s.Spans(2)[0].Merged)
	})
}

func TestFloodOfTriggersTakesOnlyTheReservation(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		var app *irs.App
		q := irs.NewQueue[int](4)
		app = admit(t, s, single("g", 10*ms, ms, func(*irs.Job) error {
			for range 100 {
				app.Trigger()
				q.Put(0)
			}
			return nil
		}, irs.Triggered(q)))
		app.Trigger()
		runFor(t, 995*ms, app)
		assert.EqualValues(t, 100, app.Stats().Periods)
		assert.Equal(t, []irs.QueueStats{{Size: 4, Depth: 4, Dropped: 9996}}, app.Stats().Queues)
		assert.EqualValues(t, 9996, s.Snapshot().Totals.Dropped)
	})
}

func TestTriggerAtKeepsEachTime(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		log := newReleaseLog()
		app := admit(t, s, single("g", 10*ms, ms, log.note, irs.Triggered()))
		for _, at := range []time.Duration{90 * ms, 33 * ms, 35 * ms, 36 * ms, -time.Hour, time.Hour} {
			app.TriggerAt(log.origin.Add(at))
		}
		time.AfterFunc(50*ms, func() { app.TriggerAt(log.origin.Add(60 * ms)) })
		runFor(t, time.Second, app)
		assert.Equal(t, []time.Duration{0, 33 * ms, 43 * ms, 60 * ms, 90 * ms}, log.at)
		assert.EqualValues(t, 1, app.Stats().Merged)
	})
}

func TestGraphRunsWhileASourceIsReady(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		log, a, b, c := newReleaseLog(), irs.NewQueue[int](8), irs.NewQueue[int](8), irs.NewQueue[string](1)
		app := admit(t, s, single("g", 10*ms, ms, func(j *irs.Job) error {
			if _, ok := c.Take(); !ok {
				a.Take()
				b.Take()
			}
			return log.note(j)
		}, irs.Triggered(irs.AllOf(a, b), c)))
		time.AfterFunc(5*ms, func() { a.Put(1); a.Put(2); a.Put(3) })
		time.AfterFunc(25*ms, func() { b.Put(1); b.Put(2) })
		time.AfterFunc(100*ms, func() { c.Put("x") })
		time.AfterFunc(101*ms, func() { c.Put("taken by another") })
		time.AfterFunc(102*ms, func() { c.Take() })
		runFor(t, time.Second, app)
		assert.Equal(t, []time.Duration{25 * ms, 35 * ms, 100 * ms}, log.at)
	})
}

func TestStagesJoinedByQueuesOverlap(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		queues := []*irs.Queue[time.Time]{irs.NewQueue[time.Time](1), irs.NewQueue[time.Time](1), irs.NewQueue[time.Time](1), irs.NewQueue[time.Time](100)}
		apps := []*irs.App{admit(t, s, single("source", 10*ms, 100*us, func(j *irs.Job) error { queues[0].Put(j.Release()); return nil }))}
		for i, in := range queues[:3] {
			apps = append(apps, admit(t, s, single("stage", 10*ms, 100*us, func(*irs.Job) error {
				v, _ := in.Take()
				time.Sleep(8 * ms)
				if queues[i+1].Put(v) {
					return errors.New("a value was dropped")
				}
				return nil
			}, irs.Triggered(in))))
		}
		runFor(t, 505*ms, apps...)
		assert.GreaterOrEqual(t, queues[3].Len(), 49, "24 ms of latency at a period of 10 ms")
		assert.Len(t, apps[0].Stats().Queues, 1, "the queue that it puts into")
	})
}

func TestExecWaitsForATrigger(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		log := newReleaseLog()
		app := admit(t, s, single("g", 10*ms, ms, log.note, irs.Triggered()))
		time.AfterFunc(time.Minute, app.Trigger)
		require.NoError(t, app.Exec(t.Context()))
		require.NoError(t, app.Change(irs.Change{Period: time.Hour}))
		app.Trigger()
		time.AfterFunc(time.Second, func() { assert.NoError(t, app.Change(irs.Change{Period: time.Minute})) })
		require.NoError(t, app.Exec(t.Context()))
		assert.Equal(t, []time.Duration{time.Minute, 2 * time.Minute}, log.at)
		time.AfterFunc(time.Hour, func() { assert.NoError(t, app.Close()) })
		assert.ErrorIs(t, app.Exec(t.Context()), irs.ErrClosed)
		app.Trigger()
	})
}

func TestNoTriggerIsLost(t *testing.T) {
	inBothModes(t, func(t *testing.T, cfg irs.Config) {
		in, out := irs.NewQueue[int](1), irs.NewQueue[int](1)
		app := admit(t, open(t, cfg), single("echo", ms, 20*us, func(*irs.Job) error {
			if v, ok := in.Take(); ok {
				out.Put(v)
			}
			return nil
		}, irs.Triggered(in)))
		ctx, cancel := context.WithTimeout(t.Context(), hang)
		defer cancel()
		start(ctx, app)
		for i := range 300 {
			in.Put(i)
			v, err := out.Wait(ctx)
			require.NoError(t, err)
			require.Equal(t, i, v)
		}
	})
}

func TestJobKnowsItsNumberAndWhatWasSkipped(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		var seen [][2]int64
		app := admit(t, s, single("g", 10*ms, ms, times(4, func(j *irs.Job) error {
			if seen = append(seen, [2]int64{j.Number(), j.Skipped()}); j.Number() == 1 {
				time.Sleep(25 * ms)
			}
			return nil
		})))
		require.NoError(t, app.Run(t.Context()))
		assert.Equal(t, [][2]int64{{0, 0}, {1, 0}, {4, 2}, {5, 0}}, seen)
	})
}

func TestCrossingABubbleIsAnError(t *testing.T) {
	s := open(t, irs.Config{})
	app := admit(t, s, single("g", 10*ms, ms, nothing, irs.Triggered()))
	refused := func(t *testing.T, s *irs.Scheduler, app *irs.App) {
		_, err := s.Admit(single("g", 10*ms, ms, nothing))
		app.Trigger()
		for _, err := range []error{err, app.Exec(context.Background()), app.Change(irs.Change{})} {
			assert.ErrorIs(t, err, irs.ErrInvalid)
			assert.ErrorContains(t, err, "synctest")
		}
	}
	synctest.Test(t, func(t *testing.T) { refused(t, s, app) })

	calls, done := make(chan func()), make(chan struct{})
	go func() { (<-calls)(); close(done) }()
	inBubble(t, func(_ *testing.T, s *irs.Scheduler) {
		app := admit(t, s, single("g", 10*ms, ms, nothing, irs.Triggered()))
		calls <- func() { refused(t, s, app); assert.ErrorIs(t, app.Close(), irs.ErrInvalid) }
		<-done
	})
}

func TestOptionsThatMakeNoSenseTogether(t *testing.T) {
	s, file := open(t, irs.Config{}), fileWith(t, []byte("x"))
	graph := func(opts ...irs.GraphOption) *irs.Graph { return single("g", 10*ms, ms, nothing, opts...) }
	read := func(src io.Reader, opts ...irs.TaskOption) *irs.Graph { return pipeline(src, io.Discard, 100, opts...) }
	write := func(opts ...irs.TaskOption) *irs.Graph {
		g, buf := graph(), irs.NewBuffer(100)
		g.Depend(g.Write("send", io.Discard, buf, opts...), g.Read("take", io.MultiReader(), buf, irs.Packets(4)))
		return g
	}
	for reason, graphs := range map[string][]*irs.Graph{
		"remove one of them": {
			graph(irs.Triggered(), irs.Aligned(0)), read(file, irs.Poll(), irs.Loop()), read(io.MultiReader(), irs.Poll(), irs.Fill()),
			read(io.MultiReader(), irs.Poll(), irs.Timeout(ms)), read(io.MultiReader(), irs.Packets(2), irs.Fill()),
		},
		"none for CatchUp":         {graph(irs.CatchUp(2), irs.Triggered())},
		"source is nil":            {graph(irs.Triggered(nil)), graph(irs.Triggered(irs.AllOf(nil)))},
		"AllOf has no sources":     {graph(irs.Triggered(irs.AllOf()))},
		"offset of Aligned":        {graph(irs.Aligned(-1)), graph(irs.Aligned(10 * ms))},
		"regular file":             {read(file, irs.Timeout(ms)), read(file, irs.Packets(2))},
		"does not apply":           {write(irs.Poll()), read(file, irs.Average(10))},
		"from 1 to":                {write(irs.Average(0)), write(irs.Average(101)), write(irs.Packets(0)), write(irs.Packets(1 << 20))},
		"positive duration":        {write(irs.Timeout(0))},
		"give both the same":       {write(irs.Packets(3))},
		"add Optional to start id": {read(nil)},
	} {
		for g := range slices.Values(graphs) {
			_, err := s.Admit(g)
			assert.ErrorIs(t, err, irs.ErrInvalid, reason)
			assert.ErrorContains(t, err, reason)
		}
	}
}
