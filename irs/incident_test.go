package irs_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/platform/sim"
	"github.com/goirs/go-irs/irs"
)

// A provocation makes a victim of 10 ms late, in one period of each ten.
type provocation struct {
	t      *testing.T
	m      *sim.Machine
	s      *irs.Scheduler
	victim *irs.Graph
	others []*irs.App
}

// length is how long the trouble in the given period lasts, or 0 if there is none.
func (provocation) length(period int64) time.Duration {
	if period%10 != 5 {
		return 0
	}
	return time.Duration(11+period/10) * ms
}

// work gives the victim its function, which has 1 ms and uses half.
func (p *provocation) work(trouble func(time.Duration)) irs.Task {
	return p.victim.Compute("work", ms, func(j *irs.Job) error {
		p.m.Compute(ms / 2)
		if d := p.length(j.Number()); d > 0 && trouble != nil {
			trouble(d)
		}
		return nil
	})
}

// meanwhile has a goroutine make the trouble, from just before the victim's release.
func (p *provocation) meanwhile(trouble func(time.Duration)) {
	for period := int64(5); period < 200; period += 10 {
		time.AfterFunc(time.Duration(period)*10*ms-100*us, func() { trouble(p.length(period)) })
	}
}

func holdFor(mu *irs.Mutex, d time.Duration) {
	mu.Lock()
	time.Sleep(d)
	mu.Unlock()
}

func TestProvokedLossesGetTheirCauseAndCulprit(t *testing.T) {
	for name, c := range map[string]struct {
		machine sim.Config
		cause   irs.Cause
		culprit string
		provoke func(*provocation)
	}{
		"overrun": {cause: irs.CauseTask, provoke: func(p *provocation) { p.work(p.m.Compute) }},
		"sleep":   {cause: irs.CauseBlocked, provoke: func(p *provocation) { p.work(p.m.Block) }},
		"sleep without privilege": {machine: sim.Config{Unprivileged: true}, cause: irs.CauseBlocked, provoke: func(p *provocation) {
			p.work(p.m.Block)
		}},
		"goroutine with the mutex": {cause: irs.CauseMutex, culprit: "irs_test.holdFor", provoke: func(p *provocation) {
			var mu irs.Mutex
			p.meanwhile(func(d time.Duration) { holdFor(&mu, d) })
			p.work(func(time.Duration) { holdFor(&mu, 0) })
		}},
		"task with the mutex": {cause: irs.CauseMutex, culprit: "holder: work", provoke: func(p *provocation) {
			var mu irs.Mutex
			holder := admit(p.t, p.s, single("holder", 100*ms, ms, func(*irs.Job) error { holdFor(&mu, 15*ms); return nil }, irs.Triggered()))
			p.others = append(p.others, holder)
			p.meanwhile(func(time.Duration) { holder.Trigger() })
			p.work(func(time.Duration) { holdFor(&mu, 0) })
		}},
		"hypervisor": {cause: irs.CauseStolen, provoke: func(p *provocation) {
			p.meanwhile(func(d time.Duration) { p.m.Stall(1, d) })
			p.work(nil)
		}},
		"busy processes": {machine: sim.Config{Unprivileged: true}, cause: irs.CauseProcesses, provoke: func(p *provocation) {
			p.meanwhile(func(d time.Duration) {
				defer p.m.Process(50, ms, ms, 0)()
				defer p.m.Process(50, ms, ms, 1)()
				time.Sleep(d)
			})
			p.work(nil)
		}},
		"peer": {cause: irs.CausePeer, provoke: func(p *provocation) {
			near, far := net.Pipe()
			p.t.Cleanup(func() { _ = near.Close() })
			go func() {
				for n, err := int64(0), error(nil); err == nil; n++ {
					if d := p.length(n); d > 0 {
						time.Sleep(10*ms + d)
					}
					_, err = far.Read(make([]byte, 1))
				}
			}()
			buf := irs.NewBuffer(1)
			fill := p.victim.Compute("fill", ms, func(*irs.Job) error { _, err := buf.Write([]byte("x")); return err })
			p.victim.Depend(p.victim.Write("send", near, buf), fill)
		}},
		"device": {cause: irs.CauseDevice, provoke: func(p *provocation) {
			d, n := new(device), int64(0)
			d.set(1)
			require.NoError(p.t, p.s.Register(d))
			p.victim.Depend(p.victim.Use("own", &deviceTask{d, ms, func() { p.m.Block(p.length(n)); n++ }}), p.work(nil))
		}},
	} {
		t.Run(name, func(t *testing.T) {
			onMachine(t, c.machine, func(t *testing.T, m *sim.Machine, s *irs.Scheduler, _ *irs.Queue[irs.Event]) {
				p := &provocation{t: t, m: m, s: s, victim: irs.NewGraph("victim", 10*ms, irs.Unphased())}
				c.provoke(p)
				victim := admit(t, s, p.victim)
				neighbor := admit(t, s, single("neighbor", 23*ms, 2*ms, func(*irs.Job) error { m.Compute(2 * ms); return nil }))
				runFor(t, 2*time.Second, append(p.others, victim, neighbor)...)

				stats := victim.Stats()
				assert.GreaterOrEqual(t, stats.Missed+stats.Skipped, int64(17))
				assert.GreaterOrEqual(t, float64(stats.MissedBy[c.cause]+stats.SkippedBy[c.cause]), 0.95*float64(stats.Missed+stats.Skipped),
					"%v, %v", stats.MissedBy, stats.SkippedBy)
				incidents := slices.DeleteFunc(s.Incidents(), func(i irs.Incident) bool { return i.Graph != "victim" })
				require.NotEmpty(t, incidents)
				last := incidents[len(incidents)-1]
				assert.Equal(t, c.cause, last.Cause)
				assert.Contains(t, last.Culprit, c.culprit)
				assert.Contains(t, last.String(), c.culprit)
			})
		})
	}
}

