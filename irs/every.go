package irs

import (
	"context"
	"errors"
	"time"
)

// Every calls fn once per period, on the [Default] scheduler. See [Scheduler.Every].
func Every(ctx context.Context, name string, period time.Duration, fn func(*Job) error, opts ...GraphOption) error {
	s, err := Default()
	if err != nil {
		return err
	}
	return s.Every(ctx, name, period, fn, opts...)
}

// Every calls fn once per period, and stands in for a loop over a time.Ticker. It returns the
// context's error when that ends, nil when fn returns io.EOF, and a [*TaskError] when fn fails or
// panics. By then fn has returned, however long that takes.
//
// The loop is a [BestEffort] graph of one [Elastic] function whose cost is measured. So it is never
// refused: it has a reservation for its mean CPU time whenever that fits, and takes the rest from
// idle time. The first call comes within one period. Calls never overlap; after one that outlasts
// the period the next begins at once, and older releases are skipped, as a ticker drops ticks.
//
// Fn may block. It runs on the scheduler's threads, as [Graph.Compute] describes.
func (s *Scheduler) Every(ctx context.Context, name string, period time.Duration, fn func(*Job) error, opts ...GraphOption) error {
	app, err := s.Admit(loopGraph(name, period, fn, opts))
	if err != nil {
		return err
	}
	return app.loop(ctx)
}

func loopGraph(name string, period time.Duration, fn func(*Job) error, opts []GraphOption) *Graph {
	g := NewGraph(name, period, opts...)
	g.bestEffort = true
	if !g.triggered {
		g.catchUp = max(1, g.catchUp)
	}
	g.Compute("loop", 0, fn, Elastic())
	return g
}

// loop runs and closes an app of one function. Nothing is cut short by a call that is slow to
// return, so that is waited for.
func (a *App) loop(ctx context.Context) error {
	err := a.Run(ctx)
	_ = a.Close() // it would only name the function that is waited for here
	if a.abandoned != nil {
		<-a.exec.Ended()
	}
	if ctx != nil && ctx.Err() != nil && errors.Is(err, ctx.Err()) {
		return ctx.Err()
	}
	return err
}
