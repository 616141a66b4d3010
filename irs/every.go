package irs

import (
	"context"
	"errors"
	"sync"
	"time"
)

// Every calls fn once per period, on the [Default] scheduler. See [Scheduler.Every].
func Every(ctx context.Context, name string, period time.Duration, fn func(*Job) error, opts ...GraphOption) error {
	return (&loop{ctx: ctx, name: name, period: period, fn: fn, opts: opts}).run(Default)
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
//
// Of the loops that have one period and no options, those after the first 64 are members of a
// [Group], so that thousands cost about what tickers do. They share reservations, and one row in
// [Scheduler.Snapshot].
func (s *Scheduler) Every(ctx context.Context, name string, period time.Duration, fn func(*Job) error, opts ...GraphOption) error {
	return (&loop{ctx: ctx, name: name, period: period, fn: fn, opts: opts}).run(func() (*Scheduler, error) { return s, nil })
}

const loopTask = "loop"

// A loop is a call of Every.
type loop struct {
	ctx    context.Context
	name   string
	period time.Duration
	fn     func(*Job) error
	opts   []GraphOption

	sched   *Scheduler
	counted bool // among the scheduler's [likeLoops]
	group   *Group
	member  *Member // of that group
	app     *App    // if it has no group
	refusal error

	beginning sync.WaitGroup
	idle      chan struct{} // holds a token between calls, and is closed after the last
}

// run leaves the beginning to another goroutine, since a stack that has grown stays so, and would
// be most of a member's memory.
func (l *loop) run(scheduler func() (*Scheduler, error)) error {
	l.beginning.Go(func() { l.refusal = l.begin(scheduler) })
	l.beginning.Wait()
	if l.member != nil {
		<-l.member.ctx.Done()
	}
	return l.finish()
}

func (l *loop) begin(scheduler func() (*Scheduler, error)) (err error) {
	l.idle = make(chan struct{}, 1)
	l.idle <- struct{}{}
	l.sched, err = scheduler()
	if err != nil {
		return err
	}
	if l.ctx == nil || l.fn == nil {
		return graphError(l.name, invalid("a loop needs a context and a function: give both"))
	}
	if len(l.opts) == 0 {
		l.group, err = loopKey{l.sched, l.period}.enter()
		l.counted = err == nil
	}
	switch {
	case err != nil:
	case l.group != nil:
		l.member, err = l.group.join(l.ctx, nil, l.call)
	default:
		l.app, err = l.sched.Admit(l.graph())
	}
	return err
}

func (l *loop) graph() *Graph {
	g := NewGraph(l.name, l.period, l.opts...)
	g.bestEffort = true
	if !g.triggered {
		g.catchUp = max(1, g.catchUp)
	}
	g.Compute(loopTask, 0, func(j *Job) error { return l.call(j, nil) }, Elastic())
	return g
}

func (l *loop) call(j *Job, _ *Buffer) error {
	if _, open := <-l.idle; !open { // it was claimed just before the loop finished
		return ErrClosed
	}
	defer func() { l.idle <- struct{}{} }()
	if err := l.ctx.Err(); err != nil {
		return err
	}
	return l.fn(j)
}

// finish returns once the loop has ended and is closed. Closing gives up on a call that is slow to
// return, and its error says only that, so the call is waited for instead.
func (l *loop) finish() error {
	if l.counted {
		defer loopKey{l.sched, l.period}.leave(l.group)
	}
	defer func() {
		<-l.idle
		close(l.idle)
	}()
	err := l.refusal
	switch {
	case l.app != nil:
		err = l.app.Run(l.ctx)
		_ = l.app.Close()
	case l.member != nil:
		_ = l.member.Close()
		err = l.member.err
	default:
		return err
	}
	if ended := l.ctx.Err(); ended != nil && (errors.Is(err, ended) || errors.Is(err, ErrClosed)) {
		return ended
	}
	if failure, ok := errors.AsType[*TaskError](err); ok {
		return &TaskError{Graph: l.name, Task: loopTask, Err: failure.Err}
	}
	return err
}