func TestMissNamesWhoHadTheCore(t *testing.T) {
	onMachine(t, sim.Config{CPUs: 1}, func(t *testing.T, m *sim.Machine, s *irs.Scheduler, events *irs.Queue[irs.Event]) {
		uses := func(d time.Duration) func(*irs.Job) error { return func(*irs.Job) error { m.Compute(d); return nil } }
		bulk := admit(t, s, single("bulk", 100*ms, 80*ms, uses(80*ms)))
		extra := admit(t, s, single("extra", 50*ms, 20*ms, uses(ms), irs.BestEffort()))
		runFor(t, 90*ms, bulk, extra)
		missed := eventsOfKind(events, irs.EventMissed)
		require.NotEmpty(t, missed)
		assert.Contains(t, missed[0].String(), "cause: no reservation (bulk: work)")
	})
}

func TestReleasesBetweenCallsOfExecHaveACause(t *testing.T) {
	inBubble(t, func(t *testing.T, s *irs.Scheduler) {
		app := admit(t, s, single("g", 10*ms, ms, nothing))
		execN(t, app, 1)
		time.Sleep(45 * ms)
		execN(t, app, 1)
		assert.Equal(t, map[irs.Cause]int64{irs.CauseNotRunning: 4}, app.Stats().SkippedBy)
		assert.Equal(t, app.Stats().SkippedBy, s.Snapshot().Totals.SkippedBy)
	})
}

func TestReleasesCountAsLostWhileTheirTimerIsHeldUp(t *testing.T) {
	onMachine(t, sim.Config{}, func(t *testing.T, m *sim.Machine, s *irs.Scheduler, _ *irs.Queue[irs.Event]) {
		app := admit(t, s, single("g", 10*ms, ms, nothing))
		time.AfterFunc(5*ms, func() { m.Stall(1, 100*ms) })
		time.AfterFunc(55*ms, func() { assert.Equal(t, map[irs.Cause]int64{irs.CauseStolen: 4}, app.Stats().SkippedBy) })
		runFor(t, 80*ms, app)
		assert.EqualValues(t, 9, app.Stats().Skipped, "up to the end of the run, and none of them twice")
	})
}

