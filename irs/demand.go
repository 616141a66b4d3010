package irs

import (
	"cmp"
	"reflect"
	"slices"
	"time"
	"weak"

	"github.com/goirs/go-irs/internal/transfer"
	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/tpg"
)

// A demand is what a graph asks of admission, as far as that can change.
type demand struct {
	graph    weak.Pointer[Graph] // only to recognise its tasks
	period   time.Duration
	deadline time.Duration // 0: the period
	unphased bool
	costs    []time.Duration // by task; measure where it is yet to be measured, 0 for all but compute tasks
}

const measure time.Duration = -1

func (g *Graph) demand() demand {
	d := demand{graph: weak.Make(g), period: g.period, deadline: g.deadline, unphased: g.unphased, costs: make([]time.Duration, len(g.steps))}
	for i := range g.steps {
		if s := &g.steps[i]; s.kind == computes {
			d.costs[i] = cmp.Or(s.cost, measure)
		}
	}
	return d
}

func (d demand) changed(c Change) (demand, error) {
	d.period, d.deadline, d.costs = cmp.Or(c.Period, d.period), cmp.Or(c.Deadline, d.deadline), slices.Clone(d.costs)
	for t, cost := range c.Costs {
		if err := d.graph.Value().check(t); err != nil {
			return d, err
		}
		if int(t.id) >= len(d.costs) || d.costs[t.id] == 0 {
			return d, taskError(t.name(), invalid("it is not a compute task of the admitted graph, so its cost cannot be set: leave it out"))
		}
		if err := positive("cost", cost); err != nil {
			return d, taskError(t.name(), err)
		}
		d.costs[t.id] = cost
	}
	return d, nil
}

// request puts a demand in the allocator's terms. All work is in seconds.
func (s *Scheduler) request(a *App, d demand) (*tpg.Graph, []lsa.Option, error) {
	var opts []lsa.Option
	if d.deadline != 0 {
		opts = append(opts, lsa.Deadline(d.deadline))
	}
	if d.unphased {
		opts = append(opts, lsa.Unphased())
	}
	costs := s.pool.Costs()
	overhead := costs.Release
	shape, err := a.shape(func(t *task) (tpg.Task, error) {
		if t.jitter > 0 {
			opts = append(opts, lsa.Jitter(tpg.ID(t.id), t.jitter))
		}
		if t.kind != computes {
			r, err := s.resourceOf(t)
			if err != nil {
				return tpg.Task{}, err
			}
			if b, ok := t.op.(transfer.Blocker); ok && b.Blocking() > 0 {
				opts = append(opts, lsa.Blocking(tpg.ID(t.id), b.Blocking()))
			}
			if t.timeout > 0 {
				opts = append(opts, lsa.Wait(tpg.ID(t.id), t.timeout))
			}
			if c, ok := t.op.(transfer.CPUCoster); ok && costs.Transfer > 0 {
				overhead += c.CPUCost()
			} else {
				overhead += costs.Transfer
			}
			return tpg.Task{Name: t.name, Resource: r.id, Work: t.op.Cost().Seconds()}, nil
		}
		cost := max(0, d.costs[t.id])
		if s.pool.Fallback() != nil && cost > 0 {
			opts = append(opts, lsa.Blocking(tpg.ID(t.id), min(cost, cmp.Or(t.yields, cost))))
		}
		return tpg.Task{Name: t.name, Resource: s.anyCore, Work: cost.Seconds() + max(1, costs.Task).Seconds()}, nil
	})
	return shape, append(opts, lsa.Charge(lsa.Overhead{Resource: s.anyCore, Work: overhead.Seconds(), Wake: costs.Wake.Seconds(), Latency: costs.Latency})), err
}

// resourceOf returns the resource of a task that is not a compute task.
func (s *Scheduler) resourceOf(t *task) (*resource, error) {
	local := t.op.Resource()
	if t.kind != uses {
		return s.resourceFor(local)
	}
	if !isNil(local) && reflect.ValueOf(local).Comparable() {
		if r := s.findResource(local); r != nil {
			return r, nil
		}
	}
	return nil, invalid("its resource is unknown: give it to Scheduler.Register first")
}
