package exec

import (
	"context"
	"errors"
	"io"
	"math"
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
	LikeTicker      bool // the latest of them is run even if the graph is itself to blame
	PeriodDeadlines bool // schedule tasks by the graph's deadline, not by their windows

	// Without these, the graph is released once every period.
	Triggered  bool
	Conditions []Condition // any of which releases a triggered graph
	Burst      int         // how many releases that may run ahead of its rate
	Aligned    bool
	Offset     time.Duration // from the multiples that an aligned graph is released at

	Now  func() time.Time      // nil: time.Now
	Wall func(time.Time) int64 // nil: time.Time.UnixNano
}

// A Host is what an executor reports to. Its methods are called on real-time threads, so they
// must not block, nor allocate in a period that goes well. All but Reachable are called one at a time.
type Host interface {
	// Interrupted reports that no period may start, though Stop may be yet to come.
	Interrupted() bool
	// Draining reports that the run is to end once the backlogs are written.
	Draining() bool
	// Reachable reports whether the caller may touch the graph's clock.
	Reachable() bool

	// Skipped counts releases that have passed without a period.
	Skipped(Skip)
	// Failed counts a failure that the graph survives.
	Failed(task int, err error)
	// Fatal returns the error that a task's failure ends the graph with.
	Fatal(task int, err error) error
	// Record takes a period that has ended, and may fill in its cause. The record is valid
	// during the call.
	Record(*Record)
}

// A Record describes a period that has ended, and the plan that it ran under.
type Record struct {
	stats.Period
	Plan   *Plan
	Held   time.Duration // from its trigger to the release, because of the graph's rate
	Began  time.Duration // from the release
	Behind Behind        // why not sooner
}

// A Skip describes releases in a row that got no period.
type Skip struct {
	Count  int64
	Number int64     // of the first
	From   time.Time // when that was due
	Seen   time.Time
	Behind Behind
	Plan   *Plan
}

// Late is how far the first was past its deadline when it was seen.
func (s *Skip) Late() time.Duration { return max(0, s.Seen.Sub(s.From)-s.Plan.Deadline) }

// An Executor runs a graph's periods. Its methods are safe for concurrent use and
// never block.
type Executor struct {
	tasks           []Task
	host            Host
	now             func() time.Time
	created         time.Time
	source          source
	triggers        *triggers // source, if the graph is triggered
	owner           *Owner
	periodDeadlines bool
	likeTicker      bool

	// Shared with other goroutines.
	pending  atomic.Int32  // messages posted and not yet handled
	asked    atomic.Uint32 // a request
	closed   atomic.Bool
	inbox    chan message
	latest   atomic.Pointer[Plan]
	origin   atomic.Int64 // the instant that the period's data dates from
	progress progress
	swaps    swaps

	// These belong to whoever is handling messages.
	cadence
	period
	alarm     alarm
	coming    Plan          // of the period that alarm is armed for; a copy, to be near the rest
	original  *Plan         // of coming
	unseen    int64         // skipped releases that no period has been told of
	free      time.Time     // when the last period ended, or the run began
	notBefore time.Time     // when the run or the plan began, before which no trigger is owed a release
	busyWith  Behind        // until free
	window    time.Duration // of coming's releases
	recalled  int           // alarms that have fired in vain, and whose messages are yet to come
	armed     bool
	activity  activity
	once      bool // the run is one period long
	stopping  bool
	err       error // io.EOF or the first failure; ends the graph for good

	few struct { // the memory of the slices, for a small graph
		tasks    [stats.FewTasks]Task
		jobs     [stats.FewTasks]Job
		runs     [stats.FewTasks]stats.Run
		children [stats.FewTasks]tpg.ID
	}

	// Most periods use none of these.
	doorbell   Timer // delivers requests
	doorbellOn Clock
	doorbellMu platform.Mutex
	queues     queues
	watch      sync.Once             // the rings that trigger the graph
	failure    atomic.Pointer[error] // err, once it has ended a run or is a failure
	ended      chan error
	failing    chan struct{}
	ctx        context.Context // for jobs; set between runs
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
	msgRelease message = -1 - iota // the alarm has fired
	msgRequest                     // the doorbell has

	controlRoom = 4 // for one of each, and for recalled alarms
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
		host: cfg.Host, now: cfg.Now, periodDeadlines: cfg.PeriodDeadlines, likeTicker: cfg.LikeTicker,
		inbox: make(chan message, len(cfg.Tasks)+controlRoom),
		ended: make(chan error, 1), failing: make(chan struct{}, 1),
		owner: new(Owner), cadence: cadence{catchUp: int64(cfg.CatchUp)},
	}
	if e.now == nil {
		e.now = time.Now
	}
	e.created = e.now()
	e.progress.awaited.Store(never)
	e.alarm.timer.Value = func() { e.post(msgRelease) }
	e.doorbell.Value = func() { e.post(msgRequest) }
	e.initTasks(cfg.Tasks)
	switch {
	case cfg.Triggered:
		e.triggers = newTriggers(e, cfg.Conditions, cfg.Burst)
		e.source, e.catchUp = e.triggers, math.MaxInt64 // it skips nothing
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
	e.closed.Store(true)
	e.clearDoorbell()
	for _, r := range e.queues.triggering {
		r.watch(e.triggers, false)
	}
}

// Host returns the executor's host.
func (e *Executor) Host() Host { return e.host }

// Owner returns what the graph's buffers belong to.
func (e *Executor) Owner() *Owner { return e.owner }

// Ended delivers one value per run: nil after a single period, [ErrStopped], or what
// [Executor.Err] returns.
func (e *Executor) Ended() <-chan error { return e.ended }

// Failing delivers a value if a task has failed while others are still running.
func (e *Executor) Failing() <-chan struct{} { return e.failing }

// Err returns why the graph can run no more: io.EOF, [ErrAborted] or what
// [Host.Fatal] returned. It returns nil if it can.
func (e *Executor) Err() error {
	if err := e.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// post handles m and all that is posted meanwhile, unless another thread is at it.
func (e *Executor) post(m message) {
	e.inbox <- m // if there is no room, that thread is making some
	if waiting := e.pending.Add(1); waiting > 1 {
		return
	}
	for more := true; more; more = e.pending.Add(-1) > 0 {
		e.handle(<-e.inbox, e.now())
	}
}

func (e *Executor) handle(m message, now time.Time) {
	switch m {
	case msgRelease:
		e.onAlarm(now)
	case msgRequest:
		e.answer(now)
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

// fail ends the graph after this period. A failure outranks an end of input, which is
// made known only when the backlogs have been written.
func (e *Executor) fail(err error) {
	if e.err != nil && !isEOF(e.err) {
		return
	}
	e.err = err
	if !isEOF(err) {
		e.failure.Store(new(err))
	}
}

func (e *Executor) endRun(err error) {
	if errors.Is(err, ErrStopped) {
		e.running = false // a pause is not a run of skipped releases
	}
	if e.triggers != nil {
		e.triggers.listening.Store(false)
	}
	for _, j := range e.averaged {
		if err != nil && j.backlog != nil {
			j.backlog.Cancel() // which may be leaving between periods
		}
	}
	e.activity = resting
	e.ended <- err // has room: there is one end per run
}

func isEOF(err error) bool { return err == io.EOF } //nolint:errorlint // a wrapped EOF is a failure
