package exec

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/tpg"
)

func TestAlignedFollowsStepsOfTheWallClock(t *testing.T) {
	const s = time.Second
	for name, c := range map[string]struct {
		period, step time.Duration // the step comes half-way between the first two releases
		want         []time.Duration
	}{
		"none":                   {s, 0, []time.Duration{1 * s, 2 * s, 3 * s}},
		"back a little":          {s, -300 * milli, []time.Duration{1 * s, 2 * s, 3 * s}},
		"back by many periods":   {s, -10200 * milli, []time.Duration{1 * s, -8 * s, -7 * s}},
		"forward":                {s, 300 * milli, []time.Duration{1 * s, 3 * s, 4 * s}},
		"forward by a day":       {s, 86400 * s, []time.Duration{1 * s, 86402 * s, 86403 * s}},
		"forward in a long wait": {60 * s, 2 * s, []time.Duration{60 * s, 120 * s, 180 * s}},
		"back in a long wait":    {60 * s, -20 * s, []time.Duration{60 * s, 120 * s, 180 * s}},
	} {
		const offset = 7 * milli
		w, skew := &world{time: dawn.Add(100 * milli)}, -time.Duration(dawn.UnixNano())
		wall := func(t time.Time) int64 { return t.UnixNano() + int64(skew) }
		var got []time.Duration
		var last time.Time
		e := w.executorWith(Config{Tasks: []Task{{Op: atOnce()}}, Aligned: true, Offset: offset, Wall: wall}, every(c.period), func(*Record) {
			assert.GreaterOrEqual(t, w.time.Sub(last), c.period-c.period/16, name)
			got, last = append(got, time.Duration(wall(w.time))-offset), w.time
		})
		e.host.(*virtualHost).skipped = func(int64) { t.Error(name, "counts as a skip") }
		e.Start(context.Background(), false)
		w.at(dawn.Add(c.period*3/2), func() { skew += c.step })
		w.runUntil(5 * c.period)
		assert.Equal(t, c.want, got[:3], name)
	}
}

func TestTimerIsDisarmedOnTheClockThatArmedIt(t *testing.T) {
	old, next := &world{time: dawn}, &world{time: dawn}
	e := old.executorFor([]Task{{Op: atOnce()}}, every(10*milli), func(*Record) {})
	e.Start(context.Background(), false)
	old.runUntil(milli)
	require.NotNil(t, old.timers.Head())
	e.SetPlan(next.complete(every(10 * milli)))
	next.runUntil(milli)
	assert.Nil(t, old.timers.Head())
	require.NotNil(t, next.timers.Head())
	assert.Equal(t, dawn.Add(10*milli), next.timers.Head().Deadline)
}

// The caller may have a low priority, and would hold up every thread that posts while it is preempted.
func TestCallersNeverRunTheExecutor(t *testing.T) {
	w, looks := &world{time: dawn}, 0
	e := w.executorWith(Config{Tasks: []Task{{Op: atOnce()}}, Triggered: true}, every(10*milli), func(*Record) {})
	e.host.(*virtualHost).asked = &looks
	for i, call := range []func(){
		func() { e.Start(context.Background(), false) }, e.Trigger, func() { e.SetPlan(w.complete(every(20 * milli))) },
		func() { e.Replace(nil) }, func() { e.Hurry() }, e.Drain, func() { e.Abort() }, e.Stop,
	} {
		looks = 0
		call()
		assert.Zero(t, looks, "call %d", i)
		w.runUntil(time.Duration(i+1) * time.Second)
		assert.True(t, looks > 0 || len(e.ended) > 0, "call %d", i)
	}
	assert.ErrorIs(t, <-e.ended, ErrStopped)
}

func TestStopNeedNotWaitForAReleaseThatIsQueued(t *testing.T) {
	w, periods := &world{time: dawn}, 0
	e := w.executorFor([]Task{{Op: atOnce()}}, every(10*milli), func(*Record) { periods++ })
	e.Start(context.Background(), false)
	w.runUntil(milli)
	w.Disarm(&e.alarm.timer) // as a core does that ranks it behind other work
	w.time = dawn.Add(11 * milli)
	e.Stop()
	w.runUntil(12 * milli)
	assert.ErrorIs(t, <-e.ended, ErrStopped)
	e.Start(context.Background(), false)
	w.runUntil(12 * milli)
	e.alarm.timer.Value()
	w.runUntil(22 * milli)
	assert.Equal(t, 3, periods, "at 0, 11 and 21 ms")
}

