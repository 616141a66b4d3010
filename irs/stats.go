package irs

import (
	"cmp"
	"fmt"
	"io"
	"time"

	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/internal/stats"
	"github.com/goirs/go-irs/tpg"
)

// A State is where a graph stands with admission.
type State string

// The states.
const (
	StateProbation State = "probation" // a cost is being measured
	StateReserved  State = "reserved"  // the guarantee holds
	StateDemoted   State = "demoted"   // it runs in idle time, with no reservation
	StateEnded     State = "ended"     // input ended, a task failed, or it was closed
)

var states = [...]State{exec.Reserved: StateReserved, exec.Probation: StateProbation, exec.Demoted: StateDemoted, exec.Arriving: StateReserved}

// Stats describes a graph and its periods so far.
type Stats struct {
	ID    int64 // unique within the scheduler, unlike Name
	Name  string
	State State

	Members int // of a group, which is one row for all of them; 0 for a graph

	Period, Deadline time.Duration
	Phase            time.Duration // its offset among graphs of the same period

	Periods int64 // that ran, less a last one that only found the end of input
	Missed  int64 // of those, the ones that ended after the deadline
	Skipped int64 // releases that passed without a period

	// MissedUnreserved is the part of Missed that had no reservation to draw on, as in probation or demotion.
	MissedUnreserved int64

	// MissedBy and SkippedBy divide Missed and Skipped by their likeliest causes.
	MissedBy, SkippedBy map[Cause]int64

	// Overdue is how far the period in progress is past its deadline. Such a period is
	// already counted in Periods and Missed, and the releases behind it in Skipped.
	Overdue time.Duration

	// Merged counts the triggers that got no release of their own.
	Merged int64

	// Lag is how long the graph's own rates held back its latest data: a trigger that came before
	// the period allowed a release, and the backlog of an [Average] write. That is no miss, but
	// [EventLagging] reports a lag that persists.
	Lag time.Duration

	// Queues describes the queues that trigger the graph, and then up to eight more that
	// its functions have been seen to use.
	Queues []QueueStats

	Response Quantiles // from release to end
	Age      Quantiles // from [Job.Origin] to end
	Lateness Quantiles // of the missed periods, from deadline to end
	LastMiss Event     // zero if there was none

	Tasks []TaskStats // in the order in which they were added
}

// QueueStats describes a [Queue].
type QueueStats struct {
	Size, Depth int   // how many values it can hold, and holds
	Dropped     int64 // values lost because it was full
}

// TaskStats describes a task's reservation and its runs.
type TaskStats struct {
	Name     string
	Resource string

	// Cost is the time reserved on the resource per period. It is 0 in probation.
	Cost time.Duration

	// Start and End bound the task's window, from the release. End-Start is its
	// delay budget, and End its deadline.
	Start, End time.Duration

	Idle    bool // it is a read or a write with no endpoint
	Backlog int  // bytes that an [Average] write has yet to send

	// Buffered is how many bytes of a file are read ahead, or not yet written back, and BufferSize
	// how many can be. Both are 0 for any other task.
	Buffered, BufferSize int

	// Failed counts the failures and ends of input that the graph survived, as those of
	// an [Optional] task, and LastFailure describes the latest.
	Failed      int64
	LastFailure string

	Usage
}

// Usage sums up runs of tasks.
type Usage struct {
	Runs    int64
	Missed  int64 // ended after the task's own deadline, which the period may survive
	Overran int64 // used more than the task's cost

	Busy     time.Duration // time on the resource, in all
	Used     Quantiles     // the same, per run
	Response Quantiles     // from being free to start, to the end
	Lateness Quantiles     // of the missed runs
}

// Quantiles summarise a set of durations, old and new alike. Max is exact. The others are
// estimates, within 25 % for durations from 4 µs to 30 s.
type Quantiles struct{ P50, P90, P99, Max time.Duration }

