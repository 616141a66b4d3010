package irs

import (
	"fmt"
	"io"
	"slices"
	"time"
)

// An Incident is a run of periods that one graph lost, one after the other and to one cause.
type Incident struct {
	ID int64 // unique within the scheduler, and rising

	GraphID int64
	Graph   string
	Period  int64 // the [Job.Number] of the first

	Start time.Time // when the first was due to start
	End   time.Time // when the latest was counted

	Missed, Skipped int64
	Late            time.Duration // the most that one was past its deadline

	Cause   Cause
	Culprit string // who had the lock or the core, if that is known

	FirstMiss Event // of the first period that was late; zero if all were skipped

	// Spans are up to 64 runs of any graph's tasks, from around the end of the first period. There
	// are none if [Config.TraceSpans] has turned the recorder off.
	Spans []Span
}

// Incidents returns up to 64 recent incidents, the oldest first, also those of graphs that have
// closed. A flood of them, from one graph or from many at once, displaces its own older ones, so
// that a quiet graph's latest stays.
func (s *Scheduler) Incidents() []Incident {
	if s == nil || s.trace == nil {
		return nil
	}
	now := time.Now()
	for _, a := range s.apps() {
		a.countOverdue(now)
	}
	var all []Incident
	for _, in := range s.trace.Incidents() {
		first, run := &in.First, &in.First.Blamed
		i := Incident{
			ID: in.ID, GraphID: run.GraphID, Graph: run.Graph, Period: in.Number, Start: in.Start, End: in.Last,
			Missed: in.Missed, Skipped: in.Skipped, Late: in.Worst, Cause: causes[first.Cause], Culprit: first.Culprit,
			Spans: spansOf(slices.Values(in.Spans)),
		}
		if in.Missed > 0 {
			i.FirstMiss = missEvent(*first)
		}
		all = append(all, i)
	}
	return all
}

// String describes the incident in a line.
func (i Incident) String() string {
	return fmt.Sprintf("graph %q missed %d and skipped %d from period %d on, by up to %v; cause: %s",
		i.Graph, i.Missed, i.Skipped, i.Period, brief(i.Late), describeCause(i.Cause, i.Culprit))
}

// WriteTrace writes the incident's spans as [Scheduler.WriteTrace] does.
func (i Incident) WriteTrace(w io.Writer) error { return writeTrace(w, slices.Clone(i.Spans)) }
