package exec

import (
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/stats"
)

// progress is what other goroutines may know of the period in progress.
type progress struct {
	turn    atomic.Int64 // 2×serial - 1 during a period, and 2×serial after it
	release atomic.Int64 // from Executor.origin
	plan    atomic.Pointer[Plan]
}

// serial is the serial number of the period in progress, or of the last.
func (p *progress) serial() int64 { return (p.turn.Load() + 1) / 2 }

// Progress describes the period in progress.
type Progress struct {
	Plan    *Plan // nil between periods
	Serial  int64 // counts the periods that began, from 1
	Release time.Time
}

// Overdue is how long ago the period's deadline passed, or zero.
func (p Progress) Overdue(now time.Time) time.Duration {
	if p.Plan == nil {
		return 0
	}
	return max(0, now.Sub(p.Release)-p.Plan.Deadline)
}

// Progress describes the period in progress, if there is one.
func (e *Executor) Progress() Progress {
	turn := e.progress.turn.Load()
	p := Progress{e.progress.plan.Load(), (turn + 1) / 2, e.origin.Add(time.Duration(e.progress.release.Load()))}
	if turn%2 == 0 || e.progress.turn.Load() != turn {
		return Progress{}
	}
	return p
}

// Running reports whether a task has a request outstanding with its scheduler.
func (e *Executor) Running(task int) bool { return e.jobs[task].running.Load() }

// Overdue describes a period whose deadline has passed. It blames the running task whose
// own deadline came first, and returns false if none is running.
func (e *Executor) Overdue(p Progress, now time.Time) (stats.Overdue, bool) {
	id := -1
	for i := range e.jobs {
		if e.Running(i) && (id < 0 || p.Plan.Windows[i].End < p.Plan.Windows[id].End) {
			id = i
		}
	}
	if id < 0 {
		return stats.Overdue{}, false
	}
	w, age := &p.Plan.Windows[id], now.Sub(p.Release)
	run := stats.Run{Label: e.tasks[id].Label, Resource: w.Resource, Cost: w.Cost, Due: w.End, Ready: w.Start, Ended: age, Ran: true}
	if f := e.tasks[id].Func; f != nil {
		run.Used = f.Using()
	}
	o := stats.Overdue{Serial: p.Serial, Reserved: p.Plan.State == Reserved, Miss: stats.Miss{Time: now, Late: p.Overdue(now), Blamed: run}}
	o.Cause = e.cause(id, &run, p.Release, o.Late, p.Plan)
	if e.triggers == nil {
		o.Skipped = max(0, int64((age-1)/p.Plan.Period)-e.catchUp)
	}
	return o, true
}
