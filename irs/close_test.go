package irs_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/goirs/go-irs/irs"
)

func TestCancelBetweenPeriodsLosesNothing(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		data, got := randomBytes(100), new(bytes.Buffer)
		in := irs.NewBuffer(7)
		var cancel context.CancelFunc
		g := irs.NewGraph("g", 2*ms)
		g.Depend(g.Compute("keep", 100*us, func(*irs.Job) error {
			got.Write(in.Bytes())
			cancel()
			return nil
		}), g.Read("load", bytes.NewReader(data), in))
		app := admit(t, s, g)
		for err := context.Canceled; err != nil; {
			var ctx context.Context
			ctx, cancel = context.WithCancel(t.Context())
			if err = app.Run(ctx); err != nil && err != context.Canceled { //nolint:errorlint // bare unless a period was cut short
				t.Fatal(err)
			}
			cancel()
		}
		assert.Equal(t, data, got.Bytes())
	})
}

func TestCancelCutsAStalledPeriodShort(t *testing.T) {
	r, w := io.Pipe()
	defer w.Close()
	ctx, cancel := context.WithCancel(t.Context())
	g := irs.NewGraph("g", 10*ms)
	g.Depend(g.Read("stalled", r, irs.NewBuffer(1)), g.Compute("cancel", 100*us, func(*irs.Job) error { cancel(); return nil }))
	app := admit(t, open(t, irs.Config{}), g)
	require.ErrorIs(t, await(t, start(ctx, app)), context.Canceled)
	assert.ErrorContains(t, app.Run(t.Context()), "cut short")
}

func TestJobContextHasTheCallersValuesAndEndsWithClose(t *testing.T) {
	type key struct{}
	seen := make(chan string, 1)
	app := admit(t, open(t, irs.Config{}), single("g", 10*ms, 100*us, func(j *irs.Job) error {
		seen <- j.Context().Value(key{}).(string)
		<-j.Context().Done()
		return j.Context().Err()
	}))
	run := start(context.WithValue(t.Context(), key{}, "value"), app)
	assert.Equal(t, "value", await(t, seen))
	require.ErrorIs(t, app.Exec(t.Context()), irs.ErrInvalid, "one run at a time")
	require.NoError(t, app.Close())
	assert.ErrorIs(t, await(t, run), irs.ErrClosed)
	assert.ErrorIs(t, app.Exec(t.Context()), irs.ErrClosed)
}

func TestCloseFromInside(t *testing.T) {
	for name, closer := range map[string]func(*irs.Scheduler, *irs.App) error{
		"app":       func(_ *irs.Scheduler, a *irs.App) error { return a.Close() },
		"scheduler": func(s *irs.Scheduler, _ *irs.App) error { return s.Close() },
		"shutdown":  func(s *irs.Scheduler, _ *irs.App) error { return s.Shutdown(context.Background()) },
	} {
		t.Run(name+" from a task", func(t *testing.T) {
			s := open(t, irs.Config{})
			var app *irs.App
			app = admit(t, s, single("g", 5*ms, 100*us, func(*irs.Job) error { return errors.Join(closer(s, app), closer(s, app)) }))
			require.ErrorIs(t, await(t, start(t.Context(), app)), irs.ErrClosed)
			assert.NoError(t, app.Close())
		})
		t.Run(name+" from a handler", func(t *testing.T) {
			var s *irs.Scheduler
			apps, closed := make(chan *irs.App, 1), make(chan error, 1)
			s = open(t, irs.Config{OnEvent: func(e irs.Event) {
				if e.Kind == irs.EventAdmitted {
					closed <- closer(s, <-apps)
				}
			}})
			app := admit(t, s, single("g", 5*ms, 100*us, nothing))
			apps <- app
			require.ErrorIs(t, await(t, start(t.Context(), app)), irs.ErrClosed)
			assert.NoError(t, await(t, closed))
		})
	}
}

func TestNoPeriodStartsAfterAStop(t *testing.T) {
	for _, how := range []string{"close", "close the scheduler", "shut down", "cancel"} {
		s, calls, want := open(t, irs.Config{}), 0, irs.ErrClosed
		ctx, cancel := context.WithCancel(t.Context())
		var app *irs.App
		app = admit(t, s, single("g", ms, 100*us, func(*irs.Job) error {
			calls++
			time.Sleep(20 * ms) // so that periods are due at once
			switch how {
			case "close":
				return app.Close()
			case "close the scheduler":
				return s.Close()
			case "shut down":
				return s.Shutdown(ctx)
			}
			want = context.Canceled
			cancel()
			return nil
		}, irs.CatchUp(20)))
		err := app.Run(ctx)
		cancel()
		require.ErrorIs(t, err, want, how)
		assert.Equal(t, 1, calls, how)
	}
}

