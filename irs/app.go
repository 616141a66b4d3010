package irs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/goirs/go-irs/internal/admit"
	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/stats"
)

// An App is an admitted graph. It holds its reservation until it is closed. Its
// methods are safe for concurrent use, but only one Run or Exec is in progress at a
// time.
type App struct {
	// What every period uses comes first, to take few cache lines.
	sched    *Scheduler
	exec     *exec.Executor
	canceled <-chan struct{} // parent's; the holder of driver owns it
	stopping atomic.Bool     // closing has been closed
	ended    atomic.Bool     // the graph can run no more
	stats    stats.Graph

	id    int64
	group *Group // that it is a shard of, if any
	graph uint64 // the serial number of its Graph
	name  string
	tasks []task

	admitted admit.Graph
	lastLoss lastLoss // the executor's, as is lag
	lag      lagMeter
	retiring []*swap // old endpoints that Change has yet to close; under Scheduler.mu
	overdue  int64   // the last period that was reported as such; the monitor's

	attention chan struct{} // its history has something for the monitor to review

	// driver holds a token while Run or Exec is in progress, and for good once the
	// app is closed. The holder owns the fields that follow.
	driver       chan struct{}
	parent       context.Context
	jobs         context.Context // what compute functions see
	cancelJobs   context.CancelFunc
	lossReported bool  // the last run ended in an error, which counts what was left
	final        error // why the graph can run no more
	abandoned    error // names the tasks that outlived their run
	unsent       error // counts bytes that the last Exec left in backlogs

	shut    sync.Once
	closing chan struct{}
	cause   error // set before closing is closed
	closed  chan struct{}
}

// Close stops the app, as a canceled context stops [App.Run], and returns its
// reservation. It does not close the program's files and connections. The error
// names tasks that would not end, and counts the bytes of an [Average] write's backlog
// if no error of a run has.
//
// Close may be called again, and from a compute function of the app, where it does not
// wait.
func (a *App) Close() error {
	if err := a.check(); err != nil {
		return err
	}
	if a.sched.virtual && !platform.Virtual() {
		return a.checkCaller()
	}
	a.beginClose(ErrClosed)
	if callingApp() == a {
		return nil
	}
	<-a.closed
	return graphError(a.name, cmp.Or(a.abandoned, a.unsent))
}

// beginClose starts to close the app, and never blocks.
func (a *App) beginClose(cause error) {
	a.shut.Do(func() {
		a.cause = cause
		close(a.closing)
		a.stopping.Store(true)
		go func() {
			a.driver <- struct{}{}
			a.endJobs()
			a.ended.Store(true)
			if notes := a.exec.Undelivered(); len(notes) > 0 && !a.lossReported {
				a.unsent = errors.New(strings.Join(notes, "; "))
			}
			a.exec.Close()
			a.sched.mu.Lock() // after which no Change is under way but for its retire
			retiring := slices.Clone(a.retiring)
			a.sched.mu.Unlock()
			a.sched.admission.Remove(&a.admitted) // before the endpoints that it looks at are closed
			closeSwaps(retiring)
			a.unbind()
			a.checkFiles()          // it may have ended before a round looked
			if a.abandoned == nil { // else the task still uses the buffers
				a.exec.Owner().Close()
			}
			a.sched.release()
			close(a.closed)
		}()
	})
}

// check refuses an app that did not come from Admit.
func (a *App) check() error {
	if a == nil || a.exec == nil {
		return fmt.Errorf("irs: %w", invalid("the app is nil or zero: use one that Scheduler.Admit returned"))
	}
	return nil
}

// checkCaller also refuses a caller whose clock is not the app's.
func (a *App) checkCaller() error {
	if err := a.check(); err != nil {
		return err
	}
	return graphError(a.name, a.sched.checkClock())
}
