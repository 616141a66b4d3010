package irs

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/internal/stats"
)

// An App is an admitted graph. It holds its reservation until it is closed. Its
// methods are safe for concurrent use, but only one Run or Exec is in progress at a
// time.
type App struct {
	sched *Scheduler
	id    int64
	name  string
	tasks []task
	exec  *exec.Executor
	stats *stats.Graph
	ended atomic.Bool // the graph can run no more

	control

	attention chan struct{} // its history has something for the monitor to review

	// driver holds a token while Run or Exec is in progress, and for good once the
	// app is closed. The holder owns the fields that follow.
	driver     chan struct{}
	parent     context.Context
	canceled   <-chan struct{} // parent's
	jobs       context.Context // what compute functions see
	cancelJobs context.CancelFunc
	final      error // why the graph can run no more
	abandoned  error // names a task that outlived its run

	shut    sync.Once
	closing chan struct{}
	cause   error // set before closing is closed
	closed  chan struct{}
}

// Close stops the app, as a canceled context stops [App.Run], and returns its
// reservation. It does not close the program's files and connections. The error
// names a compute function that would not return.
//
// Close may be called again, and from a compute function of the app, where it does not
// wait.
func (a *App) Close() error {
	a.beginClose(ErrClosed)
	if callingApp() == a {
		return nil
	}
	<-a.closed
	return graphError(a.name, a.abandoned)
}

// beginClose starts to close the app, and never blocks.
func (a *App) beginClose(cause error) {
	a.shut.Do(func() {
		a.cause = cause
		close(a.closing)
		go func() {
			a.driver <- struct{}{}
			a.endJobs()
			a.ended.Store(true)
			a.unbind()
			a.sched.forget(a)
			if a.abandoned == nil { // else the task still uses the buffers
				a.exec.Owner().Close()
			}
			close(a.closed)
		}()
	})
}

// A Change says what [App.Change] is to alter. Zero fields stay as they are.
type Change struct {
	Period   time.Duration
	Deadline time.Duration
	Costs    map[Task]time.Duration // of compute tasks
}

// Change admits the graph anew with another period, deadline or costs, from its
// next period on. If that does not fit, the old reservation stays. A demoted graph
// that fits is promoted, so the zero Change asks for just that.
func (a *App) Change(c Change) error {
	s := a.sched
	s.mu.Lock()
	defer s.mu.Unlock()
	if isClosed(a.closing) {
		return graphError(a.name, a.cause)
	}
	err := s.changeLocked(a, c)
	return graphError(a.name, err)
}