func TestCloseNamesAFunctionThatWillNotReturn(t *testing.T) {
	s, err := irs.New(irs.Config{Overhead: 10 * us})
	require.NoError(t, err)
	began, begin := gate()
	released, release := gate()
	defer release()
	app := admit(t, s, single("g", 5*ms, 100*us, func(*irs.Job) error { begin(); <-released; return nil }))
	run := start(t.Context(), app)
	await(t, began)
	assert.ErrorContains(t, s.Close(), `task "work" is still running`)
	assert.ErrorIs(t, await(t, run), irs.ErrClosed)
}

func TestShutdownFinishesThePeriod(t *testing.T) {
	s, out, got := open(t, irs.Config{}), irs.NewBuffer(4), new(bytes.Buffer)
	began, begin := gate()
	released, release := gate()
	g := irs.NewGraph("g", 5*ms)
	g.Depend(g.Write("send", got, out), g.Compute("work", 100*us, func(j *irs.Job) error {
		begin()
		<-released
		_, err := out.Write([]byte("last"))
		return errors.Join(err, j.Context().Err())
	}))
	run, idle := start(t.Context(), admit(t, s, g)), start(t.Context(), admit(t, s, single("idle", 5*ms, 100*us, nothing)))
	await(t, began)

	down := make(chan error, 1)
	go func() { down <- s.Shutdown(t.Context()) }()
	require.ErrorIs(t, await(t, idle), irs.ErrClosed)
	_, err := s.Admit(single("late", 5*ms, 100*us, nothing))
	require.ErrorIs(t, err, irs.ErrClosed)
	release()
	require.NoError(t, await(t, down))
	require.ErrorIs(t, await(t, run), irs.ErrClosed)
	assert.Regexp(t, "^(last)+$", got.String())
}

func TestShutdownGivesUpWithItsContext(t *testing.T) {
	s := open(t, irs.Config{})
	ctx, cancel := context.WithCancel(t.Context())
	run := start(t.Context(), admit(t, s, single("g", 5*ms, 100*us, func(j *irs.Job) error {
		cancel()
		<-j.Context().Done()
		return nil
	})))
	await(t, ctx.Done())
	assert.ErrorIs(t, s.Shutdown(ctx), context.Canceled)
	assert.ErrorIs(t, await(t, run), irs.ErrClosed)
}

func TestCloseRacingWithAdmitLeavesNothing(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	file := fileWith(t, randomBytes(1000))
	for range 10 {
		s := open(t, irs.Config{})
		admitted, signal := gate()
		var all sync.WaitGroup
		for range 4 {
			all.Go(func() {
				for {
					app, err := s.Admit(pipeline(file, io.Discard, 100, irs.Loop()))
					if signal(); err == nil {
						err = errors.Join(app.Exec(t.Context()), app.Close())
					}
					if err != nil && !errors.Is(err, irs.ErrRejected) {
						assert.ErrorIs(t, err, irs.ErrClosed)
						return
					}
				}
			})
		}
		await(t, admitted)
		all.Go(func() { assert.NoError(t, s.Close()) })
		assert.NoError(t, s.Close())
		all.Wait()
		assert.Zero(t, reserved(s))
	}
}

func TestGOMAXPROCSIsRaisedAndRestored(t *testing.T) {
	inOwnProcess(t, func(t *testing.T) {
		before := runtime.GOMAXPROCS(0)
		var keep irs.Config
		keep.Threads.KeepGOMAXPROCS = true
		require.NoError(t, admit(t, open(t, keep), pipeline(fileWith(t, []byte("x")), io.Discard, 8)).Run(t.Context()))
		assert.Equal(t, before, runtime.GOMAXPROCS(0))

		first, second := open(t, irs.Config{}), open(t, irs.Config{})
		assert.Equal(t, before, runtime.GOMAXPROCS(0), "they have no threads yet")
		execN(t, admit(t, first, single("g", 10*ms, ms, nothing)), 1)
		execN(t, admit(t, second, single("g", 10*ms, ms, nothing)), 1)
		require.NoError(t, first.Close())
		if second.Guarantee().Preemptive { // threads without priority bring no P
			assert.Greater(t, runtime.GOMAXPROCS(0), before)
		}
		require.NoError(t, second.Close())
		assert.Equal(t, before, runtime.GOMAXPROCS(0))
	})
}
