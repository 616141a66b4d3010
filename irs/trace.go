package irs

import (
	"time"

	"github.com/goirs/go-irs/internal/rt"
)

// A Span is one run of a task. Its instants count from the start of the scheduler.
type Span struct {
	GraphID               int64
	Graph, Task, Resource string

	Release  time.Duration // of its period
	Ready    time.Duration // when it was free to start
	Began    time.Duration
	Ended    time.Duration
	Deadline time.Duration // its own
	Used     time.Duration // how long it had the resource

	// Missed marks the task that an [EventMissed] blames for a late period.
	Missed bool
}

// A recorder keeps the latest spans in a ring.
type recorder struct {
	mu    rt.Mutex
	ring  []span
	total uint64 // ever recorded
}

type span struct {
	*label
	resource *resource
	release  time.Duration
	// From the release.
	ready, began, ended, deadline, used time.Duration
	missed                              bool
}

func newRecorder(spans int) *recorder {
	if spans == 0 {
		return nil
	}
	return &recorder{ring: make([]span, spans)}
}

// record adds the period that e has just run. Blamed is nil unless it was missed.
func (r *recorder) record(e *executor, release time.Duration, blamed *task) {
	if r == nil {
		return
	}
	r.mu.Lock()
	next := int(r.total % uint64(len(r.ring)))
	for i := range e.tasks {
		if t := &e.tasks[i]; t.ran {
			r.ring[next] = span{t.label, t.window().resource, release, t.ready, t.began, t.ended, t.due(), t.used, t == blamed}
			if r.total, next = r.total+1, next+1; next == len(r.ring) {
				next = 0
			}
		}
	}
	r.mu.Unlock()
}

// Spans returns the latest n runs of tasks, or all that are kept if those are fewer, in
// the order in which their periods ended. See [Config.TraceSpans].
func (s *Scheduler) Spans(n int) []Span {
	r := s.trace
	if r == nil || n <= 0 {
		return nil
	}
	size := uint64(len(r.ring))
	r.mu.Lock()
	end := r.total
	r.mu.Unlock()

	// Executors wait while the ring is locked, so it is copied a piece at a time.
	wanted := min(end, size, uint64(n))
	spans := make([]Span, 0, wanted)
	var piece [128]span
	for next := end - wanted; next < end; {
		n := 0
		r.mu.Lock()
		for next = max(next, r.total-min(r.total, size)); next < end && n < len(piece); next, n = next+1, n+1 {
			piece[n] = r.ring[next%size]
		}
		r.mu.Unlock()
		for _, p := range piece[:n] {
			spans = append(spans, Span{
				GraphID: p.graphID, Graph: p.graph, Task: p.name, Resource: p.resource.name,
				Release: p.release, Ready: p.release + p.ready, Began: p.release + p.began,
				Ended: p.release + p.ended, Deadline: p.release + p.deadline, Used: p.used, Missed: p.missed,
			})
		}
	}
	return spans
}
