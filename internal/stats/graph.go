package stats

import (
	"time"

	"github.com/goirs/go-irs/internal/cause"
	"github.com/goirs/go-irs/internal/platform"
)

// A Graph holds the statistics of one graph. It is safe for concurrent use.
type Graph struct {
	totals *Totals

	mu platform.Mutex

	// What every period uses comes first, to take few cache lines.
	periods  int64
	counted  int64 // the serial number of the last of those
	overdue  int64 // that of the period that is overdue, or 0
	foreseen int64 // skips that were counted while a period was overdue, ahead of Skip
	response batch
	details  []taskDetail    // by task
	tallies  []tally         // by task
	few      [FewTasks]tally // holds the tallies of a small graph

	counts    Counts // but for Periods
	responses histogram
	lateness  series
	lastMiss  Miss
}

// FewTasks is the size of a graph that keeps what it has per task beside the rest of its
// state. Hundreds of such graphs do not fit in the processor's caches, and each further
// page that a period touches then costs more than the work done on it.
const FewTasks = 3

// PerTask returns n elements: those of few if it has enough, and otherwise new ones.
func PerTask[T any](few *[FewTasks]T, n int) []T {
	if n <= FewTasks {
		return few[:n:n]
	}
	return make([]T, n)
}

// Counts are the totals of a graph's periods.
type Counts struct {
	Periods, Missed, Skipped int64
	MissedUnreserved         int64
	MissedBy                 cause.Counts
}

// A Miss describes a late period.
type Miss struct {
	Time   time.Time // when it ended; zero if there was none
	Late   time.Duration
	Blamed Run
	Cause  cause.Cause
}

// Overdue describes a period that is late and has not ended.
type Overdue struct {
	Miss
	Serial   int64
	Skipped  int64 // releases that have passed for good
	Reserved bool
}

// A Summary is what a [Graph] knows of whole periods.
type Summary struct {
	Counts
	Response, Lateness Quantiles
	LastMiss           Miss
}

// A TaskSummary is what a [Graph] knows of one task.
type TaskSummary struct {
	Usage
	Failed      int64
	LastFailure error
}

type taskDetail struct {
	detail
	failed      int64
	lastFailure error
}

// Miss describes p, which must have been missed.
func (p *Period) Miss() Miss {
	return Miss{Time: p.End(), Late: p.Late, Blamed: p.Runs[p.Blamed], Cause: p.Cause}
}

// Init readies g for a graph of so many tasks, whose periods also count in totals.
func (g *Graph) Init(tasks int, totals *Totals) {
	g.totals, g.tallies, g.details = totals, PerTask(&g.few, tasks), make([]taskDetail, tasks)
}

// Add counts a period, for the graph and for the resources that it used.
func (g *Graph) Add(p *Period) {
	g.mu.Lock()
	if p.Serial > g.counted {
		g.countLocked(p.Serial)
		if p.Missed() {
			g.countMissLocked(p.Cause, p.Reserved)
		}
	}
	g.overdue = 0
	if g.response.add(p.Response) {
		g.response.flush(&g.responses)
	}
	for i := range p.Runs {
		if r := &p.Runs[i]; r.Ran {
			g.tallies[i].add(r, &g.details[i].detail)
		}
	}
	if p.Missed() {
		g.lateness.add(p.Late)
		g.lastMiss = p.Miss()
	}
	g.mu.Unlock()
	g.totals.add(p)
	addToResources(p.Runs)
}

// AddOverdue counts a period as missed before it has ended, which it may never do. It
// may be called again as more releases pass. Add and Skip then count nothing twice.
func (g *Graph) AddOverdue(o *Overdue) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if o.Serial > g.counted {
		g.countLocked(o.Serial)
		g.countMissLocked(o.Cause, o.Reserved)
		g.overdue = o.Serial
	}
	if o.Serial == g.overdue {
		g.lastMiss = o.Miss
		g.skipLocked(max(0, o.Skipped-g.foreseen))
		g.foreseen = max(g.foreseen, o.Skipped)
	}
}

func (g *Graph) countLocked(serial int64) {
	g.counted, g.foreseen = serial, 0
	g.periods++
	g.totals.periods.Add(1)
}

func (g *Graph) countMissLocked(why cause.Cause, reserved bool) {
	g.counts.Missed++
	g.counts.MissedBy[why]++
	g.totals.missedBy[why].Add(1)
	if !reserved {
		g.counts.MissedUnreserved++
	}
}

// Skip counts releases that passed without a period.
func (g *Graph) Skip(n int64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	known := min(n, g.foreseen)
	g.foreseen, g.overdue = g.foreseen-known, 0
	g.skipLocked(n - known)
}

func (g *Graph) skipLocked(n int64) {
	g.counts.Skipped += n
	g.totals.skipped.Add(n)
}

// Fail counts a failure of a task that the graph survived.
func (g *Graph) Fail(task int, err error) {
	g.mu.Lock()
	g.details[task].failed++
	g.details[task].lastFailure = err
	g.mu.Unlock()
	g.totals.failed.Add(1)
}

// Summary sums up the periods so far.
func (g *Graph) Summary() Summary {
	g.mu.Lock()
	s := Summary{Counts: g.counts, LastMiss: g.lastMiss}
	response, lateness := series{g.response, g.responses}, g.lateness
	s.Periods = g.periods
	g.mu.Unlock()
	s.Response, s.Lateness = response.quantiles(), lateness.quantiles()
	return s
}

// Task sums up the runs of one task.
func (g *Graph) Task(id int) TaskSummary {
	g.mu.Lock()
	t, d := g.tallies[id], g.details[id]
	g.mu.Unlock()
	return TaskSummary{t.usage(&d.detail), d.failed, d.lastFailure}
}
