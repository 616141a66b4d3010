package irs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"reflect"
	"strings"
	"time"

	"github.com/goirs/go-irs/internal/exec"
)

// A TaskError is the failure of a task that ended its graph. The error of [App.Run] and
// [App.Exec] is or wraps a *TaskError then.
type TaskError struct {
	Graph, Task string
	Err         error
}

func (e *TaskError) Error() string {
	return fmt.Sprintf("irs: graph %q: task %q: %v", e.Graph, e.Task, e.Err)
}

// Unwrap returns the task's own error.
func (e *TaskError) Unwrap() error { return e.Err }

// Run runs every period until input ends, which returns nil, or until a task fails,
// ctx ends or the app is closed.
//
// When ctx ends, a period in progress has 100 ms to finish. If it does, nothing is
// lost and the app can be run again. Otherwise its reads and writes are canceled,
// and the graph has ended for good. A compute function cannot be interrupted, nor can
// a disk that does not answer: Run waits a second more, and then returns an error that
// names each such task.
//
// An error also counts the bytes that were read or buffered, and not delivered.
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
		a.leave()
		if isClosed(a.closing) {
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
			a.review()
		case <-draining:
			draining = nil
			a.exec.Drain()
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
	if err := a.checkCaller(); err != nil {
		return err
	}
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
	ended, err := giveUp(a.exec.Ended(), stopGrace, a.sched.aborting, func() bool {
		a.countOverdue(time.Now())
		return a.exec.Abort()
	})
	if ended {
		return a.outcome(err, reason)
	}
	a.countOverdue(time.Now())
	a.abandoned = a.leftBehind()
	if reason == nil {
		reason = a.failure()
	} else {
		reason = graphError(a.name, reason)
	}
	a.final = a.withLoss(fmt.Errorf("%w; %w", reason, a.abandoned))
	a.ended.Store(true)
	return a.final
}

// leftBehind names each task that is still running, and what to do about it.
func (a *App) leftBehind() error {
	var notes []string
	for i := range a.tasks {
		if !a.exec.Running(i) {
			continue
		}
		t, advice := &a.tasks[i], "its disk does not answer: see whether the file system is frozen or the device has failed"
		switch {
		case t.kind == computes:
			advice = "have it return when Job.Context ends"
		case t.kind == uses:
			advice = "have its Cancel end the request"
		case a.exec.Endpoint(i).Stream:
			advice = "its endpoint does not answer: close that"
		}
		notes = append(notes, fmt.Sprintf("task %q is still running and was left behind: %s", t.name, advice))
	}
	return errors.New(cmp.Or(strings.Join(notes, "; "), "a task is still running"))
}

// failure returns why the executor can run no more, in the program's terms.
func (a *App) failure() error {
	err := a.exec.Err()
	if err == exec.ErrAborted { //nolint:errorlint // a task's error may wrap another graph's
		return graphError(a.name, err)
	}
	return err
}

// withLoss adds to the error of a run a count of the bytes that it left behind.
func (a *App) withLoss(err error) error {
	a.lossReported = !a.sched.shuttingDown() // else Shutdown reports it too
	if notes := a.exec.Undelivered(); len(notes) > 0 {
		return fmt.Errorf("%w; %s", err, strings.Join(notes, "; "))
	}
	return err
}

// outcome turns the end of a run into what Run or Exec returns. Reason is why the
// run was told to stop, if it was.
func (a *App) outcome(err, reason error) error {
	select {
	case <-a.attention:
		a.review()
	default:
	}
	a.final = a.failure()
	if a.final != nil {
		// After a clean end only an optional write holds bytes, and its failures are counted.
		a.lossReported = true
		if a.final != io.EOF { //nolint:errorlint // see Run
			a.final = a.withLoss(a.final)
		}
		a.ended.Store(true)
	}
	stopped := isClosed(a.closing) && errors.Is(err, context.Canceled)
	switch {
	case err == nil:
		a.lossReported = a.final != nil
		return nil
	case errors.Is(err, exec.ErrStopped) && (errors.Is(reason, context.Canceled) || errors.Is(reason, context.DeadlineExceeded)):
		return a.withLoss(reason)
	case errors.Is(err, exec.ErrStopped):
		return a.withLoss(graphError(a.name, reason))
	case reason != nil && (stopped || errors.Is(err, exec.ErrAborted)):
		return a.withLoss(graphError(a.name, fmt.Errorf("%w: %w", reason, exec.ErrAborted)))
	}
	return a.final
}

// sameContext is == where that cannot panic.
func sameContext(a, b context.Context) bool {
	return (reflect.TypeOf(a).Kind() == reflect.Pointer || a == context.Background() || a == context.TODO()) && a == b
}

// shuttingDown reports whether Shutdown is waiting for the runs to end.
func (s *Scheduler) shuttingDown() bool { return isClosed(s.draining) && !isClosed(s.aborting) }

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
