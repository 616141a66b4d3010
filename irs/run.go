package irs

import (
	"context"
	"errors"
	"fmt"
	"io"
	"reflect"
	"time"

	"github.com/goirs/go-irs/internal/exec"
)

const (
	// stopGrace is how long a period may go on once its run is told to stop.
	stopGrace = 100 * time.Millisecond
	// abandonAfter is how long a function that cannot be interrupted is waited for.
	abandonAfter = time.Second
)

// Run runs every period until input ends, which returns nil, or until a task fails,
// ctx ends or the app is closed.
//
// When ctx ends, a period in progress has 100 ms to finish. If it does, nothing is
// lost and the app can be run again. Otherwise its reads and writes are canceled,
// and the graph has ended for good. A compute function cannot be interrupted: Run
// waits a second more for it, and then returns an error that names it.
func (a *App) Run(ctx context.Context) error {
	if err := a.drive(ctx, false); err != io.EOF { //nolint:errorlint // only the bare value is a clean end
		return err
	}
	return nil
}

// Exec waits for the next release and runs one period. It returns io.EOF once input
// has ended, and otherwise behaves as [App.Run]. Releases that pass before it is
// called again are skipped, so Run keeps time better on a busy machine.
func (a *App) Exec(ctx context.Context) error { return a.drive(ctx, true) }

// drive sets the executor going, and does for it what a real-time thread must not.
func (a *App) drive(ctx context.Context, once bool) error {
	if err := a.enter(ctx); err != nil {
		return err
	}
	defer func() {
		if a.leave(); isClosed(a.closing) {
			<-a.closed // so that the caller finds the reservation free
		}
	}()
	a.sched.gate.Engage()
	defer a.sched.gate.Disengage()
	a.exec.Start(a.jobs, once)
	for draining := a.sched.draining; ; {
		select {
		case err := <-a.exec.Ended():
			return a.outcome(err, a.interruption(ctx))
		case <-a.attention:
			a.sched.review(a)
		case <-draining:
			draining = nil
			a.exec.Stop()
		case <-a.exec.Failing():
			return a.stop(nil)
		case <-ctx.Done():
			return a.stop(ctx.Err())
		case <-a.closing:
			return a.stop(a.cause)
		}
	}
}

func (a *App) enter(ctx context.Context) error {
	if ctx == nil {
		return graphError(a.name, invalid("the context is nil: give context.Background()"))
	}
	if isClosed(a.closing) {
		return graphError(a.name, a.cause)
	}
	if isClosed(a.sched.draining) {
		return graphError(a.name, ErrClosed)
	}
	select {
	case a.driver <- struct{}{}:
	default:
		if isClosed(a.closing) {
			return graphError(a.name, a.cause)
		}
		return graphError(a.name, invalid("it is running already: call Run or Exec from one goroutine at a time"))
	}
	err := a.final
	if err == nil {
		err = ctx.Err()
	}
	if err != nil {
		a.leave()
		return err
	}
	// Deriving a context allocates, which a loop around Exec should not.
	if a.cancelJobs == nil || !sameContext(ctx, a.parent) {
		a.endJobs()
		a.parent, a.canceled = ctx, ctx.Done()
		a.jobs, a.cancelJobs = context.WithCancel(ctx)
	}
	return nil
}

// interruption says why the executor stopped, if it did so before the end.
func (a *App) interruption(ctx context.Context) error {
	switch {
	case isClosed(a.closing):
		return a.cause
	case ctx.Err() != nil:
		return ctx.Err()
	}
	return ErrClosed
}

func (a *App) leave() { <-a.driver }

// endJobs cancels the context that compute functions see.
func (a *App) endJobs() {
	if a.cancelJobs != nil {
		a.cancelJobs()
		a.cancelJobs = nil
	}
}

// stop ends the run, by ever stronger means. Reason is nil if a task has failed.
func (a *App) stop(reason error) error {
	a.endJobs()
	a.exec.Stop()
	timeout := time.NewTimer(stopGrace)
	defer timeout.Stop()
	select {
	case err := <-a.exec.Ended():
		return a.outcome(err, reason)
	case <-timeout.C:
	case <-a.sched.aborting:
	}
	a.exec.Abort()
	timeout.Reset(abandonAfter)
	select {
	case err := <-a.exec.Ended():
		return a.outcome(err, reason)
	case <-timeout.C:
	}
	a.abandoned = errors.New("a task is still running")
	for i := range a.tasks {
		if t := &a.tasks[i]; a.exec.Running(i) {
			a.abandoned = fmt.Errorf("task %q is still running and was left behind: have it return when Job.Context ends", t.name)
		}
	}
	if reason == nil {
		reason = a.exec.Err()
	}
	a.final = graphError(a.name, fmt.Errorf("%w; %w", reason, a.abandoned))
	a.ended.Store(true)
	return a.final
}

// outcome turns the end of a run into what Run or Exec returns. Reason is why the
// run was told to stop, if it was.
func (a *App) outcome(err, reason error) error {
	select {
	case <-a.attention:
		a.sched.review(a)
	default:
	}
	if over := a.exec.Err(); over != nil {
		if a.final = over; a.final != io.EOF { //nolint:errorlint // see Run
			a.final = graphError(a.name, a.final)
		}
		a.ended.Store(true)
	}
	stopped := isClosed(a.closing) && errors.Is(err, context.Canceled)
	switch {
	case err == nil:
		return nil
	case errors.Is(err, exec.ErrStopped) && (errors.Is(reason, context.Canceled) || errors.Is(reason, context.DeadlineExceeded)):
		return reason
	case errors.Is(err, exec.ErrStopped):
		return graphError(a.name, reason)
	case reason != nil && (stopped || errors.Is(err, exec.ErrAborted)):
		return graphError(a.name, fmt.Errorf("%w: %w", reason, exec.ErrAborted))
	}
	return a.final
}

// sameContext is == where that cannot panic.
func sameContext(a, b context.Context) bool {
	return (reflect.TypeOf(a).Kind() == reflect.Pointer || a == context.Background() || a == context.TODO()) && a == b
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
