package monitor

import (
	"fmt"
	"time"

	"github.com/goirs/go-irs/lsa"
)

// blockedFor is how long a function may stay blocked while threads are short, even if its
// deadline is far off.
const blockedFor = 200 * time.Millisecond

// Progress is what can be seen of a graph's period in progress. It is zero between periods.
type Progress struct {
	Serial  int64 // of the period, from 1
	Period  time.Duration
	Overdue bool

	Busiest string        // the running function that has used the most CPU time
	Used    time.Duration // by it, in this call

	// Blocked names a function that is blocked while the pool is out of threads, and
	// Starved is the pool's error for that.
	Blocked string
	Starved error
}

// Runaway reports whether a function looks like an endless loop: it has used as many
// whole periods of CPU time as a graph has strikes.
func (m *Monitor[O]) Runaway(p Progress) bool { return p.Used/time.Duration(m.cfg.Strikes) > p.Period }

// Check looks for what no period's end would show, since the period does not end: an
// endless loop, or a blocked function that keeps a thread from other graphs. It acts once
// on each.
func (m *Monitor[O]) Check(g *Graph[O], now time.Time, p Progress) []Action[O] {
	blocks := false
	if p.Starved != nil {
		if g.blocked != p.Serial {
			g.blocked, g.blockedSince = p.Serial, now
		}
		blocks = p.Overdue || now.Sub(g.blockedSince) >= blockedFor
	}
	// A graph that blocked is at fault until that period ends, whatever the pool does.
	stuck := m.Runaway(p) || blocks || g.stuck && p.Serial != 0 && p.Serial == g.blocked
	was := g.stuck
	if g.stuck = stuck; was && !stuck {
		m.Freed() // it may be promoted again
	}
	switch {
	case was || !stuck || g.state == absent:
		return nil
	case blocks:
		return m.discipline(g, fmt.Errorf("task %q is blocked: %w", p.Blocked, p.Starved))
	}
	why := fmt.Errorf("task %q has used %v of CPU time in one period of %v", p.Busiest, p.Used.Round(time.Microsecond), p.Period)
	if g.onProbation() {
		return m.end(g, Reject, fmt.Errorf("%w: %w: shorten its work or lengthen the period", lsa.ErrRejected, why))
	}
	return m.discipline(g, why)
}

// discipline reports a graph that misbehaves, and applies the policy.
func (m *Monitor[O]) discipline(g *Graph[O], why error) []Action[O] {
	actions := []Action[O]{g.do(Report, why)}
	switch m.cfg.Policy {
	case Remeasure:
		if g.stuck { // it cannot be measured
			return append(actions, m.demote(g, waiting, why)...)
		}
		m.remeasure(g)
	case AlwaysDemote:
		return append(actions, m.demote(g, demoted, why)...)
	case AlwaysEvict:
		return append(actions, m.end(g, Evict, fmt.Errorf("%w any longer: %w: declare its true costs, or lengthen its period", lsa.ErrRejected, why))...)
	case OnlyReport:
	}
	return actions
}

// badness ranks graphs that misbehave, and is 0 for the rest.
func (m *Monitor[O]) badness(g *Graph[O]) int {
	switch strikes := g.strikeCount(); {
	case g.stuck:
		return Window + 1
	case strikes >= m.cfg.Strikes:
		return strikes
	}
	return 0
}
