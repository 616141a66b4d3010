package irs

import (
	"cmp"
	"slices"
	"time"
	"weak"

	"github.com/goirs/go-irs/internal/cost"
	"github.com/goirs/go-irs/internal/monitor"
	"github.com/goirs/go-irs/internal/transfer"
	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/sched"
	"github.com/goirs/go-irs/tpg"
)

// A demand is what a graph asks of admission, as far as that can change.
type demand struct {
	graph    weak.Pointer[Graph] // only to recognise its tasks
	period   time.Duration
	deadline time.Duration // 0: the period
	unphased bool
	costs    []time.Duration // by task; measure where it is yet to be measured, 0 for all but compute tasks
	overhead overhead
}

const measure = monitor.Unknown

// An overhead is what the library itself costs a graph. It is measured at admission, and
// stays as it was until the graph asks for more, or keeps missing.
type overhead struct {
	task    time.Duration // CPU time for each compute task
	work    time.Duration // CPU time in each period, for the release and the transfers
	wake    time.Duration // CPU time to wake the core, which graphs released together share
	latency time.Duration // from the release until a task can begin
}

func (a *App) overhead(m cost.Model) overhead {
	o := overhead{task: m.Task, work: m.Release, wake: m.Wake, latency: m.Latency}
	if m.Transfer == 0 { // nothing is measured, as under Config.Overhead
		return o
	}
	for i := range a.tasks {
		if t := &a.tasks[i]; t.kind != computes {
			if o.work += cpuCost(t.op, m.Transfer); t.onDisk {
				o.wake = 2 * m.Wake // the core also wakes the disk's thread, and is woken by it
			}
		}
	}
	return o
}

// cpuCost is the CPU time of one of the task's requests, or otherwise if it does not say.
func cpuCost(t sched.Task, otherwise time.Duration) time.Duration {
	if c, ok := t.(transfer.CPUCoster); ok {
		return c.CPUCost()
	}
	return otherwise
}

// overheadRise returns how much more CPU time a period would be charged under m than it is.
// It is 0 within a tenth, as the measurements wander by that much.
func (a *App) overheadRise(m cost.Model) time.Duration {
	perPeriod := func(o overhead) (total time.Duration) {
		for _, cost := range a.demand.costs {
			if cost != 0 {
				total += o.task
			}
		}
		if a.demand.unphased {
			total += o.wake
		}
		return total + o.work
	}
	if was, is := perPeriod(a.demand.overhead), perPeriod(a.overhead(m)); is > was+was/10 {
		return is - was
	}
	return 0
}

func (g *Graph) demand() demand {
	d := demand{graph: weak.Make(g), period: g.period, deadline: g.deadline, unphased: g.unphased, costs: make([]time.Duration, len(g.steps))}
	for i := range g.steps {
		if s := &g.steps[i]; s.kind == computes {
			d.costs[i] = cmp.Or(s.cost, measure)
		}
	}
	return d
}

// changed also returns the tasks whose costs c declares.
func (d demand) changed(c Change) (_ demand, declared []int, err error) {
	d.period, d.deadline, d.costs = cmp.Or(c.Period, d.period), cmp.Or(c.Deadline, d.deadline), slices.Clone(d.costs)
	for t, cost := range c.Costs {
		if err := d.graph.Value().check(t); err != nil {
			return d, nil, err
		}
		if int(t.id) >= len(d.costs) || d.costs[t.id] == 0 {
			return d, nil, taskError(t.name(), invalid("it is not a compute task of the admitted graph, so its cost cannot be set: leave it out"))
		}
		if err := positive("cost", cost); err != nil {
			return d, nil, taskError(t.name(), err)
		}
		d.costs[t.id], declared = cost, append(declared, int(t.id))
	}
	return d, declared, nil
}

// asksMoreLocked reports whether d, with the app's present endpoints, needs anything that
// its reservation does not cover. Their CPU time counts only if they are new, since its
// estimate wanders.
func (a *App) asksMoreLocked(d demand, newEndpoints bool) bool {
	p := a.exec.Plan()
	if a.reservation == nil || d.period < p.Period || cmp.Or(d.deadline, d.period) < p.Deadline {
		return true
	}
	if newEndpoints && a.overhead(a.sched.accounts.pool.Costs()).work > d.overhead.work {
		return true
	}
	for i, cost := range d.costs {
		if cost > a.demand.costs[i] {
			return true
		}
		if op, w := a.tasks[i].op, &p.Windows[i]; cost == 0 && (op.Cost() > w.Cost || op.Resource() != a.sched.accounts.byID[a.reservation.Resource(tpg.ID(i))].local) {
			return true
		}
	}
	return false
}

// requestLocked puts a demand in the allocator's terms. All work is in seconds.
func (b *accounts) requestLocked(a *App, d demand) (*tpg.Graph, []lsa.Option, error) {
	o := d.overhead
	opts := []lsa.Option{lsa.Charge(lsa.Overhead{Resource: b.anyCore, Work: o.work.Seconds(), Wake: o.wake.Seconds(), Latency: o.latency})}
	if d.deadline != 0 {
		opts = append(opts, lsa.Deadline(d.deadline))
	}
	if d.unphased {
		opts = append(opts, lsa.Unphased())
	}
	shape, err := a.shape(func(t *task) (tpg.Task, error) {
		id := tpg.ID(t.id)
		if t.jitter > 0 {
			opts = append(opts, lsa.Jitter(id, t.jitter))
		}
		if t.kind == computes {
			cost := max(0, d.costs[id])
			if b.pool.Fallback() != nil && cost > 0 {
				opts = append(opts, lsa.Blocking(id, min(cost, cmp.Or(t.yields, cost))))
			}
			return tpg.Task{Name: t.name, Resource: b.anyCore, Work: cost.Seconds() + max(1, o.task).Seconds()}, nil
		}
		r, err := b.resourceOfLocked(t)
		if err != nil {
			return tpg.Task{}, err
		}
		if op, ok := t.op.(transfer.Blocker); ok && op.Blocking() > 0 {
			opts = append(opts, lsa.Blocking(id, op.Blocking()))
		}
		if t.timeout > 0 {
			opts = append(opts, lsa.Wait(id, t.timeout))
		}
		return tpg.Task{Name: t.name, Resource: r.id, Work: t.op.Cost().Seconds()}, nil
	})
	return shape, opts, err
}
