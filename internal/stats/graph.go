package stats

import (
	"time"

	"github.com/goirs/go-irs/internal/cause"
	"github.com/goirs/go-irs/internal/platform"
)

// A Graph holds the statistics of one graph. It is safe for concurrent use.
type Graph struct {
	totals *Totals
	trace  *Trace

	mu platform.Mutex

	// What every period uses comes first, to take few cache lines.
	periods       int64
	counted       int64 // the serial number of the last of those
	overdue       int64 // that of the period that is overdue, or 0
	behind        int64 // the skips that were counted with it
	through       int64 // the number of the last release that was counted, as a period or as a skip
	incident      int64 // the ID of the one that the last period was part of, or 0
	lag           time.Duration
	response, age batch
	details       []taskDetail    // by task
	tallies       []tally         // by task
	few           [FewTasks]tally // holds the tallies of a small graph

	counts          Counts // but for Periods
	responses, ages histogram
	lateness        series
	lastMiss        Miss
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
	Periods, MissedUnreserved int64
	MissedBy, SkippedBy       cause.Counts
}

// A Miss describes a period that was late, or the first of some that were skipped.
type Miss struct {
	Number  int64
	Release time.Time
	Time    time.Time // when it ended, or was found lost; zero if there was none
	Late    time.Duration
	Blamed  Run
	cause.Verdict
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
	Response, Age, Lateness Quantiles
	Lag                     time.Duration
	LastMiss                Miss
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
	return Miss{Number: p.Number, Release: p.Release, Time: p.End(), Late: p.Late, Blamed: p.Runs[p.Blamed], Verdict: p.Verdict}
}

// Init readies g for a graph of so many tasks, whose periods also go to totals and trace.
func (g *Graph) Init(tasks int, totals *Totals, trace *Trace) {
	g.through = -1
	g.totals, g.trace, g.tallies, g.details = totals, trace, PerTask(&g.few, tasks), make([]taskDetail, tasks)
}

// Add counts a period, for the graph and for the resources that it used.
func (g *Graph) Add(p *Period) {
	g.trace.add(p)
	g.mu.Lock()
	if p.Missed() {
		m := p.Miss()
		g.missLocked(p.Serial, &m, p.Reserved)
		g.lateness.add(p.Late)
	} else {
		g.countLocked(p.Serial, p.Number)
		g.incident = 0
	}
	g.overdue, g.lag = 0, p.Lag
	g.age.add(p.Age)
	if full := g.response.add(p.Response); full { // the two fill together
		g.response.flush(&g.responses)
		g.age.flush(&g.ages)
	}
	for i := range p.Runs {
		if r := &p.Runs[i]; r.Ran {
			g.tallies[i].add(r, &g.details[i].detail)
		}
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
	if o.Serial > g.counted || o.Serial == g.overdue {
		g.missLocked(o.Serial, &o.Miss, o.Reserved)
		g.behind += g.skipLocked(o.Number+o.Skipped, &o.Miss)
		g.overdue = o.Serial
	}
}

func (g *Graph) countLocked(serial, number int64) {
	if serial > g.counted {
		g.counted, g.through, g.behind = serial, number, 0
		g.periods++
		g.totals.periods.Add(1)
	}
}

// missLocked counts a late period. If that was overdue, it corrects the cause, which is better known
// by now; but not in the totals, which never fall.
func (g *Graph) missLocked(serial int64, m *Miss, reserved bool) {
	if c := &g.counts; serial <= g.counted {
		c.MissedBy[g.lastMiss.Cause]--
		c.SkippedBy[g.lastMiss.Cause] -= g.behind
		c.SkippedBy[m.Cause] += g.behind
		g.incident = g.trace.lose(g.incident, m, 0, 0)
	} else {
		g.countLocked(serial, m.Number)
		g.totals.missedBy[m.Cause].Add(1)
		if !reserved {
			c.MissedUnreserved++
		}
		g.incident = g.trace.lose(g.incident, m, 1, 0)
	}
	g.counts.MissedBy[m.Cause]++
	g.lastMiss = *m
}

// Skip counts n releases that passed without a period, the first of which m describes. It may be
// told of a release more than once.
func (g *Graph) Skip(n int64, m *Miss) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.skipLocked(m.Number+n-1, m)
}

// skipLocked counts the releases up to the given number that have not been, and returns how many.
func (g *Graph) skipLocked(through int64, m *Miss) int64 {
	n := max(0, through-g.through)
	if n > 0 {
		g.through = through
		g.countSkipsLocked(n, m)
	}
	return n
}

func (g *Graph) countSkipsLocked(n int64, m *Miss) {
	g.counts.SkippedBy[m.Cause] += n
	g.totals.skippedBy[m.Cause].Add(n)
	g.incident = g.trace.lose(g.incident, m, 0, n)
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
	s := Summary{Counts: g.counts, LastMiss: g.lastMiss, Lag: g.lag}
	response, age, lateness := series{g.response, g.responses}, series{g.age, g.ages}, g.lateness
	s.Periods = g.periods
	g.mu.Unlock()
	s.Response, s.Age, s.Lateness = response.quantiles(), age.quantiles(), lateness.quantiles()
	return s
}

// Task sums up the runs of one task.
func (g *Graph) Task(id int) TaskSummary {
	g.mu.Lock()
	t, d := g.tallies[id], g.details[id]
	g.mu.Unlock()
	return TaskSummary{t.usage(&d.detail), d.failed, d.lastFailure}
}
