package irs

import (
	"fmt"
	"io"
	"slices"
	"time"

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

// ResourceStats describes a core, a disk, a link or a registered resource. Shares
// are seconds of its time per second.
type ResourceStats struct {
	Name     string
	Capacity float64 // the share that may be reserved
	Reserved float64 // at the busiest instant; staggered graphs may fit beside it
	Free     float64
	Load     float64 // the share that graphs used in the last second

	Usage
}

// A Snapshot describes a whole scheduler.
type Snapshot struct {
	Guarantee     Guarantee
	Uptime        time.Duration
	Resources     []ResourceStats // the cores, then the others in order of first use
	Graphs        []Stats         // the open apps, in order of admission
	DroppedEvents int64
}

// Stats may be called at any time, also while the app runs and after it is closed.
func (a *App) Stats() Stats {
	p, b := a.exec.latest.Load(), &a.book
	s := Stats{
		ID: a.id, Name: a.name, State: p.state, Period: p.period, Deadline: p.deadline, Phase: p.phase,
		Tasks: make([]TaskStats, len(p.windows)),
	}
	if a.ended.Load() {
		s.State = StateEnded
	}

	b.mu.Lock() // the executor may be waiting: copy now, compute later
	s.Periods, s.Missed, s.Skipped, s.MissedUnreserved, s.LastMiss = b.periods, b.missed, b.skipped, b.missedUnreserved, b.lastMiss
	response, lateness := b.response, b.lateness
	b.mu.Unlock()

	s.Response, s.Lateness = response.quantiles(), lateness.quantiles()
	for i, w := range p.windows {
		b.mu.Lock()
		m := b.tasks[i]
		b.mu.Unlock()
		s.Tasks[i] = TaskStats{
			Name: a.exec.tasks[i].name, Resource: w.resource.name, Cost: w.cost, Start: w.start, End: w.end,
			Usage: m.usage(),
		}
	}
	return s
}

// Snapshot returns the statistics of every resource and every open app.
func (s *Scheduler) Snapshot() Snapshot {
	shot := Snapshot{Guarantee: s.Guarantee(), Uptime: time.Since(s.started), DroppedEvents: s.events.dropped.Load()}
	s.mu.Lock()
	apps := slices.Clone(s.apps)
	for _, r := range s.resources {
		r.mu.Lock()
		m := r.meter
		r.mu.Unlock()
		shot.Resources = append(shot.Resources, ResourceStats{
			Name: r.name, Capacity: r.known.Capacity, Reserved: s.alloc.Reserved(r.id), Free: s.alloc.Free(r.id),
			Load: r.used, Usage: m.usage(),
		})
	}
	s.mu.Unlock()
	for _, a := range apps {
		shot.Graphs = append(shot.Graphs, a.Stats())
	}
	return shot
}

func (m *meter) usage() Usage {
	return Usage{
		Runs: m.runs, Missed: m.missed, Overran: m.overran, Busy: m.busy,
		Used: m.used.quantiles(), Response: m.response.quantiles(), Lateness: m.lateness.quantiles(),
	}
}

// WriteDOT draws the graph for Graphviz, with each task's resource, cost and window.
func (a *App) WriteDOT(w io.Writer) error {
	shape, err := a.exec.shape(func(t *task) (tpg.Task, error) { return tpg.Task{Name: t.name}, nil })
	if err != nil {
		return graphError(a.name, err)
	}
	p := a.exec.latest.Load()
	return shape.WriteDOT(w, a.name, func(id tpg.ID) string {
		w := p.windows[id]
		return fmt.Sprintf("%v on %s\nbudget %v, from %v to %v", brief(w.cost), w.resource.name, brief(w.end-w.start), brief(w.start), brief(w.end))
	})
}

func brief(d time.Duration) time.Duration { return d.Round(time.Microsecond) }
