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

	Followers int           `json:"followers"` // further late periods of its incident, which are not listed
	Late      time.Duration `json:"late_ns,omitempty"`
	Cost      time.Duration `json:"cost_ns,omitempty"`
}

// findMisses returns the first miss of each incident, and the last of each open graph that has none,
// newest first.
func findMisses(graphs []irs.Stats, started time.Time, incidents []irs.Incident) []miss {
	misses, listed := []miss{}, map[int64]bool{}
	add := func(e irs.Event, followers int64) {
		listed[e.GraphID] = true
		misses = append(misses, miss{
			At: e.Time.Sub(started), GraphID: e.GraphID, Graph: e.Graph, Task: e.Task, Resource: e.Resource,
			Waited: e.Waited, Ran: e.Ran, Cause: e.Cause, Followers: int(followers), Late: e.Late, Cost: e.Cost,
		})
	}
	for _, i := range incidents {
		if i.Missed > 0 {
			add(i.FirstMiss, i.Missed-1)
		}
	}
	for _, g := range graphs {
		if g.LastMiss.Kind != "" && !listed[g.LastMiss.GraphID] {
			add(g.LastMiss, 0)
		}
	}
	slices.SortStableFunc(misses, func(a, b miss) int { return cmp.Compare(b.At, a.At) })
	return misses
}
