package main

import (
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"text/tabwriter"
	"time"

	"github.com/goirs/go-irs/examples/internal/mpeg"
	"github.com/goirs/go-irs/irs"
)

// showProgress prints a line every second, from an ordinary goroutine, until it
// is stopped. On a terminal each line replaces the last.
func showProgress(log io.Writer, app *irs.App, done *atomic.Int64, total int64) (stop func()) {
	before, after := "", "\n"
	if isTerminal(log) {
		before, after = "\r", "  "
	}
	show := func() {
		amount, stats := fmt.Sprintf("%d bytes", done.Load()), app.Stats()
		if total > 0 {
			amount = fmt.Sprintf("%3d %%", done.Load()*100/total)
		}
		fmt.Fprintf(log, "%sprogress   %s, %d periods, %d missed, %-9s%s", before, amount, stats.Periods, stats.Missed, stats.State, after)
	}

	stopped, ticker := make(chan struct{}), time.NewTicker(time.Second)
	var printing sync.WaitGroup
	printing.Go(func() {
		for {
			select {
			case <-ticker.C:
				show()
			case <-stopped:
				return
			}
		}
	})
	return func() {
		close(stopped)
		printing.Wait()
		show()
		if before != "" {
			fmt.Fprintln(log)
		}
	}
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	if !ok {
		return false
	}
	stat, err := file.Stat()
	return err == nil && stat.Mode()&fs.ModeCharDevice != 0
}

// report prints what was reserved, what was promised, and what came of it.
func report(log io.Writer, stats irs.Stats, guarantee irs.Guarantee) {
	table := tabwriter.NewWriter(log, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "\ntask\tresource\tbudget\tdeadline\treserved\tused p50\tused max\tlate")
	for _, t := range stats.Tasks {
		cost := ms(t.Cost)
		if t.Cost == 0 {
			cost = "in probation"
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\t%s\t%d\n",
			t.Name, t.Resource, ms(t.End-t.Start), ms(t.End), cost, ms(t.Used.P50), ms(t.Used.Max), t.Missed)
	}
	table.Flush()
	for _, t := range stats.Tasks {
		if t.Cost > 0 && t.Used.P50 > t.Cost {
			fmt.Fprintf(log, "\nnote       %s\n", explainExcess(t))
		}
	}

	fmt.Fprintf(log, "\nguarantee  %v\n", guarantee)
	fmt.Fprintf(log, "deadlines  %d periods, %d missed, %d skipped; response p50 %s, p99 %s, max %s\n",
		stats.Periods, stats.Missed, stats.Skipped, ms(stats.Response.P50), ms(stats.Response.P99), ms(stats.Response.Max))
	if stats.Missed > 0 {
		fmt.Fprintf(log, "last miss  %v\n", stats.LastMiss)
	}
}

// explainExcess says why a task typically took longer than was reserved for it.
func explainExcess(t irs.TaskStats) string {
	if strings.HasPrefix(t.Resource, "cpu") {
		return t.Name + " used more than it reserved: its input was harder than what probation saw"
	}
	return t.Name + " used more than it reserved. A reservation is the time that a request takes on a busy\n" +
		"           device. An idle one is slower to start, and the task's budget allows for that."
}

func ms(d time.Duration) string { return fmt.Sprintf("%.3f ms", d.Seconds()*1000) }

func reportStream(log io.Writer, s mpeg.Stats) {
	fmt.Fprintf(log, "bytes      %d in, %d out\n", s.BytesIn, s.BytesOut)
	if s.PicturesIn > 0 {
		fmt.Fprintf(log, "pictures   %d in, %d out\n", s.PicturesIn, s.PicturesOut)
	}
	if s.Damaged > 0 {
		fmt.Fprintf(log, "damaged    %d (stretches of input that were passed over or cut off)\n", s.Damaged)
	}
}
