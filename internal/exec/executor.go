package exec

import (
	"context"
	"errors"
	"io"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/stats"
)

// Config describes an [Executor].
type Config struct {
	Tasks []Task
	Host  Host

	CatchUp         int  // how many releases that have passed are run, not skipped
	PeriodDeadlines bool // schedule tasks by the graph's deadline, not by their windows

	Now func() time.Time // nil: time.Now
}

// A Host is what an executor reports to. Its methods are called one at a time, on
// real-time threads, so they must not block or allocate.
type Host interface {
	// Interrupted reports that no period may start, though Stop may be yet to come.
	Interrupted() bool
	// Skipped counts releases that have passed without a period.
	Skipped(n int64)
	// Record takes a period that has ended. The record is valid during the call.
	Record(*Record)
}

// A Record describes a period that has ended, and the plan that it ran under.
type Record struct {
	stats.Period
	Plan *Plan
}

// An Executor runs a graph's periods. Its methods are safe for concurrent use and
// never block.
type Executor struct {
	tasks           []Task
	host            Host
	now             func() time.Time
	origin          time.Time // lets an instant be kept in an atomic integer
	periodDeadlines bool

	inbox   chan message
	pending atomic.Int32 // messages posted and not yet handled

	// Shared with other goroutines.
	latest     atomic.Pointer[Plan]
	replanning atomic.Bool // a msgReplan is on its way
	progress   progress
	owner      *Owner
	failure    atomic.Pointer[error] // err, once there is one
	ended      chan error
	failing    chan struct{}
	ctx        context.Context // for jobs; set between runs

	// The rest belongs to whoever is handling messages.
	cadence
	period
	alarm    alarm
	coming   *Plan // of the period that alarm is armed for
	activity activity
	once     bool // the run is one period long
	stopping bool
	err      error // io.EOF or the first failure; ends the graph for good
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
	msgOnce                        // run one period
	msgRelease                     // the alarm has fired
	msgReplan                      // latest has changed
	msgStop                        // start no more periods
	msgAbort                       // cut the period short

	// controlRoom holds all of the above that can be waiting at once.
	controlRoom = 12
)

var (
	// ErrStopped ends a run that was asked to stop and left no period unfinished.
	ErrStopped = errors.New("stopped")

	// ErrAborted ends a graph whose period was cut short.
	ErrAborted = errors.New("a period was cut short, so its data may be incomplete: admit the graph again to go on")
)

// New returns an executor at rest. It needs a plan before it can run.
func New(cfg Config) *Executor {
	e := &Executor{
		tasks: cfg.Tasks, host: cfg.Host, now: cfg.Now, periodDeadlines: cfg.PeriodDeadlines,
		inbox: make(chan message, len(cfg.Tasks)+controlRoom),
		ended: make(chan error, 1), failing: make(chan struct{}, 1),
		owner: new(Owner), cadence: cadence{catchUp: int64(cfg.CatchUp)},
	}
	if e.now == nil {
		e.now = time.Now
	}
	e.origin = e.now()
	e.alarm.timer.Value = func() { e.post(msgRelease) }
	e.initPeriod()
	return e
}

// Host returns the executor's host.
func (e *Executor) Host() Host { return e.host }

// Owner returns what the graph's buffers belong to.
func (e *Executor) Owner() *Owner { return e.owner }

// SetPlan has the executor follow p from its next period on.
func (e *Executor) SetPlan(p *Plan) {
	e.latest.Store(p)
	if !e.replanning.Swap(true) {
		e.post(msgReplan)
	}
}

// Plan returns the plan that was set last, or nil.
func (e *Executor) Plan() *Plan { return e.latest.Load() }

// Start begins a run, of one period if once is true. Its jobs see ctx. The run before
// it must have ended.
func (e *Executor) Start(ctx context.Context, once bool) {
	e.ctx = ctx
	if once {
		e.post(msgOnce)
	} else {
		e.post(msgRun)
	}
}

