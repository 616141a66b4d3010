// Compare runs the same three loops on time.Ticker and on irs.Every, first on the machine as it is
// and then beside busy processes. It prints how many periods each lost, and how late they began.
//
//	compare [-length 4s] [-hogs N]
//
// The two ways to write a loop are in loops.go.
package main

import (
	"flag"
	"fmt"
	"io"
	"os"
	"runtime"
	"sync"
	"time"

	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/irs"
)

const maxHogs = 1024

type options struct {
	length time.Duration
	hogs   int
}

func main() {
	load.HogIfAsked()
	var o options
	flag.DurationVar(&o.length, "length", 4*time.Second, "how long each of the four runs lasts")
	flag.IntVar(&o.hogs, "hogs", min(3*runtime.NumCPU(), maxHogs), "how many busy processes compete")
	flag.Parse()
	err := o.check(flag.Args())
	if err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(2)
	}
	err = o.run(os.Stdout)
	if err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}

func (o options) check(args []string) error {
	switch {
	case len(args) > 0:
		return fmt.Errorf("unexpected argument %q: see -help", args[0])
	case o.length < 100*ms || o.length > time.Hour:
		return fmt.Errorf("-length is %v: give from 100ms to 1h", o.length)
	case o.hogs < 1 || o.hogs > maxHogs:
		return fmt.Errorf("-hogs is %d: give from 1 to %d", o.hogs, maxHogs)
	}
	return nil
}

func (o options) run(w io.Writer) error {
	s, err := irs.Default()
	if err != nil {
		return err
	}
	fmt.Fprintf(w, "Three loops, in four runs of %v. A period is lost if it never runs, or ends after the next is due.\n", o.length)
	err = o.compare(w, "Idle")
	if err != nil {
		return err
	}
	stop, err := load.Hogs(o.hogs, 2*o.length+time.Minute)
	if err != nil {
		return err
	}
	defer stop()
	err = o.compare(w, fmt.Sprintf("Beside %d busy processes", o.hogs))
	if err != nil {
		return err
	}
	_, err = fmt.Fprint(w, "\n", explain(s.Guarantee(), runtime.GOOS))
	return err
}

func (o options) compare(w io.Writer, title string) error {
	t := trial{o.length, load.Burn}
	fmt.Fprintf(w, "\n%s: tickers ", title)
	tickers, err := withDots(w, t, onTicker)
	if err != nil {
		return err
	}
	fmt.Fprint(w, " Every ")
	every, err := withDots(w, t, onEvery)
	if err != nil {
		return err
	}
	fmt.Fprintln(w)
	report(w, tickers, every)
	return nil
}

// withDots runs a trial, and prints a dot for each tenth of it.
func withDots(w io.Writer, t trial, on runner) ([]record, error) {
	const dots = 10
	var printing sync.WaitGroup
	defer printing.Wait()
	printing.Go(func() {
		for range dots {
			time.Sleep(t.length / dots)
			fmt.Fprint(w, ".")
		}
	})
	return t.run(on)
}

// explain says what privilege did for the runs, or would do.
func explain(g irs.Guarantee, system string) string {
	const without = "Every ran without real-time priority, so other processes could delay it as they do a ticker.\n"
	switch {
	case g.Preemptive:
		return fmt.Sprintf("Every ran with %v.\n", g)
	case system != "linux":
		return without + "That priority needs Linux.\n"
	}
	return without + "The reason: " + g.Reason + "\nTo see the difference: go run -exec sudo ./examples/compare\n"
}
