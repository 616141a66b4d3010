package irsprom

import (
	"time"

	"github.com/goirs/go-irs/irs"
)

var (
	graphPeriods = counter("graph_periods", "Periods that graphs of this name ran.", "graph")
	graphMissed  = counter("graph_missed_periods", "Periods of graphs of this name that ended after their deadline.", "graph")
	graphSkipped = counter("graph_skipped_periods", "Releases of graphs of this name that passed without a period.", "graph")
	graphAge     = gauge("graph_age_p99_seconds", "The highest 99th percentile of the age of data, among open graphs of this name.", "graph")
	graphLag     = gauge("graph_lag_seconds", "The longest lag among open graphs of this name.", "graph")
	graphMembers = gauge("graph_members", "Members of open groups of this name.", "graph")
)

type counts struct{ periods, missed, skipped int64 }

// A row holds the series of one name.
type row struct {
	counts
	age, lag time.Duration
	members  int
}

// named keeps the series of the graphs that the program has named.
type named struct {
	sums map[string]*row  // by label; the keys never change
	seen map[int64]counts // what is in the sums of each open graph, by ID
}

func newNamed(names []string) named {
	n := named{sums: map[string]*row{}}
	for _, name := range names {
		n.sums[label(name)] = new(row)
	}
	return n
}

// update adds what the open graphs have done since the last call, and forgets the closed.
func (n *named) update(open []irs.Stats) {
	seen := make(map[int64]counts, len(n.seen))
	for _, sum := range n.sums {
		*sum = row{counts: sum.counts}
	}
	for _, g := range open {
		sum := n.sums[label(g.Name)]
		if sum == nil {
			continue
		}
		was := n.seen[g.ID]
		now := counts{max(was.periods, g.Periods), max(was.missed, g.Missed), max(was.skipped, g.Skipped)}
		sum.periods += now.periods - was.periods
		sum.missed += now.missed - was.missed
		sum.skipped += now.skipped - was.skipped
		sum.age, sum.lag, sum.members = max(sum.age, g.Age.P99), max(sum.lag, g.Lag), sum.members+g.Members
		seen[g.ID] = now
	}
	n.seen = seen
}

func (n *named) collect(out output) {
	for name, sum := range n.sums {
		out.put(graphPeriods, float64(sum.periods), name)
		out.put(graphMissed, float64(sum.missed), name)
		out.put(graphSkipped, float64(sum.skipped), name)
		out.put(graphAge, sum.age.Seconds(), name)
		out.put(graphLag, sum.lag.Seconds(), name)
		out.put(graphMembers, float64(sum.members), name)
	}
}
