// Paper reproduces the evaluation in Gopalan and Chiueh, "Multi-Resource
// Allocation and Scheduling for Periodic Soft Real-Time Applications".
//
// Usage:
//
//	go run ./examples/paper [-svg FOLDER] [-figure7]
//
// It prints Table 3 and Figures 5 and 6, computed by package lsa from seeded
// workloads, beside what the paper reports. With -figure7 it also runs real
// streams beside busy processes, for about 45 seconds, and counts their misses.
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/goirs/go-irs/internal/testutil/load"
)

// An experiment holds the settings, and where the results go.
type experiment struct {
	out    io.Writer
	folder string  // for plots; "" for none
	disk   float64 // bytes per second
	seed   uint64
	trials int

	live   bool
	length time.Duration // of one run of Figure 7
	hogs   int
	files  string // where Figure 7 keeps its files
}

func main() {
	load.HogIfAsked()
	e := experiment{out: os.Stdout}
	flag.StringVar(&e.folder, "svg", "", "write the figures as SVG plots into this `folder`")
	flag.Float64Var(&e.disk, "disk", 3.7e6, "the simulated disk's `bytes` per second")
	flag.Uint64Var(&e.seed, "seed", 1, "the seed of the workloads")
	flag.IntVar(&e.trials, "trials", 101, "how many random workloads each figure is drawn from")
	flag.BoolVar(&e.live, "figure7", false, "also run Figure 7 on this machine's CPU and disk")
	flag.DurationVar(&e.length, "length", 3*time.Second, "how long each of Figure 7's 15 runs lasts")
	flag.IntVar(&e.hogs, "hogs", 3*runtime.NumCPU(), "how many busy processes compete in Figure 7")
	flag.StringVar(&e.files, "files", "", "a `folder` on the disk that Figure 7 should use (default: the temporary folder)")
	flag.Parse()
	if flag.NArg() > 0 {
		fmt.Fprintf(os.Stderr, "paper: unexpected argument %q: name a folder for plots with -svg\n", flag.Arg(0))
		os.Exit(2)
	}
	if err := e.run(); err != nil {
		fmt.Fprintln(os.Stderr, "paper:", err)
		os.Exit(1)
	}
}

func (e *experiment) run() error {
	if err := e.prepare(); err != nil {
		return err
	}
	steps := []func() error{e.assumptions, e.table3, e.figure5, e.figure6, e.ceilings}
	if e.live {
		steps = append(steps, e.figure7)
	}
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (e *experiment) prepare() error {
	switch {
	case !(e.disk >= 1 && e.disk <= 1e9):
		return errors.New("-disk must be from 1 to 1e9 bytes per second")
	case e.trials < 1 || e.trials > 10_000:
		return errors.New("-trials must be from 1 to 10000")
	case e.live && (e.length < period || e.length > time.Minute):
		return fmt.Errorf("-length must be from %v to 1m", period)
	case e.live && (e.hogs < 0 || e.hogs > 4096):
		return errors.New("-hogs must be from 0 to 4096")
	case e.folder != "":
		return os.MkdirAll(e.folder, 0o755)
	}
	return nil
}

func (e *experiment) heading(title string) {
	fmt.Fprintf(e.out, "\n%s\n%s\n", title, strings.Repeat("=", len(title)))
}

// table prints rows whose cells are separated by tabs, between blank lines.
func (e *experiment) table(rows []string) error {
	w := tabwriter.NewWriter(e.out, 0, 0, 3, ' ', 0)
	fmt.Fprintf(w, "\n%s\n\n", strings.Join(rows, "\n"))
	return w.Flush()
}

// save writes a plot, if plots were asked for.
func (e *experiment) save(name string, p plot) error {
	if e.folder == "" {
		return nil
	}
	path := filepath.Join(e.folder, name)
	if err := os.WriteFile(path, []byte(p.svg()), 0o644); err != nil {
		return err
	}
	_, err := fmt.Fprintln(e.out, "Plot:", path)
	return err
}