// Stop ends the run once the period in progress is over.
func (e *Executor) Stop() { e.post(msgStop) }

// Abort cancels the tasks of the period in progress.
func (e *Executor) Abort() { e.post(msgAbort) }

// Ended delivers one value per run: nil after a single period, [ErrStopped], or what
// [Executor.Err] returns.
func (e *Executor) Ended() <-chan error { return e.ended }

// Failing delivers a value if a task has failed while others are still running.
func (e *Executor) Failing() <-chan struct{} { return e.failing }

// Err returns why the graph can run no more: io.EOF, [ErrAborted] or a [*Failure]. It
// returns nil if it can.
func (e *Executor) Err() error {
	if err := e.failure.Load(); err != nil {
		return *err
	}
	return nil
}

func (e *Executor) post(m message) {
	e.inbox <- m // there is room for every message that can be outstanding
	if e.pending.Add(1) > 1 {
		return
	}
	for more := true; more; more = e.pending.Add(-1) > 0 {
		e.handle(<-e.inbox, e.now())
	}
}

func (e *Executor) handle(m message, now time.Time) {
	switch m {
	case msgRun, msgOnce:
		e.once, e.stopping = m == msgOnce, false
		e.awaitRelease(now)
	case msgRelease:
		e.onRelease(now)
	case msgReplan:
		e.replanning.Store(false)
		if e.activity == awaitingRelease && e.alarm.disarm() {
			e.awaitRelease(now)
		}
	case msgStop:
		e.stopping = true
		if e.activity == awaitingRelease && e.alarm.disarm() {
			e.endRun(ErrStopped)
		} else if !e.submitted { // the period only waits for jitter windows
			e.abort()
		}
	case msgAbort:
		e.abort()
	default:
		if id := int(m / 2); m%2 == 0 {
			e.finish(id, now)
		} else {
			e.submit(id, now)
		}
	}
	if e.activity == inPeriod && e.outstanding == 0 {
		e.endPeriod(now)
		e.afterPeriod(now)
	}
}

func (e *Executor) awaitRelease(now time.Time) {
	if e.stopping {
		e.endRun(ErrStopped)
		return
	}
	e.coming = e.latest.Load()
	release, skipped := e.next(e.coming, now)
	if skipped > 0 {
		e.release = release.Add(-e.coming.Period)
		e.host.Skipped(skipped)
	}
	e.activity, e.catchingUp = awaitingRelease, release.Before(now)
	e.alarm.arm(e.coming.Clock, release)
}

func (e *Executor) onRelease(now time.Time) {
	if e.stopping || e.host.Interrupted() {
		e.endRun(ErrStopped)
		return
	}
	if skipped := e.begin(e.coming, e.alarm.timer.Deadline, now, e.catchingUp); skipped > 0 {
		e.host.Skipped(skipped)
	}
	e.activity = inPeriod
	e.beginPeriod(now)
}

// afterPeriod goes on to the next period, or ends the run.
func (e *Executor) afterPeriod(now time.Time) {
	switch {
	case e.aborted && e.err == nil:
		e.aborted = false
		e.endRun(ErrStopped)
	case e.once && (e.err == nil || isEOF(e.err) && e.progressed):
		e.endRun(nil) // an end of input is for the next run to report
	case e.err != nil:
		e.endRun(e.err)
	default:
		e.awaitRelease(now)
	}
}

// fail ends the graph after this period. A failure outranks an end of input.
func (e *Executor) fail(err error) {
	if e.err == nil || isEOF(e.err) {
		e.err = err
		e.failure.Store(&err)
	}
}

func (e *Executor) endRun(err error) {
	if errors.Is(err, ErrStopped) {
		e.plan = nil // a pause is not a run of skipped releases
	}
	e.activity = resting
	e.ended <- err // has room: there is one end per run
}

func isEOF(err error) bool { return err == io.EOF } //nolint:errorlint // a wrapped EOF is a failure
