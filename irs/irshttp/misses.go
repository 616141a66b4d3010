package irshttp

import (
	"cmp"
	"slices"
	"time"

	"github.com/goirs/go-irs/irs"
)

// A miss is a late period, and the task that lost the most time in it.
type miss struct {
	At       time.Duration `json:"at_ns"` // when the period ended
	GraphID  int64         `json:"graph_id"`
	Graph    string        `json:"graph"`
	Task     string        `json:"task"`
	Resource string        `json:"resource"`
	Waited   time.Duration `json:"waited_ns"`
	Ran      time.Duration `json:"ran_ns"`
	Cause    irs.Cause     `json:"cause"`

	// Followers counts the next periods that were late too, and were due to start
	// before this one or its followers ended. They are not listed: they lost their
	// time here.
	Followers int `json:"followers"`

	// Spans do not record these, so they are unknown once the graph is closed.
	Late time.Duration `json:"late_ns,omitempty"`
	Cost time.Duration `json:"cost_ns,omitempty"`
}

// findMisses returns misses, newest first. Spans know all the recent ones, also of
// closed graphs. Statistics know the last of each open graph, however old.
func findMisses(graphs []irs.Stats, started time.Time, spans []irs.Span) []miss {
	open := make(map[int64]*irs.Stats, len(graphs))
	for i := range graphs {
		open[graphs[i].ID] = &graphs[i]
	}
	type backlog struct {
		first int // index in misses
		end   time.Duration
	}
	misses, traced := []miss{}, map[int64]*backlog{}
	for i, s := range spans {
		if !s.Missed {
			continue
		}
		end := periodEnd(spans, i)
		if b := traced[s.GraphID]; b != nil && s.Release < b.end {
			misses[b.first].Followers++
			b.end = end
			continue
		}
		traced[s.GraphID] = &backlog{len(misses), end}
		misses = append(misses, tracedMiss(s, end, open[s.GraphID]))
	}
	for _, g := range graphs {
		if e := g.LastMiss; e.Kind != "" && traced[g.ID] == nil {
			misses = append(misses, miss{
				At: e.Time.Sub(started), GraphID: g.ID, Graph: g.Name, Task: e.Task, Resource: e.Resource,
				Waited: e.Waited, Ran: e.Ran, Cause: e.Cause, Late: e.Late, Cost: e.Cost,
			})
		}
	}
	slices.SortStableFunc(misses, func(a, b miss) int { return cmp.Compare(b.At, a.At) })
	return misses
}

// tracedMiss describes the period that s is blamed for. G is nil for a closed graph.
func tracedMiss(s irs.Span, end time.Duration, g *irs.Stats) miss {
	ran := min(s.Used, s.Ended-s.Ready)
	m := miss{
		At: end, GraphID: s.GraphID, Graph: s.Graph, Task: s.Task, Resource: s.Resource,
		Waited: s.Ended - s.Ready - ran, Ran: ran, Cause: s.Cause,
	}
	if g == nil {
		return m
	}
	m.Late = max(0, end-s.Release-g.Deadline)
	if i := slices.IndexFunc(g.Tasks, func(t irs.TaskStats) bool { return t.Name == s.Task }); i >= 0 {
		m.Cost = g.Tasks[i].Cost
	}
	return m
}

// periodEnd returns when the period of spans[i] ended. A period's spans are adjacent,
// but not in order of time.
func periodEnd(spans []irs.Span, i int) time.Duration {
	samePeriod := func(j int) bool {
		return j >= 0 && j < len(spans) && spans[j].GraphID == spans[i].GraphID && spans[j].Release == spans[i].Release
	}
	first := i
	for samePeriod(first - 1) {
		first--
	}
	var end time.Duration
	for j := first; samePeriod(j); j++ {
		end = max(end, spans[j].Ended)
	}
	return end
}
