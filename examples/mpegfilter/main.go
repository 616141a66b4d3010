// Mpegfilter plays an MPEG file through a filter in real time, with a deadline
// on every step from the disk to the network.
//
//	mpegfilter [-filter NAME] [-mux] [-rate BITS] [-o FILE | -o - | -o tcp://HOST:PORT] [INPUT]
//
// With no input it plays a built-in clip to a receiver of its own. The manual
// is README.md, in this folder.
//
// All the scheduling is in this file. The others open files and print.
package main

import (
	"context"
	"io"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/goirs/go-irs/examples/internal/mpeg"
	"github.com/goirs/go-irs/irs"
)

const (
	period    = 50 * time.Millisecond
	perSecond = int(time.Second / period)
)

// A second of probation is enough: the filter's cost follows the size of its
// input, and that is the same in every period. Drop's cost comes in bursts, but
// the first picture is one of them, and of so few periods the dearest counts.
var config = irs.Config{Probation: irs.Probation{Periods: perSecond}}

func main() {
	signal.Ignore(syscall.SIGPIPE) // losing the report is no reason to lose the video
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	os.Exit(run(ctx, os.Args[1:], console{os.Stdin, os.Stdout, os.Stderr}))
}

// play moves src through filter to dst, size bytes in every period.
func play(ctx context.Context, src *source, filter *mpeg.Filter, dst *sink, size int, log io.Writer) error {
	s, err := irs.New(config)
	if err != nil {
		return err
	}
	defer s.Close()

	// A buffer's size is a reservation: this much disk or link in each period.
	in, out := irs.NewBuffer(size), irs.NewBuffer(filter.MaxOutput(size))
	var done atomic.Int64

	// Video has to keep its mean rate, so late periods are made up, not skipped.
	g := irs.NewGraph("mpegfilter", period, irs.CatchUp(perSecond))

	// The types of the reader and the writer decide who schedules them. Drain
	// leaves it to the filter to end the run, since it holds a few bytes back.
	read := g.Read("read", src.reader, in, irs.Fill(), irs.Drain())

	// A cost of 0 asks the scheduler to measure it. The function runs on a
	// real-time thread, so it does not allocate, lock or print.
	compute := g.Compute("filter", 0, func(*irs.Job) error {
		done.Add(int64(len(in.Bytes())))
		if err := filter.Process(out, in.Bytes()); err != nil || !in.EOF() {
			return err
		}
		if err := filter.Flush(out); err != nil {
			return err
		}
		return io.EOF
	})
	write := g.Write("write", dst.writer, out)
	g.Depend(compute, read)
	g.Depend(write, compute)

	// Admission divides the period among the three tasks, or says what is short.
	app, err := s.Admit(g)
	if err != nil {
		return err
	}
	defer app.Close()
	if err := dst.begin(); err != nil {
		return err
	}

	stopProgress := showProgress(log, app, &done, src.size)
	err = app.Run(ctx)
	stopProgress()
	report(log, app.Stats(), s.Guarantee())
	return err
}