func TestIncidentOutlastsItsGraphAndTheTrace(t *testing.T) {
	onMachine(t, sim.Config{}, func(t *testing.T, m *sim.Machine, s *irs.Scheduler, _ *irs.Queue[irs.Event]) {
		began := time.Now()
		app := admit(t, s, single("g", 10*ms, ms, times(100, func(j *irs.Job) error {
			if j.Number() == 60 {
				m.Block(35 * ms)
			}
			return nil
		})))
		time.AfterFunc(625*ms, func() { assert.Len(t, s.Incidents(), 1, "it shows while the period is overdue") })
		require.NoError(t, app.Run(t.Context()))
		require.NoError(t, app.Close())
		busy := irs.NewGraph("busy", 10*ms)
		for range 50 {
			busy.Compute("work", 10*us, nothing)
		}
		execN(t, admit(t, s, busy), 90)
		require.Equal(t, "busy", s.Spans(1 << 20)[0].Graph)

		incidents := s.Incidents()
		require.Len(t, incidents, 1)
		got, spans := incidents[0], incidents[0].Spans
		assert.Equal(t, app.Stats().LastMiss, got.FirstMiss)
		got.Spans, got.FirstMiss = nil, irs.Event{}
		assert.Equal(t, irs.Incident{
			ID: 1, GraphID: app.Stats().ID, Graph: "g", Period: 60, Start: began.Add(600 * ms), End: began.Add(635 * ms),
			Missed: 1, Skipped: 3, Late: 25 * ms, Cause: irs.CauseBlocked,
		}, got)
		assert.Len(t, spans, 64)
		assert.Equal(t, 47, slices.IndexFunc(spans, func(s irs.Span) bool { return s.Missed }))

		var trace bytes.Buffer
		require.NoError(t, incidents[0].WriteTrace(&trace))
		assert.True(t, json.Valid(trace.Bytes()))
		assert.Contains(t, trace.String(), `"missed: g"`)
		assert.NoError(t, irs.Incident{}.WriteTrace(io.Discard))
	})
	assert.Empty(t, (*irs.Scheduler)(nil).Incidents())
	assert.Empty(t, new(irs.Scheduler).Incidents())
}

func TestFloodOfIncidentsLeavesAQuietGraphs(t *testing.T) {
	for _, noisy := range []int{1, 100} {
		inBubble(t, func(t *testing.T, s *irs.Scheduler) {
			lateEveryOther := func(j *irs.Job) error {
				if j.Number()%3 == 0 { // and the next is skipped
					time.Sleep(101 * ms)
				}
				return nil
			}
			execN(t, admit(t, s, single("quiet", 100*ms, 10*us, lateEveryOther)), 1)
			time.Sleep(time.Minute)
			var apps []*irs.App
			for i := range noisy {
				apps = append(apps, admit(t, s, single(fmt.Sprint("noisy ", i), 100*ms, 10*us, lateEveryOther)))
			}
			runFor(t, time.Duration(1+35/noisy)*time.Second+time.Second, apps...)
			incidents := s.Incidents()
			require.Len(t, incidents, 64)
			assert.Equal(t, "quiet", incidents[0].Graph)
			assert.Greater(t, incidents[63].ID, int64(100))
		})
	}
}

