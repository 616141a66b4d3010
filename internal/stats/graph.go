package stats

import (
	"time"

	"github.com/goirs/go-irs/internal/cause"
	"github.com/goirs/go-irs/internal/rt"
)

// A Graph holds the statistics of one graph. It is safe for concurrent use.
type Graph struct {
	totals *Totals

	mu       rt.Mutex
	counted  int64 // the serial number of the last period in counts
	overdue  int64 // that of the period that is overdue, or 0
	foreseen int64 // skips that were counted while a period was overdue, ahead of Skip
	counts   Counts
	tasks    []taskTally

	response, lateness histogram
	lastMiss           Miss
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

type taskTally struct {
	tally
	failed      int64
	lastFailure error
}

// Miss describes p, which must have been missed.
func (p *Period) Miss() Miss {
	return Miss{Time: p.End(), Late: p.Late, Blamed: p.Runs[p.Blamed], Cause: p.Cause}
}

// NewGraph returns the statistics of a graph of so many tasks, which also count in totals.
func NewGraph(tasks int, totals *Totals) *Graph {
	return &Graph{totals: totals, tasks: make([]taskTally, tasks)}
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
	g.response.add(p.Response)
	for i := range p.Runs {
		if r := &p.Runs[i]; r.Ran {
			g.tasks[i].add(r)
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
	g.counts.Periods++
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
	g.tasks[task].failed++
	g.tasks[task].lastFailure = err
	g.mu.Unlock()
	g.totals.failed.Add(1)
}

// Summary sums up the periods so far.
func (g *Graph) Summary() Summary {
	g.mu.Lock()
	s, response, lateness := Summary{Counts: g.counts, LastMiss: g.lastMiss}, g.response, g.lateness
	g.mu.Unlock()
	s.Response, s.Lateness = response.quantiles(), lateness.quantiles()
	return s
}

// Task sums up the runs of one task.
func (g *Graph) Task(id int) TaskSummary {
	g.mu.Lock()
	t := g.tasks[id]
	g.mu.Unlock()
	return TaskSummary{t.usage(), t.failed, t.lastFailure}
}
