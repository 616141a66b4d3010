package exec

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/stats"
	"github.com/goirs/go-irs/tpg"
)

// Config describes an [Executor].
type Config struct {
	Tasks []Task
	Host  Host

	CatchUp         int  // how many releases that have passed are run, not skipped
	PeriodDeadlines bool // schedule tasks by the graph's deadline, not by their windows

	// Without these, the graph is released once every period.
	Triggered  bool
	Conditions []Condition // any of which releases a triggered graph
	Aligned    bool
	Offset     time.Duration // from the multiples that an aligned graph is released at

	Now  func() time.Time      // nil: time.Now
	Wall func(time.Time) int64 // nil: time.Time.UnixNano
}

// A Host is what an executor reports to. Its methods are called one at a time, on
// real-time threads, so they must not block or allocate.
type Host interface {
	// Interrupted reports that no period may start, though Stop may be yet to come.
	Interrupted() bool
	// Skipped counts releases that have passed without a period.
	Skipped(n int64)
	// Failed counts a failure that the graph survives.
	Failed(task int, err error)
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
	source          source
	triggers        *triggers // source, if the graph is triggered
	owner           *Owner
	periodDeadlines bool
	virtual         bool // it was made in a synctest bubble

	// Shared with other goroutines.
	pending   atomic.Int32 // messages posted and not yet handled
	inbox     chan message
	latest    atomic.Pointer[Plan]
	progress  progress
	reviewing atomic.Bool // a msgReview is on its way
	swaps     swaps

	// These belong to whoever is handling messages.
	cadence
	period
	alarm    alarm
	coming   Plan  // of the period that alarm is armed for; a copy, to be near the rest
	original *Plan // of coming
	unseen   int64 // skipped releases that no period has been told of
	armed    bool
	activity activity
	once     bool // the run is one period long
	stopping bool
	err      error // io.EOF or the first failure; ends the graph for good

	few struct { // the memory of the slices, for a small graph
		tasks    [stats.FewTasks]Task
		jobs     [stats.FewTasks]Job
		runs     [stats.FewTasks]stats.Run
		children [stats.FewTasks]tpg.ID
	}

	// Most periods use none of these.
	queues  queues
	watch   sync.Once             // the rings that trigger the graph
	failure atomic.Pointer[error] // err, once it has ended a run or is a failure
	ended   chan error
	failing chan struct{}
	ctx     context.Context // for jobs; set between runs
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
	msgTrigger                     // there may be demand for a release
	msgReview                      // there is a new plan, or there are endpoints to replace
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
		host: cfg.Host, now: cfg.Now, periodDeadlines: cfg.PeriodDeadlines,
		inbox: make(chan message, len(cfg.Tasks)+controlRoom),
		ended: make(chan error, 1), failing: make(chan struct{}, 1),
		virtual: platform.Virtual(), owner: new(Owner), cadence: cadence{catchUp: int64(cfg.CatchUp)},
	}
	if e.now == nil {
		e.now = time.Now
	}
	e.origin = e.now()
	e.alarm.timer.Value = func() { e.postRelease(msgRelease) }
	e.initTasks(cfg.Tasks)
	switch {
	case cfg.Triggered:
		e.triggers = newTriggers(e, cfg.Conditions)
		e.source = e.triggers
		for _, r := range slices.Concat(cfg.Conditions...) {
			if !slices.Contains(e.queues.triggering, r) {
				e.queues.triggering = append(e.queues.triggering, r)
			}
		}
	case cfg.Aligned:
		if cfg.Wall == nil {
			cfg.Wall = time.Time.UnixNano
		}
		e.source = &aligned{cadence: &e.cadence, offset: cfg.Offset, wall: cfg.Wall}
	default:
		e.source = periodic{&e.cadence}
	}
	for id := range e.tasks {
		if p := e.tasks[id].Endpoint; p != nil {
			p.prepare(&e.jobs[id])
			e.jobs[id].connect(p)
			e.tasks[id].Endpoint = nil // so that it can be collected once it is replaced
		}
	}
	return e
}

// Close has queues forget the executor, which must not be started again.
func (e *Executor) Close() {
	for _, r := range e.queues.triggering {
		r.watch(e.triggers, false)
	}
}

// Host returns the executor's host.
func (e *Executor) Host() Host { return e.host }

// Owner returns what the graph's buffers belong to.
func (e *Executor) Owner() *Owner { return e.owner }

// SetPlan has the executor follow p from its next period on.
func (e *Executor) SetPlan(p *Plan) {
	e.latest.Store(p)
	e.review()
}

func (e *Executor) review() {
	if !e.reviewing.Swap(true) {
		e.post(msgReview)
	}
}

// Plan returns the plan that was set last, or nil.
func (e *Executor) Plan() *Plan { return e.latest.Load() }

// Start begins a run, of one period if once is true. Its jobs see ctx. The run before
// it must have ended.
func (e *Executor) Start(ctx context.Context, once bool) {
	e.ctx = ctx
	e.watch.Do(func() {
		for _, r := range e.queues.triggering {
			r.watch(e.triggers, true)
		}
	})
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
	e.drain(<-e.inbox)
}

// postRelease is post for a message from the clock, which is spared the channel if
// nobody is handling messages.
func (e *Executor) postRelease(m message) {
	if e.pending.CompareAndSwap(0, 1) {
		e.drain(m)
	} else {
		e.post(m)
	}
}

// drain handles m, and all that is posted meanwhile.
func (e *Executor) drain(m message) {
	for e.handle(m, e.now()); e.pending.Add(-1) > 0; {
		e.handle(<-e.inbox, e.now())
	}
}

func (e *Executor) handle(m message, now time.Time) {
	switch m {
	case msgRun, msgOnce:
		e.once, e.stopping, e.progressed = m == msgOnce, false, false
		e.awaitRelease(now)
	case msgRelease:
		e.armed = false
		e.onRelease(e.alarm.timer.Deadline, now)
	case msgTrigger:
		e.onTrigger(e.triggers.answer(), now)
	case msgReview:
		e.reviewing.Store(false)
		e.onReview(now)
	case msgStop:
		e.stopping = true
		if e.recall() {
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
		e.swapEndpoints()
		e.afterPeriod(now)
	}
}

func (e *Executor) onReview(now time.Time) {
	if hurried := e.swaps.hurried.Swap(false); hurried || e.activity != inPeriod {
		e.swapEndpoints()
	}
	if due := e.alarm.timer.Deadline; e.armed && !e.catchingUp && due.Before(now) {
		now = due // a release whose timer is about to fire has not been missed
	}
	if e.recall() {
		e.awaitRelease(now)
	}
}

// fail ends the graph after this period. A failure outranks an end of input, which is
// made known only when the backlogs have been written.
func (e *Executor) fail(err error) {
	if e.err == nil || isEOF(e.err) {
		if e.err = err; !isEOF(err) {
			e.failure.Store(new(err))
		}
	}
}

func (e *Executor) endRun(err error) {
	if errors.Is(err, ErrStopped) {
		e.running = false // a pause is not a run of skipped releases
	}
	if e.triggers != nil {
		e.triggers.listening.Store(false)
	}
	e.activity = resting
	e.ended <- err // has room: there is one end per run
}

func isEOF(err error) bool { return err == io.EOF } //nolint:errorlint // a wrapped EOF is a failure