func TestLateLoopRunsAsOftenAsATickerAndHarmsNoNeighbor(t *testing.T) {
	onMachine(t, sim.Config{CPUs: 1}, func(t *testing.T, m *sim.Machine, s *irs.Scheduler, _ *irs.Queue[irs.Event]) {
		late := admit(t, s, single("late", 10*ms, ms, func(*irs.Job) error { m.Block(11 * ms); m.Compute(ms); return nil }, irs.BestEffort()))
		runFor(t, 600*ms, late)
		assert.EqualValues(t, 50, late.Stats().Periods)
		require.NoError(t, late.Close())

		// The rest of the core is reserved, by a graph of the same period and a longer one.
		uses := func(d time.Duration) func(*irs.Job) error { return func(*irs.Job) error { m.Compute(d); return nil } }
		late = admit(t, s, single("late", 10*ms, 3*ms, func(j *irs.Job) error {
			if j.Number()%7 == 3 {
				m.Block(time.Duration(8+j.Number()%11) * ms)
			}
			m.Compute(3 * ms)
			return nil
		}, irs.BestEffort()))
		twin, long := admit(t, s, single("twin", 10*ms, 3*ms, uses(3*ms))), admit(t, s, single("long", 35*ms, 9*ms, uses(9*ms)))
		runFor(t, 2*time.Second, late, twin, long)
		assert.Zero(t, twin.Stats().Missed+twin.Stats().Skipped+long.Stats().Missed+long.Stats().Skipped)
		assert.Greater(t, late.Stats().Periods-late.Stats().Missed, int64(100), "it finds its way back")
	})
}

func TestLoopThatWasHeldUpGoesOnAtOnce(t *testing.T) {
	onMachine(t, sim.Config{}, func(t *testing.T, m *sim.Machine, s *irs.Scheduler, _ *irs.Queue[irs.Event]) {
		app := admit(t, s, single("g", 10*ms, 2*ms, func(*irs.Job) error { m.Compute(2 * ms); return nil }))
		time.AfterFunc(21*ms, func() { m.Stall(1, 12*ms) })
		runFor(t, 95*ms, app)
		stats := app.Stats()
		assert.Equal(t, [3]int64{10, 1, 0}, [3]int64{stats.Periods, stats.Missed, stats.Skipped})
	})
}

type cpuHungryTask struct{ deviceTask }

func (*cpuHungryTask) CPUCost() time.Duration { return 8 * ms }

func TestCPUCostOfAnOwnTaskIsCharged(t *testing.T) {
	onMachine(t, sim.Config{}, func(t *testing.T, _ *sim.Machine, s *irs.Scheduler, _ *irs.Queue[irs.Event]) {
		d, g := new(device), irs.NewGraph("g", 10*ms)
		d.set(1)
		require.NoError(t, s.Register(d))
		g.Use("own", &cpuHungryTask{deviceTask{d, 10 * us, func() {}}})
		admit(t, s, g)
		assert.ErrorIs(t, s.Fits(g), irs.ErrRejected)
	})
}

func TestShutdownWritesBacklogsOrSaysWhatIsLeft(t *testing.T) {
	for limit, want := range map[time.Duration]string{10 * time.Second: "", 15 * ms: "context deadline exceeded"} {
		onMachine(t, sim.Config{}, func(t *testing.T, _ *sim.Machine, s *irs.Scheduler, _ *irs.Queue[irs.Event]) {
			var out bytes.Buffer
			g, buf, calls := irs.NewGraph("g", 10*ms), irs.NewBuffer(8000), 0
			fill := g.Compute("fill", ms, func(*irs.Job) error { calls++; _, err := buf.Write(make([]byte, 8000)); return err })
			g.Depend(g.Write("send", &out, buf, irs.Average(1000)), fill)
			run := start(t.Context(), admit(t, s, g))
			time.Sleep(5 * ms)
			ctx, cancel := context.WithTimeout(t.Context(), limit)
			defer cancel()
			err, runErr := s.Shutdown(ctx), <-run
			assert.ErrorIs(t, runErr, irs.ErrClosed)
			assert.Equal(t, 1, calls)
			if want == "" {
				assert.NoError(t, err)
				assert.Equal(t, 8000, out.Len())
			} else {
				assert.ErrorContains(t, err, want)
				assert.ErrorContains(t, runErr, fmt.Sprint("has not written ", 8000-out.Len(), " bytes"))
			}
		})
	}
}
