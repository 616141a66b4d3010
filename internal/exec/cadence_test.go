package exec

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/cause"
	"github.com/goirs/go-irs/sched"
	"github.com/goirs/go-irs/tpg"
)

const milli = time.Millisecond

// A script runs a one-task graph every 10 ms in virtual time, and notes what happens.
type script struct {
	world
	exec *Executor
	op   *virtualTask
	log  []string
}

// newScript has the first periods take the given times, and the rest 1 ms.
func newScript(catchUp int64, takes ...time.Duration) *script {
	s := &script{world: world{time: dawn}}
	op := &virtualTask{serve: virtualCore(&s.world), need: func() (d time.Duration) {
		if len(takes) == 0 {
			return milli
		}
		d, takes = takes[0], takes[1:]
		return d
	}}
	s.op = op
	s.exec = s.executorFor([]Task{{Op: op}}, every(10*milli), func(rec *Record) {
		s.log = append(s.log, fmt.Sprint("released ", rec.Release.Sub(dawn), " due ", op.Deadline.Sub(dawn), " ended ", s.time.Sub(dawn)))
	})
	s.exec.catchUp = catchUp
	s.exec.host.(*virtualHost).skipped = func(n int64) { s.log = append(s.log, fmt.Sprint("skipped ", n)) }
	s.exec.Start(context.Background(), false)
	return s
}

func (s *script) replan(p *Plan) { s.exec.SetPlan(s.complete(p)) }

func every(period time.Duration) *Plan {
	return &Plan{Period: period, Deadline: period, Windows: []Window{{End: period}}}
}

func TestPeriodThatWasHeldUpTakesUpTheLatestReleaseAsATickerDoes(t *testing.T) {
	s := newScript(0, 35*milli)
	s.runUntil(45 * milli)
	assert.Equal(t, []string{
		"released 0s due 10ms ended 35ms",
		"skipped 2",
		"released 30ms due 45ms ended 36ms",
		"released 40ms due 50ms ended 41ms",
	}, s.log)
}

func TestPeriodThatMadeItselfLateSkipsTheReleasesThatPassed(t *testing.T) {
	s := newScript(0, 35*milli)
	s.exec.record.Cause = cause.Task
	s.runUntil(45 * milli)
	assert.Equal(t, []string{"released 0s due 10ms ended 35ms", "skipped 3", "released 40ms due 50ms ended 41ms"}, s.log)
}

func TestReleaseWhoseDeadlineHasPassedIsSkipped(t *testing.T) {
	p := every(10 * milli)
	p.Deadline = 6 * milli
	c := cadence{takeUp: true}
	c.begin(p, dawn, dawn, false)
	for now, want := range map[time.Duration]int64{8 * milli: 0, 12 * milli: 0, 35 * milli: 2, 37 * milli: 3} {
		release, skipped := c.next(p, dawn.Add(now))
		assert.Equal(t, want, skipped, now)
		assert.Equal(t, time.Duration(want+1)*p.Period, release.Sub(dawn), now)
	}
}

func TestCatchUpIsBoundedAndDrawsOnTheReservationOncePerPeriod(t *testing.T) {
	for busy, last := range map[bool]string{false: "released 40ms due 50ms ended 41ms", true: "released 40ms due 65ms ended 41ms"} {
		s := newScript(2, 35*milli)
		s.op.busy = busy
		s.runUntil(45 * milli)
		assert.Equal(t, []string{
			"released 0s due 10ms ended 35ms",
			"skipped 1",
			"released 20ms due 45ms ended 36ms",
			"released 30ms due 55ms ended 37ms",
			last,
		}, s.log)
	}
}

func TestGraphThatMissesOnABorrowedSlotGoesBackToItsOwn(t *testing.T) {
	s := newScript(0, 19*milli)
	s.op.busy = true
	other := &virtualTask{left: 4 * milli, Request: sched.Request{Deadline: dawn.Add(25 * milli), Done: func() {}}}
	s.at(dawn.Add(18*milli), func() { s.op.serve(other) })
	s.runUntil(35 * milli)
	assert.Equal(t, []string{
		"released 0s due 10ms ended 19ms",
		"released 10ms due 29ms ended 24ms",
		"skipped 1",
		"released 30ms due 40ms ended 31ms",
	}, s.log)
}

func TestStoppedProcessResumesWithoutABurst(t *testing.T) {
	s := newScript(0)
	s.at(dawn.Add(5*milli), func() { s.time = s.time.Add(time.Second) })
	s.runUntil(1015 * milli)
	assert.Equal(t, []string{
		"released 0s due 10ms ended 1ms",
		"skipped 99",
		"released 1s due 1.01s ended 1.006s",
		"released 1.01s due 1.02s ended 1.011s",
	}, s.log)
}

func TestNewPeriodTakesOverAnArmedRelease(t *testing.T) {
	s := newScript(0)
	s.at(dawn.Add(2*milli), func() { s.replan(every(4 * milli)) })
	s.runUntil(10 * milli)
	assert.Equal(t, []string{
		"released 0s due 10ms ended 1ms",
		"released 4ms due 8ms ended 5ms",
		"released 8ms due 12ms ended 9ms",
	}, s.log)
}

func TestNewPlanNeverRaisesTheRate(t *testing.T) {
	shared := new(Grid)
	shared.epoch.Store(&dawn)
	for name, c := range map[string]struct {
		grid        *Grid
		phase, want time.Duration
	}{
		"no grid":         {nil, 0, 12 * milli},
		"its own grid":    {new(Grid), 5 * milli, 12 * milli},
		"an early phase":  {shared, 1 * milli, 13 * milli},
		"a belated phase": {shared, 11 * milli, 23 * milli},
	} {
		var cadence cadence
		cadence.begin(every(10*milli), dawn, dawn, false)
		release, skipped := cadence.next(&Plan{Period: 12 * milli, Grid: c.grid, Phase: c.phase}, dawn.Add(milli))
		assert.Equal(t, c.want, release.Sub(dawn), name)
		assert.Zero(t, skipped, name)
	}
}

