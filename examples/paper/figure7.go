package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/irs"
)

// Figure 7 runs up to five SMT applications.
const (
	streams   = 5
	readSize  = 9375
	smoothing = 5 * time.Millisecond
)

// A contender runs one stream for each file, to the file's end, and returns how
// many periods they missed in all.
type contender struct {
	name, color string
	run         func(context.Context, []*os.File) (missed int64, err error)
}

func (e *experiment) figure7() error {
	ctx, cancel := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM) // the busy processes must end too
	defer cancel()
	folder, err := os.MkdirTemp(e.files, "irs-paper")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	files, err := e.createFiles(folder)
	for _, f := range files {
		defer f.Close()
	}
	if err != nil {
		return err
	}
	if err := e.introduceFigure7(); err != nil {
		return err
	}

	contenders := []contender{
		{"IRS", green, scheduled(irs.Config{})},
		{"Period deadlines", blue, scheduled(irs.Config{PeriodDeadlines: true})},
		{"Plain goroutines", orange, e.plain},
	}
	p := plot{title: "Figure 7: missed deadlines beside busy processes", x: "Applications", y: fmt.Sprintf("Missed periods per application, of %d", e.length/period)}
	rows := []string{"Applications"}
	for i, c := range contenders {
		p.series = append(p.series, series{name: c.name, color: c.color, dashed: i == 0})
		rows[0] += "\t" + c.name
	}
	for n := 1; n <= streams; n++ {
		row := fmt.Sprint(n)
		for i, c := range contenders {
			missed, err := e.underLoad(ctx, c, files[:n], folder)
			if err != nil {
				return fmt.Errorf("%s, with %d applications: %w", c.name, n, err)
			}
			each := float64(missed) / float64(n)
			p.series[i].points = append(p.series[i].points, point{float64(n), each})
			row += fmt.Sprintf("\t%.1f", each)
		}
		rows = append(rows, row)
	}
	if err := e.table(rows); err != nil {
		return err
	}
	fmt.Fprint(e.out, `Paper: IRS misses few, mostly in probation; with period deadlines the misses grow steadily.
Note:  five streams leave half a core idle, and a modern disk nearly all of its time. With that
       much room a task's own deadline matters little, so expect the first two columns to agree.
`)
	return e.save("figure7.svg", p)
}

func (e *experiment) introduceFigure7() error {
	s, err := irs.New(irs.Config{})
	if err != nil {
		return err
	}
	e.heading(fmt.Sprintf("Figure 7: periods missed or skipped per application, of %d", e.length/period))
	fmt.Fprintf(e.out, `- Each application reads %d bytes of its own file and computes for %v, every %v.
- The cost is declared, so there is no probation.
- %d busy processes and a writer that syncs stand in for the paper's loop and compilation.
- "Period deadlines" is the paper's non-IRS case: the same schedulers, with every task due at
  the period's end. Plain goroutines use tickers, and have the advantage of the page cache.
- Guarantee: %v
- This takes about %v.
`, readSize, smoothing, period, e.hogs, s.Guarantee(), 3*streams*e.length)
	return s.Close()
}

// createFiles gives each stream a file that lasts for one run.
func (e *experiment) createFiles(folder string) (files []*os.File, err error) {
	for i := range streams {
		f, err := os.Create(filepath.Join(folder, fmt.Sprint("stream", i)))
		if err != nil {
			return files, err
		}
		files = append(files, f)
		_, err = io.CopyN(f, rand.Reader, int64(e.length/period)*readSize)
		if err := errors.Join(err, f.Sync()); err != nil {
			return files, err
		}
	}
	return files, nil
}

// underLoad runs a contender beside the competition for CPU and disk.
func (e *experiment) underLoad(ctx context.Context, c contender, files []*os.File, folder string) (int64, error) {
	for _, f := range files {
		if _, err := f.Seek(0, io.SeekStart); err != nil {
			return 0, err
		}
	}
	limit := 10*e.length + time.Minute
	stopHogs, err := load.Hogs(e.hogs, limit)
	if err != nil {
		return 0, err
	}
	defer stopHogs()
	ctx, cancel := context.WithTimeout(ctx, limit)
	written := make(chan error)
	go func() { written <- keepWriting(ctx, filepath.Join(folder, "output")) }()
	missed, err := c.run(ctx, files)
	cancel()
	return missed, errors.Join(err, <-written)
}

// keepWriting writes and syncs a quarter of a megabyte every 20 ms.
func keepWriting(ctx context.Context, path string) error {
	f, err := os.Create(path)
	if err != nil {
		return err
	}
	defer f.Close()
	block, tick := make([]byte, 256<<10), time.Tick(20*time.Millisecond)
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-tick:
			_, err := f.WriteAt(block, 0)
			if err := errors.Join(err, f.Sync()); err != nil {
				return err
			}
		}
	}
}

// scheduled runs the streams on the library.
func scheduled(config irs.Config) func(context.Context, []*os.File) (int64, error) {
	return func(ctx context.Context, files []*os.File) (int64, error) {
		s, err := irs.New(config)
		if err != nil {
			return 0, err
		}
		defer s.Close()
		apps := make([]*irs.App, len(files))
		for i, f := range files {
			g := irs.NewGraph(filepath.Base(f.Name()), period)
			read := g.Read("read", f, irs.NewBuffer(readSize))
			g.Depend(g.Compute("smooth", smoothing*11/10, func(*irs.Job) error {
				load.Burn(smoothing)
				return nil
			}), read)
			if apps[i], err = s.Admit(g); err != nil {
				return 0, err
			}
		}
		return together(len(apps), func(i int) (int64, error) {
			err := apps[i].Run(ctx)
			stats := apps[i].Stats()
			return stats.Missed + stats.Skipped, err
		})
	}
}

// plain runs the streams as a program without the library would.
func (e *experiment) plain(ctx context.Context, files []*os.File) (int64, error) {
	return together(len(files), func(i int) (int64, error) {
		var failure error
		buffer := make([]byte, readSize)
		tally := load.Ticker(period, e.length, func() {
			if _, err := files[i].Read(buffer); err != nil && err != io.EOF {
				failure = err
			}
			load.Burn(smoothing)
		})
		return tally.Missed, errors.Join(failure, ctx.Err())
	})
}

// together runs n streams at once, and adds up their misses.
func together(n int, stream func(i int) (missed int64, err error)) (total int64, err error) {
	missed, errs := make([]int64, n), make([]error, n)
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() { missed[i], errs[i] = stream(i) })
	}
	wg.Wait()
	for _, m := range missed {
		total += m
	}
	return total, errors.Join(errs...)
}
