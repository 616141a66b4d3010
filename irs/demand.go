package irs

import (
	"slices"

	"github.com/goirs/go-irs/internal/admit"
	"github.com/goirs/go-irs/tpg"
)

// BestEffort has a graph run whether or not it fits. While it does not, it is demoted, and runs
// in the time that other graphs leave idle; it is promoted when there is room. So [Scheduler.Admit]
// and [App.Change] do not refuse it, and neither [Probation] nor the [Evict] policy ends it.
//
// Once it has a reservation, that is as good as any other.
func BestEffort() GraphOption {
	return GraphOption{func(g *Graph) error {
		g.bestEffort = true
		return nil
	}}
}

// Importance ranks a graph for when not all fit. The default is 0, and higher matters more.
//
// If a graph does not fit, less important ones are demoted, but only those whose room it needs,
// and none unless it then fits. Their periods in progress end first, so until those deadlines it
// runs in idle time, or as it did before a [Change]. Less important graphs also go first when
// capacity falls. Each gets an [EventDemoted], and an [EventPromoted] when there is room again.
//
// Importance does not change the order in which tasks run, which is by deadline.
func Importance(n int) GraphOption {
	return GraphOption{func(g *Graph) error {
		g.importance = n
		return nil
	}}
}

// Elastic says that a compute function's cost is a floor, and that it will often use more from
// idle time. That is then no strike, sends no [EventOverran] and raises no cost. A cost of 0
// follows the mean of the function's CPU time, plus [Probation.Margin].
func Elastic() TaskOption { return flag("Elastic", computes, func(s *step) { s.elastic = true }) }

// demand describes g, which a was bound to, to admission.
func (a *App) demand(g *Graph) admit.Demand {
	d := admit.Demand{
		Period: g.period, Deadline: g.deadline, Unphased: g.unphased, KeepPhase: g.keepPhase,
		BestEffort: g.bestEffort, Importance: g.importance,
		Tasks: make([]admit.Task, len(g.steps)),
	}
	for i := range g.steps {
		s, t := &g.steps[i], &a.tasks[i]
		d.Tasks[i] = admit.Task{
			Name: s.name, Children: slices.Clone(g.shape.Children(tpg.ID(i))), Jitter: s.jitter,
			Func: t.fn, Cost: s.cost, Yields: s.yields, Elastic: s.elastic,
			Op: t.op, Timeout: s.wait(), Foreign: s.kind == uses, Declares: s.kind == uses || s.cpuCost > 0,
		}
	}
	return d
}
