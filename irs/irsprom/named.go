package irsprom

import "github.com/goirs/go-irs/irs"

var (
	graphPeriods = counter("graph_periods", "Periods that graphs of this name ran.", "graph")
	graphMissed  = counter("graph_missed_periods", "Periods of graphs of this name that ended after their deadline.", "graph")
	graphSkipped = counter("graph_skipped_periods", "Releases of graphs of this name that passed without a period.", "graph")
)

type counts struct{ periods, missed, skipped int64 }

// named keeps the counters of the graphs that the program has named.
type named struct {
	sums map[string]*counts // by label; the keys never change
	seen map[int64]counts   // what is in the sums of each open graph, by ID
}

func newNamed(names []string) named {
	n := named{sums: map[string]*counts{}}
	for _, name := range names {
		n.sums[label(name)] = new(counts)
	}
	return n
}

// update adds what the open graphs have done since the last call, and forgets the closed.
func (n *named) update(open []irs.Stats) {
	seen := make(map[int64]counts, len(n.seen))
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
		seen[g.ID] = now
	}
	n.seen = seen
}

func (n *named) collect(out output) {
	for name, sum := range n.sums {
		out.put(graphPeriods, float64(sum.periods), name)
		out.put(graphMissed, float64(sum.missed), name)
		out.put(graphSkipped, float64(sum.skipped), name)
	}
}