// Stats may be called at any time, also while the app runs and after it is closed.
func (a *App) Stats() Stats {
	if a.check() != nil {
		return Stats{}
	}
	overdue := a.countOverdue(time.Now())
	p, sum := a.exec.Plan(), a.stats.Summary()
	s := Stats{
		ID: a.id, Name: a.name, State: states[p.State], Period: p.Period, Deadline: p.Deadline, Phase: p.Phase,
		Periods: sum.Periods, Missed: sum.MissedBy.Sum(), Skipped: sum.SkippedBy.Sum(), MissedUnreserved: sum.MissedUnreserved,
		MissedBy: byCause(&sum.MissedBy), SkippedBy: byCause(&sum.SkippedBy), Overdue: overdue.Late, Lag: sum.Lag, Merged: a.exec.Merged(),
		Response: Quantiles(sum.Response), Age: Quantiles(sum.Age), Lateness: Quantiles(sum.Lateness), LastMiss: missEvent(sum.LastMiss),
		Tasks: make([]TaskStats, len(p.Windows)),
	}
	if a.ended.Load() {
		s.State = StateEnded
	}
	for q := range a.exec.Queues {
		s.Queues = append(s.Queues, QueueStats{Size: q.Size(), Depth: q.Len(), Dropped: q.Dropped()})
	}
	for i, w := range p.Windows {
		t, end := a.stats.Task(i), a.exec.Endpoint(i)
		s.Tasks[i] = TaskStats{
			Name: a.tasks[i].name, Resource: w.Resource.Name, Cost: w.Cost, Start: w.Start, End: w.End,
			Idle: end != nil && end.Op == nil, Backlog: end.Waiting(), Failed: t.Failed, Usage: usage(t.Usage),
		}
		s.Tasks[i].Buffered, s.Tasks[i].BufferSize = end.Buffered()
		if t.LastFailure != nil {
			s.Tasks[i].LastFailure = fmt.Sprint(t.LastFailure) // which survives a panic in its Error method
		}
	}
	return s
}

// Totals counts the periods of all graphs that a scheduler has run, closed ones
// included. No count ever falls.
type Totals struct {
	Periods, Missed, Skipped int64
	MissedBy, SkippedBy      map[Cause]int64

	Merged  int64 // triggers that got no release of their own
	Dropped int64 // values lost from the queues in [Stats.Queues]
	Failed  int64 // failures that graphs survived

	Response Histogram // of the periods that have ended, from release to end
	Age      Histogram // of the same, from [Job.Origin] to end
}

// A Histogram counts durations. Counts[i] is how many were above Bounds[i-1] and at most
// Bounds[i], and one more element counts those above all bounds.
type Histogram struct {
	Bounds []time.Duration
	Counts []int64
	Sum    time.Duration
}

func totalsOf(totals *stats.Totals) Totals {
	t := totals.Read()
	return Totals{
		Periods: t.Periods, Missed: t.MissedBy.Sum(), Skipped: t.SkippedBy.Sum(),
		MissedBy: byCause(&t.MissedBy), SkippedBy: byCause(&t.SkippedBy),
		Merged: t.Merged, Dropped: t.Dropped, Failed: t.Failed,
		Response: Histogram(t.Response), Age: Histogram(t.Age),
	}
}

func usage(u stats.Usage) Usage {
	return Usage{
		Runs: u.Runs, Missed: u.Missed, Overran: u.Overran, Busy: u.Busy,
		Used: Quantiles(u.Used), Response: Quantiles(u.Response), Lateness: Quantiles(u.Lateness),
	}
}

// WriteDOT draws the graph for Graphviz, with each task's resource, cost and window.
func (a *App) WriteDOT(w io.Writer) error {
	if err := a.check(); err != nil {
		return err
	}
	shape, err := a.sched.admission.Shape(&a.admitted)
	if err != nil {
		return graphError(a.name, err)
	}
	p := a.exec.Plan()
	return shape.WriteDOT(w, a.name, func(id tpg.ID) string {
		w := p.Windows[id]
		return fmt.Sprintf("%v on %s\nbudget %v, from %v to %v", brief(w.Cost), w.Resource.Name, brief(w.End-w.Start), brief(w.Start), brief(w.End))
	})
}

// brief rounds a duration for a message, but not to nothing.
func brief(d time.Duration) time.Duration { return cmp.Or(d.Round(time.Microsecond), d) }
