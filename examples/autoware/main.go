// Autoware runs the reference graph of Autoware, a self-driving stack, beside busy
// processes: first on the library, then on goroutines with channels.
//
//	autoware [-length 10s] [-unit 3ms] [-offset 70ms] [-hogs 6] [-procs 1]
//
// It prints how late lidar samples reach the collision estimator, how many never do,
// and how steady the planner's period is. The manual is README.md, in this folder.
//
// The graph is in graph.go, and all the scheduling in library.go.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"runtime"
	"text/tabwriter"
	"time"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/irs"
)

type options struct {
	length, unit, offset time.Duration
	hogs, procs          int
}

func main() {
	load.HogIfAsked()
	var o options
	flag.DurationVar(&o.length, "length", 10*time.Second, "how long each of the two runs lasts")
	flag.DurationVar(&o.unit, "unit", 3*ms, "the CPU time that a node uses in each run")
	flag.DurationVar(&o.offset, "offset", 70*ms, "how long after the lidars' timers the planner's fires")
	flag.IntVar(&o.hogs, "hogs", 6, "how many busy processes compete")
	flag.IntVar(&o.procs, "procs", 1, "how many cores the goroutines may use at once; the library uses one")
	flag.Parse()
	if err := o.check(flag.Args()); err != nil {
		fmt.Fprintln(os.Stderr, "autoware:", err)
		os.Exit(2)
	}
	if err := run(os.Stdout, o); err != nil {
		fmt.Fprintln(os.Stderr, "autoware:", err)
		if errors.Is(err, irs.ErrRejected) {
			fmt.Fprintln(os.Stderr, "Try a smaller -unit.")
		}
		os.Exit(1)
	}
}

func (o options) check(args []string) error {
	switch {
	case len(args) > 0:
		return fmt.Errorf("unexpected argument %q: see -help", args[0])
	case o.length < 2*lidarPeriod || o.length > time.Hour:
		return fmt.Errorf("-length is %v: give from %v to 1h", o.length, 2*lidarPeriod)
	case o.unit < 10*time.Microsecond || o.unit > 10*ms:
		return fmt.Errorf("-unit is %v: give from 10µs to 10ms", o.unit)
	case o.offset < 0 || o.offset >= plannerPeriod:
		return fmt.Errorf("-offset is %v: give from 0 to just under %v", o.offset, plannerPeriod)
	case o.hogs < 0 || o.hogs > 256:
		return fmt.Errorf("-hogs is %d: give from 0 to 256", o.hogs)
	case o.procs < 1 || o.procs > 256:
		return fmt.Errorf("-procs is %d: give from 1 to 256", o.procs)
	}
	return nil
}

func run(w io.Writer, o options) error {
	stop, err := load.Hogs(o.hogs, 2*o.length+time.Minute)
	if err != nil {
		return err
	}
	defer stop()
	stolen := load.Stolen()
	library := trial{length: o.length.Truncate(lidarPeriod), unit: o.unit, offset: o.offset, work: load.BurnWith}
	goroutines := library
	fmt.Fprintf(w, "Running for %v on each, with units of %v, beside %d busy processes.\n", library.length, o.unit, o.hogs)

	var config irs.Config
	if cpus := platform.ReadLimits().CPUs; len(cpus) > 0 {
		config.CPUs = cpus[len(cpus)-1:]
	}
	if err := onLibrary(&library, config); err != nil {
		return err
	}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(o.procs))
	onGoroutines(&goroutines)

	if err := report(w, &library, &goroutines); err != nil {
		return err
	}
	_, err = fmt.Fprintf(w, "The hypervisor took %.1f %% of the time.\n", stolen())
	return err
}

func report(w io.Writer, library, goroutines *trial) error {
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	row := func(name string, cell func(*trial) string) {
		fmt.Fprintf(table, "%s\t%s\t%s\n", name, cell(library), cell(goroutines))
	}
	spread := func(name string, values func(*trial) []time.Duration) {
		for _, q := range []struct {
			name  string
			share float64
		}{{"median", 0.5}, {"p99", 0.99}, {"worst", 1}} {
			row(name+", "+q.name, func(t *trial) string {
				if len(values(t)) == 0 {
					return "none seen"
				}
				return fmt.Sprintf("%.3f ms", 1000*quantile(values(t), q.share).Seconds())
			})
		}
	}
	fmt.Fprintln(table, "\n\tlibrary\tgoroutines")
	row("lidar samples dropped", func(t *trial) string { return fmt.Sprintf("%d of %d", t.dropped(), t.samples()) })
	spread("lidar latency", func(t *trial) []time.Duration { return t.latencies })
	spread("planner's deviation", (*trial).deviations)
	fmt.Fprintf(table, "\nOn one core the latency is at least %v.\n", pathUnits*library.unit)
	fmt.Fprintf(table, "By the library's statistics, no sample was older than %v when the estimator was done.\n", library.age.Max.Round(time.Microsecond))
	fmt.Fprintf(table, "The library's guarantee: %s.\n", library.guarantee)
	return table.Flush()
}
