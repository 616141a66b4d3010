package stats

import (
	"time"

	"github.com/goirs/go-irs/internal/rt"
)

// A Graph holds the statistics of one graph. One goroutine at a time feeds it, and
// any may read it.
type Graph struct {
	mu                 rt.Mutex
	counts             Counts
	tasks              []tally
	response, lateness histogram
	lastMiss           Miss
}

// Counts are the totals of a graph's periods.
type Counts struct {
	Periods, Missed, Skipped int64
	MissedUnreserved         int64
}

// A Miss describes a late period.
type Miss struct {
	Time   time.Time // when it ended; zero if there was none
	Late   time.Duration
	Blamed Run
}

// A Summary is what a [Graph] knows of whole periods.
type Summary struct {
	Counts
	Response, Lateness Quantiles
	LastMiss           Miss
}

// Miss describes p, which must have been missed.
func (p *Period) Miss() Miss { return Miss{Time: p.End(), Late: p.Late, Blamed: p.Runs[p.Blamed]} }

// NewGraph returns the statistics of a graph of so many tasks.
func NewGraph(tasks int) *Graph { return &Graph{tasks: make([]tally, tasks)} }

// Add counts a period, for the graph and for the resources that it used.
func (g *Graph) Add(p *Period) {
	g.mu.Lock()
	g.counts.Periods++
	g.response.add(p.Response)
	for i := range p.Runs {
		if r := &p.Runs[i]; r.Ran {
			g.tasks[i].add(r)
		}
	}
	if p.Missed() {
		g.counts.Missed++
		if !p.Reserved {
			g.counts.MissedUnreserved++
		}
		g.lateness.add(p.Late)
		g.lastMiss = p.Miss()
	}
	g.mu.Unlock()
	addToResources(p.Runs)
}

// Skip counts releases that passed without a period.
func (g *Graph) Skip(n int64) {
	g.mu.Lock()
	g.counts.Skipped += n
	g.mu.Unlock()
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
func (g *Graph) Task(id int) Usage {
	g.mu.Lock()
	t := g.tasks[id]
	g.mu.Unlock()
	return t.usage()
}
