package irs

import "time"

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

// Spans returns the latest n runs of tasks, or all that are kept if those are fewer, in
// the order in which their periods ended. See [Config.TraceSpans].
func (s *Scheduler) Spans(n int) []Span {
	var spans []Span
	for p := range s.trace.Latest(n) {
		spans = append(spans, Span{
			GraphID: p.GraphID, Graph: p.Graph, Task: p.Task, Resource: p.Resource.Name,
			Release: p.Release, Ready: p.Release + p.Ready, Began: p.Release + p.Began,
			Ended: p.Release + p.Ended, Deadline: p.Release + p.Due, Used: p.Used, Missed: p.Blamed,
		})
	}
	return spans
}
