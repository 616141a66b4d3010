package irs_test

import (
	"fmt"
	"io"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/platform/sim"
	"github.com/goirs/go-irs/irs"
)

// onMachine runs a test on a simulated machine, whose second CPU the scheduler takes. It collects
// the scheduler's events.
func onMachine(t *testing.T, cfg sim.Config, test func(*testing.T, *sim.Machine, *irs.Scheduler, *irs.Queue[irs.Event])) {
	sim.Run(t, cfg, func(t *testing.T, m *sim.Machine) {
		events := irs.NewQueue[irs.Event](1 << 12)
		s, err := irs.New(irs.Config{OnEvent: func(e irs.Event) { events.Put(e) }})
		require.NoError(t, err)
		defer s.Close()
		test(t, m, s, events)
	})
}

func eventsOfKind(events *irs.Queue[irs.Event], kind irs.EventKind) (found []irs.Event) {
	time.Sleep(ms) // for their delivery
	for e, ok := events.Take(); ok; e, ok = events.Take() {
		if e.Kind == kind {
			found = append(found, e)
		}
	}
	return found
}

// chain admits a source and so many triggered stages, all of 10 ms. Each stage calls work.
func chain(t *testing.T, s *irs.Scheduler, stages int, cost time.Duration, work func(stage int, j *irs.Job), opts ...irs.GraphOption) []*irs.App {
	first := irs.NewQueue[int](16)
	apps := []*irs.App{admit(t, s, single("source", 10*ms, 10*us, func(*irs.Job) error { first.Put(0); return nil }))}
	for stage, next := 0, first; stage < stages; stage++ {
		in, out := next, irs.NewQueue[int](16)
		apps = append(apps, admit(t, s, single(fmt.Sprint("stage ", stage), 10*ms, cost, func(j *irs.Job) error {
			in.Take()
			work(stage, j)
			out.Put(0)
			return nil
		}, append(opts, irs.Triggered(in))...)))
		next = out
	}
	return apps
}

func TestBurstRunsAheadAndKeepsItsDeadlines(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		log, deadlines := newReleaseLog(), []time.Duration{}
		app := admit(t, s, single("g", 10*ms, ms, func(j *irs.Job) error {
			deadlines = append(deadlines, j.Deadline().Sub(log.origin))
			return log.note(j)
		}, irs.Triggered(), irs.Burst(2)))
		for _, at := range []time.Duration{0, 1, 2, 3, 4, 100, 100, 100, 100, 100} {
			app.TriggerAt(log.origin.Add(at * ms))
		}
		runFor(t, time.Second, app)
		assert.Equal(t, []time.Duration{0, ms, 2 * ms, 10 * ms, 100 * ms, 100 * ms, 100 * ms}, log.at)
		assert.Equal(t, []time.Duration{10 * ms, 20 * ms, 30 * ms, 40 * ms, 110 * ms, 120 * ms, 130 * ms}, deadlines)
		assert.EqualValues(t, 3, app.Stats().Merged)
	})
}

func TestBurstNeedsATriggeredGraph(t *testing.T) {
	s := open(t, irs.Config{})
	for want, opts := range map[string][]irs.GraphOption{
		"add Triggered": {irs.Burst(1)}, "from 0 to 4095": {irs.Triggered(), irs.Burst(-1)}, "is 4096": {irs.Triggered(), irs.Burst(4096)},
	} {
		_, err := s.Admit(single("g", 10*ms, ms, nothing, opts...))
		assert.ErrorIs(t, err, irs.ErrInvalid)
		assert.ErrorContains(t, err, want)
	}
}

func TestPipelineAfterAStall(t *testing.T) {
	for _, burst := range []int{0, 4} {
		onMachine(t, sim.Config{}, func(t *testing.T, m *sim.Machine, s *irs.Scheduler, events *irs.Queue[irs.Event]) {
			var ages []time.Duration
			apps := chain(t, s, 3, 400*us, func(stage int, j *irs.Job) {
				m.Compute(300 * us)
				if stage == 0 && j.Number()%50 == 10 {
					m.Block(35 * ms)
				}
				if stage == 2 {
					ages = append(ages, time.Since(j.Origin()))
				}
			}, irs.Burst(burst))
			runFor(t, 1495*ms, apps...)
			usual, lagging := ages[5], eventsOfKind(events, irs.EventLagging)
			assert.Equal(t, 900*us, usual)
			assert.Greater(t, apps[3].Stats().Age.Max, 35*ms)
			if burst > 0 {
				assert.Equal(t, []time.Duration{usual, usual, usual}, []time.Duration{ages[15], ages[65], ages[115]}, "it recovers each time")
				assert.Zero(t, apps[1].Stats().Lag)
				assert.Empty(t, lagging)
				return
			}
			assert.Greater(t, ages[40], 25*ms)
			assert.Greater(t, apps[1].Stats().Lag, 25*ms)
			require.NotEmpty(t, lagging)
			assert.Equal(t, "stage 0", lagging[0].Graph)
			assert.ErrorContains(t, lagging[0].Err, "Burst")
		})
	}
}

func TestTwentyPipelinesAreQuick(t *testing.T) {
	onMachine(t, sim.Config{Latency: 30 * us, WakeCost: 5 * us}, func(t *testing.T, m *sim.Machine, s *irs.Scheduler, _ *irs.Queue[irs.Event]) {
		var apps []*irs.App
		for range 20 {
			apps = append(apps, chain(t, s, 3, 30*us, func(int, *irs.Job) { m.Compute(30 * us) }, irs.Burst(4))...)
		}
		time.AfterFunc(25*ms, func() { m.Stall(1, 15*ms) })
		runFor(t, 200*ms, apps...)
		var median time.Duration
		for last := 3; last < len(apps); last += 4 {
			median = max(median, apps[last].Stats().Age.P50)
		}
		assert.Less(t, median, ms)
	})
}

