package irs

import (
	"iter"
	"time"

	"github.com/goirs/go-irs/internal/stats"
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
	Cause  Cause // of that miss

	Failed  bool // the task failed, and the graph went on
	Backlog int  // bytes that an [Average] write had yet to send

	// The first span of a period also has these.
	Merged  int64 // triggers that merged since the period before
	Dropped int64 // values that the graph's queues dropped since then
	Depth   int   // values in those queues when the period ended
}

// Spans returns the latest n runs of tasks, or all that are kept if those are fewer, in
// the order in which their periods ended. See [Config.TraceSpans].
func (s *Scheduler) Spans(n int) []Span {
	if s == nil || s.trace == nil {
		return nil
	}
	return spansOf(s.trace.Latest(n))
}

func spansOf(kept iter.Seq[stats.Span]) (spans []Span) {
	for p := range kept {
		span := Span{
			GraphID: p.GraphID, Graph: p.Graph, Task: p.Task, Resource: p.Resource.Name,
			Release: p.Release, Ready: p.Release + p.Ready, Began: p.Release + p.Began,
			Ended: p.Release + p.Ended, Deadline: p.Release + p.Due, Used: p.Used, Missed: p.Blamed,
			Failed: p.Failed, Backlog: int(p.Backlog), Merged: int64(p.Merged), Dropped: int64(p.Dropped), Depth: int(p.Queued),
		}
		if p.Blamed {
			span.Cause = causes[p.Cause]
		}
		spans = append(spans, span)
	}
	return spans
}
