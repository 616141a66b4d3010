package irs

import (
	"context"
	"errors"
	"io"
	"sync/atomic"
	"time"
)

// An executor is the global scheduler of the paper's Figure 4, for one graph: it
// starts every eligible task, takes their completions from a channel, finishes
// them, and starts their children.
//
// It has no thread. Whoever posts a message while nobody else is handling one
// handles messages until the channel is empty, so a real-time thread never sleeps
// on the channel, and the fields below need no lock.
type executor struct {
	inbox   chan message
	pending atomic.Int32

	// To the goroutine in Run or Exec.
	ended   chan error            // how the run ended
	failing chan struct{}         // a task failed, and others are still running
	failure atomic.Pointer[error] // err, once there is one

	latest     atomic.Pointer[plan]
	current    atomic.Pointer[plan] // plan, for other goroutines
	replanning atomic.Bool          // a replan message is on its way
	ctx        context.Context      // for jobs; set between runs

	clock       clock
	tasks       []task
	ledger      *ledger
	interrupted func() bool         // no period may start, though msgStop may be yet to come
	account     func(skipped int64) // called at a release that skips
	conclude    func(now time.Time) // called at the end of a period

	cadence
	timer           timer
	coming          *plan // of the period that timer is armed for
	periodDeadlines bool  // see Config
	catchingUp      bool
	activity        activity
	once            bool // the run is one period long
	stopping        bool
	aborted         bool
	outstanding     int   // tasks that have started and not finished
	blamed          *task // for the last late period
	submitted       bool  // some task of this period has gone to its scheduler
	progressed      bool  // some task of this period did work
	err             error // io.EOF or the first failure; ends the graph for good
}

type activity uint8

const (
	resting activity = iota
	awaitingRelease
	inPeriod
)

// A message is one of the constants below, or 2×task for a task's completion, or
// 2×task + 1 for the opening of its jitter window.
type message int32

const (
	msgRun     message = -1 - iota // run periods until the end
	msgExec                        // run one period
	msgRelease                     // the timer has fired
	msgReplan                      // latest has changed
	msgStop                        // start no more periods
	msgAbort                       // cut the period short

	// controlRoom holds all of the above that can be waiting at once.
	controlRoom = 8
)

// errStopped ends a run that was asked to stop and left no period unfinished.
var errStopped = errors.New("stopped")

// errAborted ends a graph whose period was cut short.
var errAborted = errors.New("a period was cut short, so its data may be incomplete: admit the graph again to go on")

func (e *executor) init() {
	e.inbox = make(chan message, len(e.tasks)+controlRoom)
	e.ended, e.failing = make(chan error, 1), make(chan struct{}, 1)
	e.timer.Value = func() { e.post(msgRelease) }
	for i := range e.tasks {
		t := &e.tasks[i]
		t.exec, t.id = e, i
		t.done = func() { e.post(message(2 * i)) }
		if t.jitter > 0 {
			t.opening = &timer{Value: func() { e.post(message(2*i + 1)) }}
		}
	}
}

func (e *executor) post(m message) {
	e.inbox <- m // there is room for every message that can be outstanding
	if e.pending.Add(1) > 1 {
		return
	}
	for more := true; more; more = e.pending.Add(-1) > 0 {
		e.handle(<-e.inbox, e.clock.now())
	}
}

func (e *executor) handle(m message, now time.Time) {
	switch m {
	case msgRun, msgExec:
		e.once, e.stopping = m == msgExec, false
		e.awaitRelease(now)
	case msgRelease:
		e.beginPeriod(now)
	case msgReplan:
		e.replanning.Store(false)
		if e.activity == awaitingRelease && e.clock.disarm(&e.timer) {
			e.awaitRelease(now)
		}
	case msgStop:
		e.stopping = true
		if e.activity == awaitingRelease && e.clock.disarm(&e.timer) {
			e.end(errStopped)
		} else if !e.submitted { // the period only waits for jitter windows
			e.abort()
		}
	case msgAbort:
		e.abort()
	default:
		if t := &e.tasks[m/2]; m%2 == 0 {
			e.finish(t, now)
		} else {
			e.submit(t, now)
		}
	}
	if e.activity == inPeriod && e.outstanding == 0 {
		e.endPeriod(now)
	}
}

// replan has the executor follow p from its next period on.
func (e *executor) replan(p *plan) {
	e.latest.Store(p)
	if !e.replanning.Swap(true) {
		e.post(msgReplan)
	}
}

func (e *executor) awaitRelease(now time.Time) {
	if e.stopping {
		e.end(errStopped)
		return
	}
	e.coming = e.latest.Load()
	release, skipped := e.next(e.coming, now)
	if skipped > 0 {
		e.release = release.Add(-e.coming.period)
		e.account(skipped)
	}
	e.activity, e.catchingUp = awaitingRelease, release.Before(now)
	e.clock.arm(&e.timer, release)
}

func (e *executor) beginPeriod(now time.Time) {
	if e.stopping || e.interrupted() {
		e.end(errStopped)
		return
	}
	if skipped := e.begin(e.coming, e.timer.Deadline, now, e.catchingUp); skipped > 0 {
		e.account(skipped)
	}
	e.activity, e.submitted, e.progressed = inPeriod, false, false
	e.current.Store(e.plan)
	e.ledger.stamp.Store(stamps.Add(1))
	for i := range e.tasks {
		e.tasks[i].reset()
	}
	for i := range e.tasks {
		if t := &e.tasks[i]; t.parents == 0 {
			e.start(t, now)
		}
	}
}

func (e *executor) endPeriod(now time.Time) {
	if e.progressed && !e.aborted {
		e.conclude(now)
	}
	atEOF := e.err == io.EOF //nolint:errorlint // only the bare value is a clean end
	switch {
	case e.aborted && e.err == nil:
		e.aborted = false
		e.end(errStopped)
	case e.once && (e.err == nil || atEOF && e.progressed):
		e.end(nil) // an end of input is for the next Exec to report
	case e.err != nil:
		e.end(e.err)
	default:
		e.awaitRelease(now)
	}
}

// abort cancels the tasks of the current period. They still complete as usual. If none
// has begun, nothing is lost, and the graph can run again.
func (e *executor) abort() {
	if e.activity != inPeriod {
		return
	}
	if e.aborted = true; e.submitted {
		e.fail(errAborted)
	}
	for i := range e.tasks {
		t := &e.tasks[i]
		if t.opening != nil && e.clock.disarm(t.opening) {
			e.outstanding--
		} else if t.running.Load() {
			t.op.Cancel()
		}
	}
}

// fail ends the graph after this period. A failure outranks an end of input.
func (e *executor) fail(err error) {
	if e.err == nil || e.err == io.EOF { //nolint:errorlint // see endPeriod
		e.err = err
		e.failure.Store(&err)
	}
}

func (e *executor) end(err error) {
	if errors.Is(err, errStopped) {
		e.plan = nil // a pause is not a run of skipped releases
	}
	e.activity = resting
	e.ended <- err // has room: there is one end per run
}