func TestBacklogThatPersistsNamesPace(t *testing.T) {
	onMachine(t, sim.Config{}, func(t *testing.T, _ *sim.Machine, s *irs.Scheduler, events *irs.Queue[irs.Event]) {
		g, buf := irs.NewGraph("video", 10*ms), irs.NewBuffer(10_000)
		encode := g.Compute("encode", ms, func(j *irs.Job) (err error) {
			if j.Number()%20 == 0 {
				_, err = buf.Write(make([]byte, 8000))
			}
			return err
		})
		g.Depend(g.Write("send", io.Discard, buf, irs.Average(1000)), encode)
		app := admit(t, s, g)
		runFor(t, 405*ms, app)
		assert.Equal(t, 70*ms, app.Stats().Lag)
		lagging := eventsOfKind(events, irs.EventLagging)
		require.Len(t, lagging, 1)
		assert.Equal(t, "send", lagging[0].Task)
		assert.ErrorContains(t, lagging[0].Err, "Pace")
	})
}

func TestOriginFollowsQueuesAndTriggers(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		began, origins := time.Now(), map[string][]time.Duration{}
		in, between, spare := irs.NewQueue[int](1), irs.NewQueue[int](1), irs.NewQueue[int](1)
		spare.Put(0)
		note := func(name string, j *irs.Job) { origins[name] = append(origins[name], j.Origin().Sub(began)) }
		last := admit(t, s, single("last", 10*ms, ms, func(j *irs.Job) error { note("last", j); return nil }, irs.Triggered()))
		middle := admit(t, s, single("middle", 10*ms, 3*ms, func(j *irs.Job) error {
			note("middle", j) // before it has taken the value
			between.Take()
			spare.Take()
			time.Sleep(2 * ms)
			last.Trigger()
			return nil
		}, irs.Triggered(between)))
		first := admit(t, s, single("first", 10*ms, ms, func(j *irs.Job) error {
			if _, ok := in.Take(); ok || j.Number() == 3 {
				note("first", j)
				between.Put(0)
			}
			return nil
		}))
		time.AfterFunc(4*ms, func() { in.Put(0) })
		runFor(t, 50*ms, first, middle, last)
		want := []time.Duration{4 * ms, 30 * ms}
		assert.Equal(t, map[string][]time.Duration{"first": want, "middle": want, "last": want}, origins)
		assert.Equal(t, 8*ms, last.Stats().Age.Max)
		assert.Zero(t, last.Stats().Response.Max)
	})
	assert.Zero(t, new(irs.Job).Origin())
}

// The core is filled to refusal with chains, and with graphs that are flooded with triggers.
func TestChainIsNoOlderThanItsDeadlinesBesideBursts(t *testing.T) {
	for seed := range uint64(4) {
		onMachine(t, sim.Config{}, func(t *testing.T, m *sim.Machine, s *irs.Scheduler, _ *irs.Queue[irs.Event]) {
			random := rand.New(rand.NewPCG(seed, 0))
			const deadline = 6 * ms
			apps := chain(t, s, 3, ms, func(int, *irs.Job) { m.Compute(time.Duration(random.Int64N(int64(ms)))) }, irs.Burst(int(seed)), irs.Deadline(deadline))
			for refusals := 0; refusals < 5; {
				period := time.Duration(2+random.IntN(30)) * ms
				cost := period / time.Duration(5+random.IntN(20))
				flood := irs.NewQueue[int](1)
				flood.Put(0)
				app, err := s.Admit(single("flood", period, cost, func(*irs.Job) error { m.Compute(cost); return nil }, irs.Triggered(flood), irs.Burst(random.IntN(20))))
				if err != nil {
					refusals++
					continue
				}
				apps = append(apps, app)
			}
			runFor(t, 300*ms, apps...)
			assert.GreaterOrEqual(t, apps[3].Stats().Periods, int64(27))
			assert.LessOrEqual(t, apps[3].Stats().Age.Max, 10*ms+3*deadline)
			assert.Zero(t, s.Snapshot().Totals.Missed, "seed %d", seed)
		})
	}
}

func TestLateTriggerIsCountedFromItsTime(t *testing.T) {
	onMachine(t, sim.Config{}, func(t *testing.T, m *sim.Machine, s *irs.Scheduler, _ *irs.Queue[irs.Event]) {
		app := admit(t, s, single("g", 10*ms, 100*us, nothing, irs.Triggered(), irs.Deadline(2*ms)))
		app.TriggerAt(time.Now().Add(15 * ms))
		time.AfterFunc(10*ms, func() { m.Stall(1, 100*ms) })
		runFor(t, 200*ms, app)
		stats := app.Stats()
		assert.Equal(t, map[irs.Cause]int64{irs.CauseStolen: 1}, stats.MissedBy)
		assert.Equal(t, 93*ms, stats.Lateness.Max)
	})
}

func TestJobKnowsWhatRemainsOfItsCost(t *testing.T) {
	onMachine(t, sim.Config{}, func(t *testing.T, m *sim.Machine, s *irs.Scheduler, _ *irs.Queue[irs.Event]) {
		var left []time.Duration
		require.NoError(t, admit(t, s, single("g", 10*ms, 3*ms, func(j *irs.Job) error {
			for range 3 {
				left = append(left, j.Remaining())
				m.Compute(2 * ms)
				m.Block(ms)
			}
			return nil
		})).Exec(t.Context()))
		assert.Equal(t, []time.Duration{3 * ms, ms, 0}, left)
	})
	assert.Zero(t, new(irs.Job).Remaining())
}
