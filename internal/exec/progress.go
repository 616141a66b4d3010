package exec

import (
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/stats"
)

// progress is what other goroutines may know of the period in progress, and of the next.
type progress struct {
	turn         atomic.Int64 // 2×serial - 1 during a period, and 2×serial after it
	number       atomic.Int64
	release, due atomic.Int64 // instants
	plan         atomic.Pointer[Plan]

	// The release that the alarm is armed for, or never. Its number is stored second and loaded
	// first, so that it is not taken for that of an earlier release.
	awaited, awaitedNumber atomic.Int64
}

// serial is the serial number of the period in progress, or of the last.
func (p *progress) serial() int64 { return (p.turn.Load() + 1) / 2 }

// Progress describes the period in progress.
type Progress struct {
	Plan              *Plan // nil between periods
	Serial            int64 // counts the periods that began, from 1
	Number            int64 // as in Job
	Release, Deadline time.Time
}

// Overdue is how long ago the period's deadline passed, or zero.
func (p Progress) Overdue(now time.Time) time.Duration {
	if p.Plan == nil {
		return 0
	}
	return max(0, now.Sub(p.Deadline))
}

// Progress describes the period in progress, if there is one.
func (e *Executor) Progress() Progress {
	turn := e.progress.turn.Load()
	p := Progress{e.progress.plan.Load(), (turn + 1) / 2, e.progress.number.Load(), timeOf(e.progress.release.Load(), e.created), timeOf(e.progress.due.Load(), e.created)}
	if turn%2 == 0 || e.progress.turn.Load() != turn {
		return Progress{}
	}
	return p
}

// Stale describes the releases that are lost for good because the alarm for the first has yet to fire.
func (e *Executor) Stale(now time.Time) Skip {
	number, awaited, plan := e.progress.awaitedNumber.Load(), e.progress.awaited.Load(), e.latest.Load()
	if awaited > instantOf(now) {
		return Skip{}
	}
	from := timeOf(awaited, now)
	return Skip{Count: e.stale(plan, from, now), Number: number, From: from, Seen: now, Plan: plan}
}

// Running reports whether a task has a request outstanding with its scheduler.
func (e *Executor) Running(task int) bool { return e.jobs[task].running.Load() }

// Overdue describes a period whose deadline has passed. It blames the running task whose own deadline
// came first, and has explain fill in the cause. It returns false if none is running.
func (e *Executor) Overdue(p Progress, now time.Time, explain func(m *stats.Miss, task int, p *Plan)) (stats.Overdue, bool) {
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
	run := stats.Run{Label: e.tasks[id].Label, Resource: w.Resource, Cost: w.Cost, Due: w.End, Ready: w.Start, Began: w.Start, Ended: age, Ran: true}
	o := stats.Overdue{
		Miss:   stats.Miss{Number: p.Number, Release: p.Release, Time: now, Late: p.Overdue(now), Blamed: run},
		Serial: p.Serial, Reserved: p.Plan.State == Reserved,
	}
	explain(&o.Miss, id, p.Plan)
	kept := e.catchUp
	if e.takesUp(o.Cause) {
		kept = max(1, kept)
	}
	o.Skipped = max(0, int64((age-1)/p.Plan.Period)-kept)
	return o, true
}