func TestNewPhaseKeepsTheBacklog(t *testing.T) {
	s, moved := newScript(2, 45*milli), every(10*milli)
	moved.Grid, moved.Phase = new(Grid), 3*milli
	moved.Grid.epoch.Store(&dawn)
	s.at(dawn.Add(2*milli), func() { s.replan(moved) })
	s.runUntil(55 * milli)
	assert.Equal(t, []string{
		"released 0s due 10ms ended 45ms",
		"skipped 2",
		"released 33ms due 55ms ended 46ms",
		"released 43ms due 65ms ended 47ms",
		"released 53ms due 63ms ended 54ms",
	}, s.log)
}

func TestShorterPeriodOwesNothingForThePast(t *testing.T) {
	s := newScript(5)
	s.at(dawn.Add(9*milli), func() { s.replan(every(2 * milli)) })
	s.runUntil(11 * milli)
	assert.Equal(t, []string{"released 0s due 10ms ended 1ms", "released 9ms due 11ms ended 10ms"}, s.log)
}

func TestPauseDoesNotRaiseTheRate(t *testing.T) {
	s := newScript(0)
	for _, at := range []time.Duration{2 * milli, 5 * milli, 12 * milli} {
		s.at(dawn.Add(at), func() {
			s.exec.Stop()
			s.fire(&s.exec.doorbell)
			assert.ErrorIs(t, <-s.exec.ended, ErrStopped)
			s.exec.Start(context.Background(), false)
		})
	}
	s.runUntil(15 * milli)
	assert.Equal(t, []string{"released 0s due 10ms ended 1ms", "released 10ms due 20ms ended 11ms"}, s.log)
}

func TestStopBeforeAJitterWindowLosesNothing(t *testing.T) {
	w := &world{time: dawn}
	var ended []time.Duration
	e := w.executorFor([]Task{{Op: taking(milli, virtualCore(w)), Jitter: 2 * milli}}, every(10*milli), func(*Record) {
		ended = append(ended, w.time.Sub(dawn))
	})
	e.Start(context.Background(), false)
	w.at(dawn.Add(5*milli), func() {
		e.Stop()
		w.fire(&e.doorbell)
		require.Len(t, e.ended, 1)
		assert.ErrorIs(t, <-e.ended, ErrStopped)
		e.Start(context.Background(), false)
	})
	w.runUntil(25 * milli)
	assert.Equal(t, []time.Duration{19 * milli}, ended)
	assert.NoError(t, e.err)
}

func TestNTSCRateDoesNotDriftInAnHour(t *testing.T) {
	const frames = 107_892 // 3599.9964 s at 30000/1001 per second
	p, c, now := every(1001*time.Second/30000), new(cadence), dawn
	for range frames + 1 {
		release, _ := c.next(p, now)
		now = release.Add(3 * milli) // every wake-up is late
		c.begin(p, release, now, false)
	}
	assert.InDelta(t, frames*1001.0/30000, c.release.Sub(dawn).Seconds(), 0.0001)
}

func TestLateGraphStaysOutOfTheWindowsOfAStaggeredOne(t *testing.T) {
	w, shared := &world{time: dawn}, new(Grid)
	shared.epoch.Store(&dawn)
	shared.graphs.Store(2)
	core := virtualCore(w)
	late := &Plan{Period: 400 * milli, Deadline: 100 * milli, Grid: shared, Windows: []Window{{End: 20 * milli}, {Start: 20 * milli, End: 100 * milli, Cost: 70 * milli}}}
	e := w.executorFor([]Task{{Op: taking(485*milli, virtualCore(w)), Children: []tpg.ID{1}}, {Op: taking(70*milli, core)}}, late, func(*Record) {})
	e.catchUp = 3
	e.Start(context.Background(), false)
	next := &Plan{Period: 400 * milli, Deadline: 100 * milli, Grid: shared, Phase: 100 * milli, Windows: []Window{{End: 100 * milli}}}
	var worst time.Duration
	w.executorFor([]Task{{Op: taking(80*milli, core)}}, next, func(rec *Record) { worst = max(worst, rec.Runs[0].Ended) }).Start(context.Background(), false)
	w.runUntil(5 * time.Second)
	assert.Equal(t, 80*milli, worst)
}

func taking(d time.Duration, serve func(*virtualTask)) *virtualTask {
	return &virtualTask{need: func() time.Duration { return d }, serve: serve}
}

func TestLateParentDoesNotLetItsChildCrowdOutOthers(t *testing.T) {
	w := &world{time: dawn}
	core, elsewhere := virtualCore(w), virtualCore(w)
	stalled := &Plan{Period: 100 * milli, Deadline: 100 * milli, Windows: []Window{{End: 50 * milli}, {Start: 50 * milli, End: 100 * milli}}}
	w.executorFor([]Task{{Op: taking(200*milli, elsewhere), Children: []tpg.ID{1}}, {Op: taking(30*milli, core)}}, stalled, func(*Record) {}).Start(context.Background(), false)
	var worst time.Duration
	w.executorFor([]Task{{Op: taking(milli, core)}}, every(5*milli), func(rec *Record) { worst = max(worst, rec.Runs[0].Ended) }).Start(context.Background(), false)
	w.runUntil(time.Second)
	assert.Equal(t, milli, worst)
}
