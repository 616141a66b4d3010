package stats

// AddLoss counts a period that one of the streams in a graph lost while the graph kept its own:
// as a further, missed period if m is late, and otherwise as a skip.
func (g *Graph) AddLoss(m *Miss) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if m.Late <= 0 {
		g.countSkipsLocked(1, m)
		return
	}
	g.periods++
	g.counts.MissedBy[m.Cause]++
	g.totals.periods.Add(1)
	g.totals.missedBy[m.Cause].Add(1)
	g.lateness.add(m.Late)
	g.incident = g.trace.lose(g.incident, m, 1, 0)
}
