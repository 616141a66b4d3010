package main

// The rows of the files rows_basic*.go use only what the library has released, so they build
// against a release too.

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/goirs/go-irs/irs"
)

// threeRates fills 75 % of a core, and cannot be scheduled on one without preemption.
var threeRates = []loop{{cost: ms, period: 5 * ms}, {cost: 5 * ms, period: 33 * ms}, {cost: 40 * ms, period: 100 * ms}}

func init() {
	addLoops()
	addNeighbors()
	addUnprivileged()
	addFull()
}

func addLoops() {
	add(row{
		name: "1 kHz loop", about: "Computes for 0.1 ms in every 1 ms.", chart: true, length: time.Second,
		workload: loops(loop{cost: 100 * us, period: ms}), metrics: []metric{lost, lateP99, cpuTime},
	}, idle, busy)
	add(row{
		name: "three rates", about: "1 ms per 5, 5 per 33 and 40 per 100, with no yields.",
		workload: loops(threeRates...), metrics: []metric{lost},
	}, idle, busy)
	add(row{
		name: "100 voice streams", about: "Each computes for 10 µs and sends 172 bytes every 20 ms.", length: time.Second,
		workload: senders{cost: 10 * us, period: 20 * ms, bytes: 172, count: 100}.workload(), metrics: []metric{lateP99, lost, cpuTime},
	}, idle)
}

// addNeighbors adds loops whose own process competes with them.
func addNeighbors() {
	for _, n := range []int{4, 32} {
		add(row{
			name: fmt.Sprint("beside ", n, " goroutines"), about: "The three rates, beside goroutines that only spin.", noRR: true,
			workload: loops(threeRates...).beside(spinning(n)), metrics: []metric{lost},
		}, idle)
	}
	add(row{
		name: "beside background work", about: "The three rates, beside 32 spinning functions of Scheduler.Background, or 32 goroutines.", noRR: true,
		workload: workload{besideBackground, loops(threeRates...).beside(spinning(32)).plain}, metrics: []metric{lost},
	}, busy)

	liar := loop{cost: 200 * us, period: 10 * ms, work: func() { compute(20 * ms) }, group: "liar"}
	add(row{
		name: "beside an overrun", about: "The three rates, beside a loop that uses 100 times its cost and keeps its reservation.",
		workload: loopsUnder(irs.Config{Monitor: irs.Monitor{Policy: irs.Report}}, append(slices.Clone(threeRates), liar)...), metrics: []metric{lost},
	}, busy)

	unknown := loop{period: 10 * ms, work: func() { compute(4 * ms) }, group: "newcomer"}
	add(row{
		name: "undeclared cost", about: "A loop of 4 ms per 10 is measured and promoted, beside 0.5 per 5 and 3 per 33.", extra: true,
		workload: loops(unknown, loop{cost: 500 * us, period: 5 * ms}, loop{cost: 3 * ms, period: 33 * ms}), metrics: []metric{lost.of("newcomer"), lost},
	}, busy)
	add(row{
		name: "beside long calls", about: "1 ms per 10, beside 1.7 s per 3, which outlasts the kernel's real-time limit.", extra: true, length: 6 * time.Second, turns: 1,
		workload: loops(loop{cost: ms, period: 10 * ms}, loop{cost: 1700 * ms, period: 3 * time.Second, group: "long"}), metrics: []metric{lost, lost.of("long")},
	}, busy)
}

func spinning(goroutines int) func(*trial) {
	return func(t *trial) {
		for range goroutines {
			t.spawn(func(ctx context.Context) error { return spinUntil(ctx, func() {}) })
		}
	}
}

func spinUntil(ctx context.Context, yield func()) error {
	for ctx.Err() == nil {
		compute(ms)
		yield()
	}
	return nil
}

func besideBackground(t *trial) {
	s := must(irs.New(irs.Config{}))
	for _, l := range threeRates {
		l.admit(t, s)
	}
	for range 32 {
		t.spawn(func(ctx context.Context) error {
			return s.Background(ctx, 0, func(yield func()) error { return spinUntil(ctx, yield) })
		})
	}
	t.run()
}

func addUnprivileged() {
	yielding := slices.Clone(threeRates)
	for i := range yielding {
		yielding[i].yields = 250 * us
	}
	add(row{
		name: "three rates that yield", about: "The three rates, yielding every 250 µs. Beside busy processes that is more than their fair share.",
		workload: loops(yielding...), metrics: []metric{lost},
	}, idle|unprivileged, busy|unprivileged)
	add(row{
		name: "two light loops", about: "0.3 ms per 5 and 2 per 20: 16 % of a core.", chart: true,
		workload: loops(loop{cost: 300 * us, period: 5 * ms}, loop{cost: 2 * ms, period: 20 * ms}), metrics: []metric{lost, lateP99, cpuTime},
	}, busy|unprivileged)
}

// addFull adds loads that the library admits until it refuses one. Plain Go runs as many.
func addFull() {
	voice, metrics := senders{cost: 10 * us, period: 20 * ms, bytes: 172}, []metric{lost, lateP99, cpuTime, admitted}
	add(row{
		name: "full of voice streams", about: "Each computes for 10 µs and sends 172 bytes every 20 ms, until one is refused.",
		chart: true, workload: voice.workload(), metrics: metrics,
	}, busy)
	for _, s := range []senders{{cost: 20 * us, period: ms}, {cost: 200 * us, period: 5 * ms}, {cost: 5 * ms, period: 100 * ms}} {
		s.bytes = voice.bytes
		add(row{
			name: fmt.Sprintf("full of %v per %v", s.cost, s.period), about: "Streams that compute and send 172 bytes, until one is refused.",
			extra: true, workload: s.workload(), metrics: metrics,
		}, busy)
	}
	const about = "Graphs that take 2 % of each of a link, a core and another link, until one is refused. Judged when the function ends."
	add(row{name: "phased", about: about, length: time.Second, workload: forwarders(), metrics: []metric{lost, admitted}}, busy)
	add(row{name: "unphased", about: about, extra: true, workload: forwarders(irs.Unphased()), metrics: []metric{lost, admitted}}, busy)
}

// forwarders read from memory, compute for 1 ms, and write to nowhere.
func forwarders(opts ...irs.GraphOption) workload {
	const period, cost, size = 50 * ms, ms, 10_000
	input := func(t *trial) []byte { return make([]byte, size*int((t.row.length+10*time.Second)/period)) }
	return workload{
		library: func(t *trial) {
			s, data := must(irs.New(irs.Config{Links: map[string]float64{"in": 10e6, "out": 10e6}})), input(t)
			t.fill(func(int) error {
				var periods *stream
				buf, g := irs.NewBuffer(size), irs.NewGraph("forwarder", period, opts...)
				work := g.Compute("work", cost, func(j *irs.Job) error {
					compute(cost)
					periods.done(j.Release())
					return nil
				})
				g.Depend(work, g.Read("receive", bytes.NewReader(data), buf, irs.OnLink("in"), irs.Fill()))
				g.Depend(g.Write("send", io.Discard, buf, irs.OnLink("out")), work)
				app, err := s.Admit(g)
				if err != nil {
					return err
				}
				periods = t.stream(period)
				t.spawn(app.Run)
				return nil
			})
			t.run()
		},
		plain: func(t *trial) {
			data := input(t)
			for i := range t.size {
				src, buf, periods := bytes.NewReader(data), make([]byte, size), t.stream(period)
				t.tick(period, spread(period, i, t.size), func(release time.Time) {
					must(io.ReadFull(src, buf))
					compute(cost)
					periods.done(release)
				})
			}
			t.run()
		},
	}
}
