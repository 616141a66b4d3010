// Mpegserver streams a folder of MPEG files over HTTP, and refuses a viewer rather
// than let any stutter.
//
//	mpegserver [flags] [FOLDER]
//	ffplay 'http://127.0.0.1:8080/video/clip.m1v?filter=mono'
//
// Without a folder it serves a built-in clip. The scheduler's live page is at
// /debug/irs/. See README.md in this folder.
//
// This file has all the scheduling: each viewer is a graph, its cost is measured by
// probation, and a graph that does not fit becomes a 503. The others are HTTP.
package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"time"

	"github.com/goirs/go-irs/disk"
	"github.com/goirs/go-irs/irs"
)

// period is how often each viewer is sent the next piece of its video.
const period = 50 * time.Millisecond

// diskProfile is how fast the disks are. While it is zero, each is probed.
var diskProfile disk.Profile

func main() {
	if err := run(os.Args[1:], os.Stderr); err != nil {
		fmt.Fprintln(os.Stderr, "mpegserver:", err)
		os.Exit(1)
	}
}

func schedulerConfig(cpus []int, bytesPerSecond float64, log *slog.Logger) irs.Config {
	return irs.Config{
		CPUs:   cpus,
		Links:  map[string]float64{"default": bytesPerSecond},
		Disk:   disk.Config{Profile: diskProfile},
		Logger: log,

		// A measurement is kept for every later viewer, so it passes over the worst
		// two periods, which may be the machine's fault. The margin is for scenes
		// that are harder than the ones it saw.
		Probation: irs.Probation{Periods: 20, Quantile: 0.9, Margin: 0.5},

		// Any other policy can demote a graph for being late, and a viewer whose network
		// hiccups would look like one that deserves it. Leniency costs the others
		// nothing: a filter that overruns goes on only in time that they leave idle.
		Monitor: irs.Monitor{Policy: irs.Report},
	}
}

// graph describes one period of a stream: read a piece, filter it, send it. The size
// of the first buffer tells admission what to reserve on the disk. A filter's output
// comes in bursts, so on the link it reserves the average, and a burst takes several
// periods to leave.
func (s *stream) graph(name string, cost time.Duration) *irs.Graph {
	// A video must keep its average rate, so up to a second of lost time is made up.
	g := irs.NewGraph(name, period, irs.CatchUp(int(time.Second/period)))
	read := g.Read("read", s.src, s.in, irs.Fill(), irs.Drain())
	filter := g.Compute("filter", cost, func(*irs.Job) error { return s.process(s.in.Bytes(), s.in.EOF()) })
	g.Depend(filter, read)
	if s.dst != nil { // a trial sends nothing
		g.Depend(g.Write("send", s.dst, s.out, irs.Average(s.rate)), filter)
	}
	return g
}

// measureCost returns the CPU time that the filter of a trial stream needs per period.
//
// A cost of 0 asks for probation: the graph runs in idle time, where it can harm
// nobody, until it is promoted at its measured cost or is rejected. Doing that to a
// real viewer could end its video after a second, when it is too late for a 503.
func measureCost(ctx context.Context, sched *irs.Scheduler, name string, trial *stream) (time.Duration, error) {
	app, err := sched.Admit(trial.graph("measuring "+name, 0))
	if err != nil {
		return 0, err
	}
	defer app.Close()
	for app.Stats().State != irs.StateReserved {
		if err := app.Exec(ctx); err != nil {
			return 0, err
		}
	}
	return app.Stats().Tasks[1].Cost, nil
}

// A player sends one stream, and holds what that needs until it is closed.
type player interface {
	Run(context.Context) error
	Stats() irs.Stats
	io.Closer
}

// An admitFunc decides whether a viewer is served. The benchmark has one that knows
// nothing of deadlines.
type admitFunc func(name string, s *stream, cost time.Duration) (player, error)

// admitTo reserves disk, CPU and link for each viewer. If they cannot all be had, the
// error is irs.ErrRejected and nothing has changed.
func admitTo(sched *irs.Scheduler) admitFunc {
	return func(name string, s *stream, cost time.Duration) (player, error) {
		return sched.Admit(s.graph(name, cost))
	}
}
