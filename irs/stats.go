package irs

import (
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

var states = [...]State{exec.Reserved: StateReserved, exec.Probation: StateProbation, exec.Demoted: StateDemoted}

// Stats describes a graph and its periods so far.
type Stats struct {
	ID    int64 // unique within the scheduler, unlike Name
	Name  string
	State State

	Period, Deadline time.Duration
	Phase            time.Duration // its offset among graphs of the same period

	Periods int64 // that ran, less a last one that only found the end of input
	Missed  int64 // of those, the ones that ended after the deadline
	Skipped int64 // releases that passed without a period

	// MissedUnreserved is the part of Missed that fell in probation or demotion.
	MissedUnreserved int64

	Response Quantiles // from release to end
	Lateness Quantiles // of the missed periods, from deadline to end
	LastMiss Event     // zero if there was none

	Tasks []TaskStats // in the order in which they were added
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
	p, sum := a.exec.Plan(), a.stats.Summary()
	s := Stats{
		ID: a.id, Name: a.name, State: states[p.State], Period: p.Period, Deadline: p.Deadline, Phase: p.Phase,
		Periods: sum.Periods, Missed: sum.Missed, Skipped: sum.Skipped, MissedUnreserved: sum.MissedUnreserved,
		Response: Quantiles(sum.Response), Lateness: Quantiles(sum.Lateness), LastMiss: missEvent(sum.LastMiss),
		Tasks: make([]TaskStats, len(p.Windows)),
	}
	if a.ended.Load() {
		s.State = StateEnded
	}
	for i, w := range p.Windows {
		s.Tasks[i] = TaskStats{
			Name: a.tasks[i].name, Resource: w.Resource.Name, Cost: w.Cost, Start: w.Start, End: w.End,
			Usage: usage(a.stats.Task(i)),
		}
	}
	return s
}

func usage(u stats.Usage) Usage {
	return Usage{
		Runs: u.Runs, Missed: u.Missed, Overran: u.Overran, Busy: u.Busy,
		Used: Quantiles(u.Used), Response: Quantiles(u.Response), Lateness: Quantiles(u.Lateness),
	}
}

// WriteDOT draws the graph for Graphviz, with each task's resource, cost and window.
func (a *App) WriteDOT(w io.Writer) error {
	shape, err := a.shape(func(t *task) (tpg.Task, error) { return tpg.Task{Name: t.name}, nil })
	if err != nil {
		return graphError(a.name, err)
	}
	p := a.exec.Plan()
	return shape.WriteDOT(w, a.name, func(id tpg.ID) string {
		w := p.Windows[id]
		return fmt.Sprintf("%v on %s\nbudget %v, from %v to %v", brief(w.Cost), w.Resource.Name, brief(w.End-w.Start), brief(w.Start), brief(w.End))
	})
}

func brief(d time.Duration) time.Duration { return d.Round(time.Microsecond) }
