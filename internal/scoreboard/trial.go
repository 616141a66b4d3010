package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/irs"
)

// A trial is one contender's turn at a row. The workload sets it up and calls run. It has a
// process to itself, so it need release nothing.
type trial struct {
	*tally // of the streams that are in no group

	row  row
	dir  string // empty, and removed afterwards
	size int    // how many the library's fill admitted

	groups  map[string]*tally
	tasks   []func(context.Context) error
	before  uint64 // the memory in use before setting up
	figures map[string]float64
}

func newTrial(r row, dir string, size int) *trial {
	t := &trial{tally: &tally{window: new(window)}, row: r, dir: dir, size: size, figures: map[string]float64{}}
	t.groups = map[string]*tally{"": t.tally}
	t.before = memoryInUse()
	return t
}

// check ends the trial if err is not nil. The board shows the error in place of the figures.
func check(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// must is [check] for a call that also returns a value.
func must[T any](v T, err error) T {
	check(err)
	return v
}

// report gives the value of a metric.
func (t *trial) report(m metric, value float64) { t.figures[m.Name] = value }

// group returns the tally of streams that are judged apart. See [metric.of].
func (t *trial) group(name string) *tally {
	if t.groups[name] == nil {
		t.groups[name] = &tally{window: t.window}
	}
	return t.groups[name]
}

// spawn has run call task on a goroutine. An error before ctx ends fails the trial.
func (t *trial) spawn(task func(ctx context.Context) error) { t.tasks = append(t.tasks, task) }

// admit has run run g. A refusal fails the trial.
func (t *trial) admit(s *irs.Scheduler, g *irs.Graph) *irs.App {
	app := must(s.Admit(g))
	t.spawn(app.Run)
	return app
}

// fill calls admit until it is refused, and reports the count as admitted. Plain Go's trials find
// that count in size. Admit makes its stream only once it has succeeded.
func (t *trial) fill(admit func(i int) error) {
	for t.size = 0; ; t.size++ {
		err := admit(t.size)
		if t.size > 0 && errors.Is(err, irs.ErrRejected) {
			break
		}
		check(err)
	}
	t.report(admitted, float64(t.size))
}

// tick has run call work from a time.Ticker that starts after phase. Work is given the latest
// release, which is the kindest reading of a late tick.
func (t *trial) tick(period, phase time.Duration, work func(release time.Time)) {
	t.spawn(func(ctx context.Context) error {
		time.Sleep(phase)
		start, ticker := time.Now(), time.NewTicker(period)
		defer ticker.Stop()
		for done := ctx.Done(); ; {
			<-ticker.C // a select that includes done would have all tickers share its lock
			select {
			case <-done:
				return nil
			default:
				work(start.Add(time.Since(start).Truncate(period)))
			}
		}
	})
}

// spread is the phase of the i-th of n streams that began independently.
func spread(period time.Duration, i, n int) time.Duration {
	return period * time.Duration(i) / time.Duration(n)
}

// run starts what was spawned, waits out the warm-up and the window, stops it, and reports.
func (t *trial) run() {
	runtime.GC() // so that the garbage of setting up is not collected during the run
	start := time.Now().Add(t.row.warmUp)
	*t.window = window{start, start.Add(t.row.length)}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	for _, task := range t.tasks {
		running.Go(func() {
			err := task(ctx)
			if ctx.Err() == nil {
				check(err)
			}
		})
	}

	time.Sleep(time.Until(t.window.start))
	cpu, began := load.ProcessCPU(), time.Now()
	time.Sleep(time.Until(t.window.end))
	cores := float64(load.ProcessCPU()-cpu) / float64(time.Since(began))
	streams, longest := t.census()
	time.Sleep(time.Until(t.window.end.Add(longest + 10*ms))) // for the last periods to end
	if slices.Contains(t.row.metrics, memory) {
		t.report(memory, float64(memoryInUse()-t.before)/1024/float64(max(streams, 1)))
	}
	stopped := time.Now()
	cancel()
	running.Wait()
	t.judge(stopped, cores)
}

// census returns the number of streams and their longest period.
func (t *trial) census() (streams int, longest time.Duration) {
	for _, g := range t.groups {
		g.mu.Lock()
		streams += len(g.streams)
		for _, s := range g.streams {
			longest = max(longest, s.period)
		}
		g.mu.Unlock()
	}
	return streams, longest
}

// judge reports the tallies, given how many cores' worth of CPU time the process used.
func (t *trial) judge(stopped time.Time, cores float64) {
	var ran int64
	for name, g := range t.groups {
		g.settle(stopped)
		ran += g.ran.Load()
		if g.due.Load() > 0 {
			t.report(lost.of(name), g.percentLost())
			t.report(lateP50.of(name), float64(g.lateness.quantile(0.5))/float64(ms))
			t.report(lateP99.of(name), float64(g.lateness.quantile(0.99))/float64(ms))
		}
	}
	if ran > 0 {
		t.report(cpuTime, cores*float64(t.row.length/us)/float64(ran))
	}
}

func memoryInUse() uint64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return m.HeapAlloc + m.StackInuse
}
