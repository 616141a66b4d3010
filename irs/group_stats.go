package irs

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/goirs/go-irs/internal/cause"
	"github.com/goirs/go-irs/internal/stats"
)

// Stats describes the group as one graph. It may be called at any time.
//
// A period is counted once for all the members that share it. One that a member missed or skipped
// by itself is counted too. Costs are those of all members, and a quantile is the worst of those of the
// group's present graphs. [TaskStats.Failed] counts the members that have failed.
func (g *Group) Stats() Stats {
	if g == nil || g.sched == nil {
		return Stats{}
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	sum := g.retired
	sum.MissedBy, sum.SkippedBy, sum.Tasks = maps.Clone(sum.MissedBy), maps.Clone(sum.SkippedBy), slices.Clone(sum.Tasks)
	for _, s := range g.shards {
		part := s.app.Stats()
		sum.addCounts(part)
		sum.addPresent(part)
		sum.Members += s.count
	}
	if g.closed || isClosed(g.sched.draining) {
		sum.State = StateEnded
	}
	return sum
}

// addCounts adds what never falls.
func (s *Stats) addCounts(part Stats) {
	s.Periods, s.Missed, s.Skipped = s.Periods+part.Periods, s.Missed+part.Missed, s.Skipped+part.Skipped
	s.MissedUnreserved, s.Merged = s.MissedUnreserved+part.MissedUnreserved, s.Merged+part.Merged
	for why, n := range part.MissedBy {
		s.MissedBy[why] += n
	}
	for why, n := range part.SkippedBy {
		s.SkippedBy[why] += n
	}
	if part.LastMiss.Time.After(s.LastMiss.Time) {
		s.LastMiss = part.LastMiss
	}
	for i, t := range part.Tasks {
		if i == len(s.Tasks) {
			s.Tasks = append(s.Tasks, TaskStats{Name: t.Name, Resource: t.Resource})
		}
		sum := &s.Tasks[i]
		sum.Runs, sum.Missed, sum.Overran = sum.Runs+t.Runs, sum.Missed+t.Missed, sum.Overran+t.Overran
		sum.Busy, sum.Failed = sum.Busy+t.Busy, sum.Failed+t.Failed
		if t.Failed > 0 {
			sum.LastFailure = t.LastFailure
		}
	}
}

// addPresent adds what holds only while a graph is open.
func (s *Stats) addPresent(part Stats) {
	if part.State == StateDemoted {
		s.State = StateDemoted
	}
	s.Overdue, s.Lag = max(s.Overdue, part.Overdue), max(s.Lag, part.Lag)
	s.Response, s.Age, s.Lateness = worse(s.Response, part.Response), worse(s.Age, part.Age), worse(s.Lateness, part.Lateness)
	for i, t := range part.Tasks {
		sum := &s.Tasks[i]
		sum.Resource, sum.Start, sum.End, sum.Cost = t.Resource, t.Start, t.End, sum.Cost+t.Cost
		sum.Used, sum.Response, sum.Lateness = worse(sum.Used, t.Used), worse(sum.Response, t.Response), worse(sum.Lateness, t.Lateness)
	}
}

func worse(a, b Quantiles) Quantiles {
	return Quantiles{P50: max(a.P50, b.P50), P90: max(a.P90, b.P90), P99: max(a.P99, b.P99), Max: max(a.Max, b.Max)}
}

// lose counts a period that a member has lost by itself, in one of the shard's tasks. Late is 0
// if it was skipped.
func (s *shard) lose(p *period, task int, late time.Duration, why cause.Cause) {
	a, now := s.app, time.Now()
	w := &a.exec.Plan().Windows[task]
	run := stats.Run{Label: a.tasks[task].label, Resource: w.Resource, Cost: w.Cost, Ended: now.Sub(p.release), Ran: true}
	a.stats.AddLoss(&stats.Miss{Number: p.number, Release: p.release, Time: now, Late: late, Blamed: run, Verdict: cause.Verdict{Cause: why}})
}

var errApart = errors.New("a member blocked or overran, and runs apart from the others for a while: have it return within Cost")

func (s *shard) reportApart() { s.app.taskEvent(EventMisbehaved, memberIndex, errApart) }