func TestTriggerThatWaitedForAStoppedProcessIsLate(t *testing.T) {
	w := &world{time: dawn}
	var late []time.Duration
	op := atOnce()
	e := w.executorWith(Config{Tasks: []Task{{Op: op}}, Triggered: true}, every(10*milli), func(r *Record) { late = append(late, r.Late) })
	e.host.(*virtualHost).skipped = func(int64) { t.Error("it skipped") }
	e.Start(context.Background(), false)
	e.TriggerAt(dawn.Add(5 * milli))
	w.runUntil(milli)
	w.time = w.time.Add(time.Second)
	w.runUntil(2 * time.Second)
	assert.Equal(t, []time.Duration{985 * milli}, late)
	assert.Equal(t, 1010*milli, op.Deadline.Sub(dawn), "it is ranked from when it began")
}

func TestBurstIsRankedByTheDeadlinesThatItWouldHaveHad(t *testing.T) {
	w, op := &world{time: dawn}, atOnce()
	var got [][2]time.Duration
	e := w.executorWith(Config{Tasks: []Task{{Op: op}}, Triggered: true, Burst: 2}, every(10*milli), func(r *Record) {
		got = append(got, [2]time.Duration{r.Release.Sub(dawn), op.Deadline.Sub(dawn)})
	})
	e.Start(context.Background(), false)
	for range 5 {
		e.Trigger()
	}
	w.at(dawn.Add(milli), e.Trigger)
	w.runUntil(time.Second)
	assert.Equal(t, [][2]time.Duration{{0, 10 * milli}, {0, 20 * milli}, {0, 30 * milli}, {10 * milli, 40 * milli}}, got)
	assert.EqualValues(t, 2, e.Merged())
}

func TestTimedTriggersAreBounded(t *testing.T) {
	w, periods := &world{time: dawn}, 0
	e := w.executorWith(Config{Tasks: []Task{{Op: atOnce()}}, Triggered: true}, every(milli), func(*Record) { periods++ })
	for i := range MaxTimed + 10 {
		e.TriggerAt(dawn.Add(time.Duration(i+1) * milli))
	}
	e.Start(context.Background(), false)
	w.runUntil(time.Minute)
	assert.Equal(t, MaxTimed, periods)
	assert.EqualValues(t, 10, e.Merged())
}

func TestTasksMayCompleteInsideStart(t *testing.T) {
	w, tasks := &world{time: dawn}, make([]Task, 1000)
	for i := range tasks { // a fork and a join, so that all but two completions wait at once
		if tasks[i].Op = atOnce(); i > 0 && i < len(tasks)-1 {
			tasks[0].Children, tasks[i].Children = append(tasks[0].Children, tpg.ID(i)), []tpg.ID{tpg.ID(len(tasks) - 1)}
		}
	}
	ran := 0
	w.executorFor(tasks, &Plan{Period: milli, Deadline: milli, Windows: make([]Window, len(tasks))}, func(r *Record) {
		for i := range r.Runs {
			if r.Runs[i].Ran {
				ran++
			}
		}
	}).Start(context.Background(), false)
	w.runUntil(3 * milli)
	assert.Equal(t, 3*len(tasks), ran)
}

// A producer or consumer that stalls between any two steps must not hold up the others.
func TestRingGoesOnBesideStalledCalls(t *testing.T) {
	var r Ring
	r.Init(2)
	put := func() int {
		slot, _ := r.Reserve()
		if dropped := r.Push(slot); dropped >= 0 {
			r.Free(dropped)
		}
		return slot
	}
	r.Reserve() // and never pushed
	put()
	r.Pop() // and never freed
	written := put()
	r.tail.Add(^uint64(0)) // as if that call had stalled before it moved the tail
	next := put()
	assert.Equal(t, []int{written, next, -1}, []int{r.Pop(), r.Pop(), r.Pop()})

	for range spareSlots - 2 {
		_, dropped := r.Reserve()
		require.False(t, dropped)
	}
	slot, dropped := r.Reserve()
	assert.True(t, slot < 0 && dropped, "stalled calls hold every slot")
}

func TestChangeDoesNotSkipAReleaseWhoseTimerIsLate(t *testing.T) {
	for name, change := range map[string]func(*world, *Executor){
		"plan":      func(w *world, e *Executor) { e.SetPlan(w.complete(every(10 * milli))) },
		"endpoints": func(_ *world, e *Executor) { e.Replace(nil) },
	} {
		w := &world{time: dawn}
		var releases []time.Duration
		e := w.executorFor([]Task{{Op: atOnce()}}, every(10*milli), func(r *Record) { releases = append(releases, r.Release.Sub(dawn)) })
		e.Start(context.Background(), false)
		w.runUntil(milli)
		w.time = dawn.Add(10*milli + 50*time.Microsecond) // the core is still waking
		change(w, e)
		w.runUntil(25 * milli)
		assert.Equal(t, []time.Duration{0, 10 * milli, 20 * milli}, releases, name)
	}
}
