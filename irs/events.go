package irs

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/lsa"
)

// An EventKind says what happened.
type EventKind string

// The kinds of event.
const (
	EventAdmitted   EventKind = "admitted"   // by Admit or Change
	EventRejected   EventKind = "rejected"   // by Admit or Change, or after probation
	EventPromoted   EventKind = "promoted"   // reserved at measured costs, higher or lower, or again after demotion
	EventMissed     EventKind = "missed"     // a period ended late
	EventOverran    EventKind = "overran"    // a compute task used more than its cost
	EventMisbehaved EventKind = "misbehaved" // a graph keeps missing or overrunning
	EventDemoted    EventKind = "demoted"
	EventEvicted    EventKind = "evicted"
	EventFellBack   EventKind = "fell back" // from SCHED_FIFO, or from the best way to use a file
	EventCapacity   EventKind = "capacity"  // of a resource has changed
	EventDefeated   EventKind = "defeated"  // the guarantee does not hold just now: see [Guarantee.Defeated]
	EventRestored   EventKind = "restored"  // it no longer does
)

// An Event is something that a program may want to log or react to. Fields that do
// not apply to its kind are zero.
type Event struct {
	Kind EventKind
	Time time.Time

	// For a miss, Task and Resource say where the most time was lost.
	Graph, Task, Resource string

	Late   time.Duration // by how much the period missed
	Cause  Cause         // the likeliest reason for that
	Waited time.Duration // while the task was free to run and did not
	Ran    time.Duration // on its resource
	Cost   time.Duration // reserved for it

	Capacity float64 // the resource's new capacity
	Err      error   // why, for a refusal, a demotion, an eviction, a fallback or a defeat

	// Culprit is who had the lock or the core during a miss, if that is known: "graph: task", or for a
	// goroutine the function in which it unlocked.
	Culprit string

	GraphID int64 // as in [Stats], since names need not be unique; 0 if there is no graph
}

// String describes the event in a line.
func (e Event) String() string {
	switch e.Kind {
	case "":
		return "none"
	case EventMissed:
		return fmt.Sprintf("graph %q missed by %v: task %q waited %v and ran %v on %s, with %v reserved; cause: %s",
			e.Graph, brief(e.Late), e.Task, brief(e.Waited), brief(e.Ran), e.Resource, brief(e.Cost), describeCause(e.Cause, e.Culprit))
	case EventOverran:
		return fmt.Sprintf("graph %q overran: task %q ran %v on %s, with %v reserved",
			e.Graph, e.Task, brief(e.Ran), e.Resource, brief(e.Cost))
	case EventDefeated:
		return fmt.Sprintf("the guarantee does not hold, because %v", e.Err)
	case EventRestored:
		return "the guarantee holds again"
	case EventCapacity:
		return fmt.Sprintf("%s now has a capacity of %.1f %%", e.Resource, 100*e.Capacity)
	}
	subject := fmt.Sprintf("graph %q", e.Graph)
	if e.Kind == EventFellBack {
		subject = e.Resource
	}
	if e.Err != nil {
		return fmt.Sprintf("%s %s: %v", subject, e.Kind, e.Err)
	}
	return fmt.Sprintf("%s %s", subject, e.Kind)
}

func (e Event) log(logger *slog.Logger) {
	level := slog.LevelWarn
	if e.Kind == EventAdmitted || e.Kind == EventPromoted || e.Kind == EventCapacity || e.Kind == EventRestored {
		level = slog.LevelInfo
	}
	if !logger.Enabled(context.Background(), level) {
		return
	}
	r := slog.NewRecord(e.Time, level, "irs: "+string(e.Kind), 0)
	for _, a := range []slog.Attr{
		slog.String("graph", e.Graph), slog.String("task", e.Task), slog.String("resource", e.Resource), slog.String("cause", string(e.Cause)),
		slog.String("culprit", e.Culprit),
	} {
		if a.Value.String() != "" {
			r.AddAttrs(a)
		}
	}
	if e.GraphID != 0 {
		r.AddAttrs(slog.Int64("graph_id", e.GraphID))
	}
	switch {
	case e.Kind == EventMissed:
		r.AddAttrs(slog.Duration("late", e.Late), slog.Duration("waited", e.Waited))
		fallthrough
	case e.Kind == EventOverran:
		r.AddAttrs(slog.Duration("ran", e.Ran), slog.Duration("cost", e.Cost))
	case e.Kind == EventCapacity:
		r.AddAttrs(slog.Float64("capacity", e.Capacity))
	case e.Err != nil:
		r.AddAttrs(slog.Any("error", e.Err))
	}
	_ = logger.Handler().Handle(context.Background(), r) // as slog.Logger does
}

// eventRoom is how many events can wait. Those that recur every period get only half
// of it, so that a flood of them cannot push out the rest.
const eventRoom = 2048

// events carries events from any thread to the program's handlers.
type events struct {
	queue   chan Event // nil if nobody listens
	dropped atomic.Int64
	thread  atomic.Int64 // that the handlers run on
	quit    chan struct{}
	done    chan struct{}

	admitted atomic.Int64

	mu          sync.Mutex
	refused     int64
	lastRefusal Event
}

func newEvents(handler func(Event), logger *slog.Logger) *events {
	if handler == nil && logger == nil {
		return new(events)
	}
	q := &events{queue: make(chan Event, eventRoom), quit: make(chan struct{}), done: make(chan struct{})}
	go q.deliver(func(e Event) error {
		if logger != nil {
			e.log(logger)
		}
		if handler != nil {
			handler(e)
		}
		return nil
	})
	return q
}

// send never blocks or allocates.
func (q *events) send(e Event) {
	if q.queue == nil {
		return
	}
	if e.Time.IsZero() {
		e.Time = time.Now()
	}
	if recurs := e.Kind == EventMissed || e.Kind == EventOverran; !recurs || len(q.queue) < eventRoom/2 {
		select {
		case q.queue <- e:
			return
		default:
		}
	}
	q.dropped.Add(1)
}

func (q *events) deliver(handle func(Event) error) {
	runtime.LockOSThread() // so that calling can tell a handler from other callers
	q.thread.Store(int64(platform.ThreadID()))
	defer func() {
		q.thread.Store(0)
		runtime.UnlockOSThread()
		if !isClosed(q.done) { // a handler called runtime.Goexit
			go q.deliver(handle)
		}
	}()
	for !isClosed(q.quit) || len(q.queue) > 0 {
		select {
		case e := <-q.queue:
			if platform.Protect(func() error { return handle(e) }) != nil {
				q.dropped.Add(1)
			}
		case <-q.quit:
		}
	}
	close(q.done)
}

// calling reports whether the caller is a handler.
func (q *events) calling() bool { return q.thread.Load() == int64(platform.ThreadID()) }

// close delivers what is queued, unless the handlers are stuck.
func (q *events) close() {
	if q.queue != nil {
		close(q.quit)
		await(q.done, abandonAfter, nil)
	}
}

// refuse counts and sends an [EventRejected].
func (q *events) refuse(e Event) {
	q.mu.Lock()
	defer q.mu.Unlock()
	e.Time = time.Now()
	q.refused, q.lastRefusal = q.refused+1, e
	q.send(e)
}

// event returns an event about the app. If err is a refusal, it names the resource that was short.
func (a *App) event(kind EventKind, err error) Event {
	e := Event{Kind: kind, GraphID: a.id, Graph: a.name, Err: err}
	if short, ok := errors.AsType[*lsa.RejectedError](err); ok {
		e.Resource = short.Name
	}
	return e
}
