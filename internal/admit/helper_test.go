package admit_test

import (
	"context"
	"math"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/platform/sim"
	"github.com/goirs/go-irs/irs"
	"github.com/goirs/go-irs/sched"
)

const (
	ms = time.Millisecond
	us = time.Microsecond

	round = 251 * ms // in which the monitor looks once
)

// A world is a scheduler on a simulated machine, and what it has decided.
type world struct {
	*irs.Scheduler
	*testing.T
	machine *sim.Machine

	mu        sync.Mutex
	decisions []string
}

// simulate runs test with the given number of cores, beside one CPU for the rest of the process.
func simulate(t *testing.T, cores int, cfg irs.Config, test func(*world)) {
	sim.Run(t, sim.Config{CPUs: cores + 1}, func(t *testing.T, m *sim.Machine) {
		w := &world{T: t, machine: m}
		cfg.OnEvent = w.note
		var err error
		w.Scheduler, err = irs.New(cfg)
		require.NoError(t, err)
		t.Cleanup(func() { _ = w.Close() })
		test(w)
	})
}

func (w *world) note(e irs.Event) {
	switch e.Kind {
	case irs.EventPromoted, irs.EventMisbehaved, irs.EventDemoted, irs.EventRejected, irs.EventEvicted:
		w.mu.Lock()
		defer w.mu.Unlock()
		w.decisions = append(w.decisions, string(e.Kind)+" "+e.Graph)
	default:
	}
}

// decided returns the decisions since it was last called.
func (w *world) decided() string {
	time.Sleep(time.Nanosecond) // for the events to be delivered
	w.mu.Lock()
	defer w.mu.Unlock()
	all := strings.Join(w.decisions, ", ")
	w.decisions = nil
	return all
}

func (w *world) expect(decisions string) {
	w.Helper()
	assert.Equal(w, decisions, w.decided())
}

// graph returns one function that takes what use says.
func (w *world) graph(name string, period, cost time.Duration, use func() time.Duration, task irs.TaskOption, opts ...irs.GraphOption) *irs.Graph {
	g := irs.NewGraph(name, period, opts...)
	g.Compute("work", cost, func(*irs.Job) error { w.machine.Compute(use()); return nil }, task)
	return g
}

// honest returns a function that takes its cost.
func (w *world) honest(name string, period, cost time.Duration, opts ...irs.GraphOption) *irs.Graph {
	return w.graph(name, period, cost, always(cost), rigid, opts...)
}

var rigid irs.TaskOption

func always(d time.Duration) func() time.Duration { return func() time.Duration { return d } }

// A need is a function's CPU time, which the test changes.
type need struct{ atomic.Int64 }

func (n *need) set(d time.Duration) { n.Store(int64(d)) }
func (n *need) get() time.Duration  { return time.Duration(n.Load()) }

func (w *world) admit(g *irs.Graph) *irs.App {
	w.Helper()
	app, err := w.Admit(g)
	require.NoError(w, err)
	return app
}

// run admits g, and runs it until it ends or is closed.
func (w *world) run(g *irs.Graph) *irs.App {
	w.Helper()
	return w.start(w.admit(g))
}

func (w *world) start(app *irs.App) *irs.App {
	go app.Run(context.Background()) //nolint:errcheck // its state shows an early end
	return app
}

func cost(app *irs.App) time.Duration { return app.Stats().Tasks[0].Cost }

func state(app *irs.App) irs.State { return app.Stats().State }

func lost(app *irs.App) int64 {
	s := app.Stats()
	return s.Missed + s.Skipped
}

// A device is a resource whose capacity the test sets.
type device struct{ capacity atomic.Uint64 }

func (w *world) device() *device {
	d := new(device)
	d.set(1)
	require.NoError(w, w.Register(d))
	return d
}

func (d *device) set(capacity float64)    { d.capacity.Store(math.Float64bits(capacity)) }
func (*device) Name() string              { return "device" }
func (d *device) Capacity() float64       { return math.Float64frombits(d.capacity.Load()) }
func (*device) LeastDelay() time.Duration { return 0 }

// user returns a graph that takes a percentage of the device.
func (d *device) user(name string, percent float64, opts ...irs.GraphOption) *irs.Graph {
	g := irs.NewGraph(name, 100*ms, opts...)
	g.Use("request", request{d, time.Duration(percent * float64(ms))})
	return g
}

// A request ends at once.
type request struct {
	on   *device
	cost time.Duration
}

func (r request) Resource() sched.Resource { return r.on }
func (r request) Cost() time.Duration      { return r.cost }
func (request) Start(q sched.Request)      { q.Done() }
func (r request) Finish() sched.Result     { return sched.Result{Used: r.cost} }
func (request) Cancel()                    {}
