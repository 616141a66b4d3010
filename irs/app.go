package irs

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/rt"
	"github.com/goirs/go-irs/lsa"
)

// An App is an admitted graph. It holds its reservation until it is closed. Its
// methods are safe for concurrent use, but only one Run or Exec is in progress at a
// time.
type App struct {
	sched     *Scheduler
	id        int64
	name      string
	ledger    *ledger
	endpoints []endpoint
	exec      executor
	book      book
	ended     atomic.Bool // the graph can run no more

	// Under Scheduler.mu.
	demand      demand
	reservation *lsa.Reservation // nil while demoted
	conduct     conduct

	attention chan struct{} // the books have something for the monitor to review

	// driver holds a token while Run or Exec is in progress, and for good once the
	// app is closed. The holder owns the fields that follow.
	driver     chan struct{}
	parent     context.Context
	canceled   <-chan struct{} // parent's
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
			openApps.remove(a)
			a.ledger.closed.Store(a.abandoned == nil) // else the task still uses the buffers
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
	s.refresh()
	d, err := a.demand.changed(c)
	if err == nil {
		err = s.reserve(a, d)
	}
	s.announce(a, EventAdmitted, err)
	return graphError(a.name, err)
}

// openApps is every open app of the process. It lets a buffer, or a call of Close,
// find out which graph's compute function it is in.
var openApps appSet

type appSet struct {
	mu   rt.Mutex
	apps map[*App]struct{}
}

func (s *appSet) add(a *App) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.apps == nil {
		s.apps = map[*App]struct{}{}
	}
	s.apps[a] = struct{}{}
}

func (s *appSet) remove(a *App) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.apps, a)
}

// callingApp returns the app whose compute function is the caller, or nil.
func callingApp() *App {
	openApps.mu.Lock()
	defer openApps.mu.Unlock()
	for a := range openApps.apps {
		for i := range a.exec.tasks {
			if fn := a.exec.tasks[i].fn; fn != nil && fn.Calling() {
				return a
			}
		}
	}
	return nil
}
