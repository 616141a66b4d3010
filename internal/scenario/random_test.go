package scenario

import (
	"context"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/platform/sim"
	"github.com/goirs/go-irs/irs"
)

var seeds = flag.Uint64("seeds", 12, "how many random sets to run on each kind of machine")

const (
	ms = time.Millisecond
	us = time.Microsecond

	yieldEvery = 500 * us
	bandwidth  = 10e6
)

// A set is random graphs on one scheduler.
type set struct {
	*testing.T
	rand *rand.Rand
	m    *sim.Machine
	s    *irs.Scheduler

	sends, triggered bool // some graphs do, or are
	honest           []*irs.App
	late             atomic.Int64 // calls that were late or skipped, by their own clock
}

func newSet(t *testing.T, m *sim.Machine, seed uint64) *set {
	s := open(t, irs.Config{Links: map[string]float64{"default": bandwidth}})
	return &set{T: t, rand: rand.New(rand.NewPCG(seed, 1)), m: m, s: s, sends: seed%3 == 1, triggered: seed%2 == 1}
}

// fill offers graphs until many in a row have been refused, and returns how many were admitted.
func (r *set) fill() int {
	for refused := 0; refused < 15; refused++ {
		if r.offer() {
			refused = 0
		}
	}
	return len(r.honest)
}

func (r *set) offer() (admitted bool) {
	period := []time.Duration{2 * ms, 10 * ms, 20 * ms, 1001 * time.Second / 30000, 50 * ms, 100 * ms}[r.rand.IntN(6)]
	deadline := period
	var opts []irs.GraphOption
	triggered := r.triggered && r.rand.IntN(2) == 0
	switch {
	case triggered:
		deadline = period / time.Duration(1+r.rand.IntN(4))
		opts = append(opts, irs.Triggered())
	case r.rand.IntN(4) == 0:
		deadline = period * 3 / 4
	case r.rand.IntN(5) == 0:
		opts = append(opts, irs.Aligned(0))
	}
	g := irs.NewGraph(fmt.Sprint("graph ", len(r.honest)), period, append(opts, irs.Deadline(deadline))...)
	var tasks []irs.Task
	for range 1 + r.rand.IntN(4) {
		task := r.addTask(g, 20*us+time.Duration(r.rand.Int64N(int64(period/25))), period, deadline)
		for _, parent := range tasks {
			if r.rand.IntN(2) == 0 {
				g.Depend(task, parent)
			}
		}
		tasks = append(tasks, task)
	}
	app, err := r.s.Admit(g)
	if err != nil {
		require.ErrorIs(r, err, irs.ErrRejected)
		return false
	}
	r.honest = append(r.honest, app)
	go app.Run(context.Background()) //nolint:errcheck // one that ends early has too few periods
	if triggered {
		r.trigger(app, period)
	}
	r.m.Settle()
	time.Sleep(time.Duration(r.rand.IntN(2) * r.rand.IntN(int(ms))))
	return true
}

func (r *set) addTask(g *irs.Graph, cost, period, deadline time.Duration) irs.Task {
	if r.sends && r.rand.IntN(3) == 0 {
		buf := irs.NewBuffer(int(2 * cost.Seconds() * bandwidth))
		fill := g.Compute("fill", 10*us, func(*irs.Job) error {
			_, err := buf.Write(buf.AvailableBuffer()[:buf.Size()])
			return err
		})
		send := g.Write("send", io.Discard, buf, irs.OnLink("default"))
		g.Depend(send, fill)
		return send
	}
	opts, own := []irs.TaskOption{irs.YieldsEvery(yieldEvery)}, rand.New(rand.NewPCG(r.rand.Uint64(), 2))
	if r.rand.IntN(12) == 0 {
		opts = append(opts, irs.Jitter(period/5))
	}
	return g.Compute("work", cost, func(j *irs.Job) error {
		work := cost
		if own.IntN(8) == 0 { // ending early lets the children start before their windows
			work /= 10
		}
		for ; work > yieldEvery; work -= yieldEvery {
			r.m.Compute(yieldEvery)
			j.Yield()
		}
		r.m.Compute(work)
		if r.late.Add(j.Skipped()); time.Since(j.Release()) > deadline {
			r.late.Add(1)
		}
		return nil
	}, opts...)
}

// trigger asks for releases as often as they are allowed, after pauses, and at the same instants as
// the other graphs, which is the worst case.
func (r *set) trigger(app *irs.App, period time.Duration) {
	const together = 150 * ms
	for at, end := time.Now(), time.Now().Add(time.Second); at.Before(end); app.TriggerAt(at) {
		at = at.Add(period)
		switch r.rand.IntN(8) {
		case 0:
			at = at.Add(time.Duration(r.rand.Int64N(int64(period))))
		case 1:
			at = at.Truncate(together).Add(together)
		}
	}
}

// run returns how many periods the honest graphs had in the given time, and how many they lost by
// either account.
func (r *set) run(d time.Duration) (periods, lost int64) {
	time.Sleep(d)
	for _, app := range r.honest {
		stats := app.Stats()
		periods, lost = periods+stats.Periods, lost+stats.Missed+stats.Skipped
	}
	return periods, max(lost, r.late.Load())
}

// usual is a machine whose wake-ups cost what they do on a virtual one.
func usual(seed uint64) sim.Config {
	return sim.Config{CPUs: 2 + int(seed%4)/3, Latency: 20 * us, WakeCost: 10 * us}
}

func TestWhatIsAdmittedMissesNothing(t *testing.T) {
	for _, kind := range []string{"idle", "busy", "unprivileged"} {
		for seed := range *seeds {
			t.Run(fmt.Sprint(kind, "/", seed), func(t *testing.T) {
				cfg := usual(seed)
				cfg.Unprivileged = kind == "unprivileged"
				sim.Run(t, cfg, func(t *testing.T, m *sim.Machine) {
					r := newSet(t, m, seed)
					for i := 0; i < 6 && kind == "busy"; i++ {
						m.Process(0, 100*ms, 100*ms)
					}
					assert.Greater(t, r.fill(), 3)
					periods, lost := r.run(600 * ms)
					assert.Greater(t, periods, int64(50))
					assert.Zero(t, lost, "of %d periods", periods)
				})
			})
		}
	}
}

// The graph that overruns has a long period, so that it is seldom found out.
func TestHonestGraphsMissNothingBesideOneThatUses300TimesItsCost(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			sim.Run(t, usual(seed), func(t *testing.T, m *sim.Machine) {
				r, g := newSet(t, m, seed), irs.NewGraph("liar", 20*ms)
				g.Compute("work", 200*us, func(*irs.Job) error { m.Compute(60 * ms); return nil })
				liar, err := r.s.Admit(g)
				require.NoError(t, err)
				go liar.Run(context.Background()) //nolint:errcheck // it runs until the scheduler closes
				time.Sleep(100 * ms)
				if seed%4 == 0 {
					r.fill()
				}
				for range 2 * seed % 12 { // which leaves bandwidth to lend
					r.offer()
				}
				periods, lost := r.run(600 * ms)
				assert.Zero(t, lost, "of %d periods", periods)
				assert.Greater(t, liar.Stats().Periods, int64(3), "it has the time that is left")
			})
		})
	}
}

// The sets would prove nothing if they could not miss.
func TestLateWakeUpsMakeAFullSetMiss(t *testing.T) {
	sim.Run(t, usual(0), func(t *testing.T, m *sim.Machine) {
		r := newSet(t, m, 0)
		r.fill()
		m.SetLatency(3 * ms)
		_, lost := r.run(600 * ms)
		assert.Positive(t, lost)
	})
}
