package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/goirs/go-irs/irs"
)

func ticker(ctx context.Context, w io.Writer) error {
	src, dst, frame := recording(), io.Discard, make([]byte, frameSize)
	tick := time.NewTicker(period)
	defer tick.Stop()
	for frames := 0; ; frames++ {
		select {
		case <-tick.C:
		case <-ctx.Done():
			return ctx.Err()
		}
		if _, err := io.ReadFull(src, frame); errors.Is(err, io.EOF) {
			fmt.Fprintln(w, frames, "frames")
			return nil
		} else if err != nil {
			return err
		}
		quieten(frame)
		if _, err := dst.Write(frame); err != nil {
			return err
		}
	}
}

// newStream describes one period: read a frame, filter it and send it.
func newStream(src io.Reader, dst io.Writer, filter func([]byte)) *irs.Graph {
	frame := irs.NewBuffer(frameSize)
	g := irs.NewGraph("stream", period)

	read := g.Read("read", src, frame, irs.Fill())
	compute := g.Compute("filter", 200*time.Microsecond, func(*irs.Job) error {
		filter(frame.Bytes())
		return nil
	})
	send := g.Write("send", dst, frame, irs.OnLink("uplink"))

	g.Depend(compute, read)
	g.Depend(send, compute)
	return g
}

// newScheduler returns a scheduler for a machine that can send 10 Mbit/s.
func newScheduler() (*irs.Scheduler, error) {
	return irs.New(irs.Config{Links: map[string]float64{"uplink": 10e6 / 8}})
}

func graph(ctx context.Context, w io.Writer) error {
	s, err := newScheduler()
	if err != nil {
		return err
	}
	defer s.Close()
	fmt.Fprintln(w, s.Guarantee())

	app, err := s.Admit(newStream(recording(), io.Discard, quieten))
	if err != nil {
		return err
	}
	defer app.Close()
	if err := app.Run(ctx); err != nil {
		return err
	}

	stats := app.Stats()
	fmt.Fprintln(w, stats.Periods, "periods,", stats.Missed, "missed")
	for _, t := range stats.Tasks {
		fmt.Fprintf(w, "%s: %v on %s, due by %v\n", t.Name, t.Cost, t.Resource, t.End)
	}
	return nil
}

func refusal(_ context.Context, w io.Writer) error {
	s, err := newScheduler()
	if err != nil {
		return err
	}
	defer s.Close() // and with it every app

	for admitted := 0; ; admitted++ {
		_, err := s.Admit(newStream(recording(), io.Discard, quieten))
		if errors.Is(err, irs.ErrRejected) {
			fmt.Fprintln(w, admitted, "streams fit")
			fmt.Fprintln(w, err)
			return nil
		} else if err != nil {
			return err
		}
	}
}

func miss(ctx context.Context, w io.Writer) error {
	s, err := newScheduler()
	if err != nil {
		return err
	}
	defer s.Close()

	frames := 0
	app, err := s.Admit(newStream(recording(), io.Discard, func(frame []byte) {
		quieten(frame)
		if frames++; frames == 10 {
			for start := time.Now(); time.Since(start) < 50*time.Millisecond; {
				quieten(frame) // a bug: far more work than was declared
			}
		}
	}))
	if err != nil {
		return err
	}
	if err := app.Run(ctx); err != nil {
		return err
	}

	stats := app.Stats()
	fmt.Fprintln(w, stats.Periods, "periods,", stats.Missed, "missed,", stats.Skipped, "skipped")
	fmt.Fprintln(w, stats.LastMiss)
	return nil
}
