package irs_test

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/disk"
	"github.com/goirs/go-irs/internal/testutil/frozen"
	"github.com/goirs/go-irs/irs"
)

func TestZeroValuesAndStaleJobsDoNotPanic(t *testing.T) {
	var kept *irs.Job
	ctx, cancel := context.WithCancel(t.Context())
	s := open(t, irs.Config{})
	require.Error(t, admit(t, s, single("g", 10*ms, 100*us, func(j *irs.Job) error { kept = j; cancel(); return nil })).Run(ctx))
	assert.True(t, kept.Deadline().After(kept.Release()))
	for _, j := range []*irs.Job{nil, {}} {
		j.Yield()
		assert.True(t, j.Deadline().IsZero() && j.Release().IsZero() && j.Number()+j.Skipped() == 0)
		assert.NoError(t, errors.Join(j.Context().Err(), j.Err(irs.Task{})))
	}
	for _, app := range []*irs.App{nil, {}} {
		app.Trigger()
		app.TriggerAt(time.Now())
		assert.Zero(t, app.Stats())
		for _, err := range []error{app.Run(ctx), app.Exec(ctx), app.Change(irs.Change{}), app.WriteDOT(io.Discard), app.Close()} {
			assert.ErrorIs(t, err, irs.ErrInvalid)
		}
	}
	for _, g := range []*irs.Graph{nil, {}} {
		g.Depend(g.Compute("work", ms, nothing), g.Read("read", nil, nil))
		assert.ErrorIs(t, s.Fits(g), irs.ErrInvalid)
	}
}

func TestOverduePeriodShowsWhileItLastsAndAfterACancel(t *testing.T) {
	for _, canceled := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			var cfg irs.Config
			next := listen(t, &cfg)
			s, in := open(t, cfg), irs.NewBuffer(1)
			g := irs.NewGraph("g", 100*ms)
			g.Read("stalled", peerConn(t, func(c net.Conn) { time.Sleep(2450 * ms); _, _ = c.Write([]byte("x")); _ = c.Close() }), in)
			app := admit(t, s, g)
			counts := func() [3]int64 {
				stats, totals := app.Stats(), s.Snapshot().Totals
				assert.Equal(t, stats.MissedBy, totals.MissedBy)
				assert.Equal(t, [2]int64{stats.Periods, stats.Skipped}, [2]int64{totals.Periods, totals.Skipped})
				return [3]int64{stats.Periods, stats.Missed, stats.Skipped}
			}
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			run := start(ctx, app)
			time.Sleep(1850 * ms)
			assert.Equal(t, [3]int64{1, 1, 18}, counts())
			assert.Equal(t, 1750*ms, app.Stats().Overdue)
			assert.Equal(t, "stalled", next(irs.EventOverdue).Task)
			want := [3]int64{1, 1, 24}
			if canceled {
				cancel()
				want[2] = 19
			}
			assert.Equal(t, canceled, <-run != nil)
			assert.Equal(t, want, counts())
			assert.Zero(t, app.Stats().Overdue)
			assert.Equal(t, map[irs.Cause]int64{irs.CausePeer: 1}, app.Stats().MissedBy)
		})
	}
}

func TestRunNamesEveryTaskThatItLeavesBehind(t *testing.T) {
	if !frozen.Isolate(t) {
		return
	}
	fs := frozen.Mount(t, 1)[0]
	file, err := os.Create(filepath.Join(fs.Dir, "out"))
	require.NoError(t, err)
	defer file.Close()
	released, release := gate()
	defer release()
	began, begin := gate()
	g := newRelay(strings.NewReader("abc"), file, 10, nothing)
	g.Depend(g.Compute("blocked", 100*us, func(*irs.Job) error { begin(); <-released; return nil }), g.work)
	cfg := irs.Config{Overhead: 10 * us, Disk: disk.Config{Profile: disk.Profile{ReadLatency: 100 * us, ReadBandwidth: 500e6}}}
	next := listen(t, &cfg)
	s, err := irs.New(cfg)
	require.NoError(t, err)
	defer s.Close()
	app := admit(t, s, g.Graph)
	fs.Freeze()
	defer fs.Thaw()
	ctx, cancel := context.WithCancel(t.Context())
	run := start(ctx, app)
	await(t, began)
	next(irs.EventOverdue) // a write that has yet to reach the disk could be canceled
	cancel()
	err = await(t, run)
	require.ErrorIs(t, err, context.Canceled)
	assert.ErrorContains(t, err, `task "write" is still running and was left behind: its disk does not answer`)
	assert.ErrorContains(t, err, `task "blocked" is still running and was left behind: have it return when Job.Context ends`)
	assert.ErrorContains(t, err, `task "write" has not written 3 bytes`)
}

func TestPeriodsThatCatchUpKeepTheCauseOfTheDelay(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		viewer := peerConn(t, func(c net.Conn) { time.Sleep(105 * ms); _, _ = io.Copy(io.Discard, c) })
		g, buf := irs.NewGraph("g", 10*ms, irs.CatchUp(20)), irs.NewBuffer(1)
		g.Depend(g.Write("send", viewer, buf), g.Compute("make", 100*us, times(30, func(*irs.Job) error { _, err := buf.Write([]byte{0}); return err })))
		app := admit(t, s, g)
		require.NoError(t, app.Run(t.Context()))
		assert.Equal(t, map[irs.Cause]int64{irs.CausePeer: 10}, app.Stats().MissedBy)
	})
}
