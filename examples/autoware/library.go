package main

import (
	"context"
	"sync"
	"time"

	"github.com/goirs/go-irs/irs"
)

const sensorCost = 20 * time.Microsecond

// An input holds the latest message. That needs no time stamp, since the queue carries its origin.
type input = irs.Queue[struct{}]

// onLibrary admits each node as a graph of its own, joined to the others by queues.
// No node has a priority. Deadlines say what is urgent, and admission checks that all
// of them can be kept.
func onLibrary(t *trial, config irs.Config) error {
	s, err := irs.New(config)
	if err != nil {
		return err
	}
	defer s.Close()
	t.guarantee = s.Guarantee().String()

	inputs, outputs := wire(func() *input { return irs.NewQueue[struct{}](1) })
	apps := map[string]*irs.App{}
	for _, n := range nodes {
		app, err := s.Admit(n.graph(t, inputs[n.name], outputs[n.name]))
		if err != nil {
			return err
		}
		apps[n.name] = app
	}

	ctx, cancel := t.begin()
	defer cancel()
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var running sync.WaitGroup
	for _, n := range nodes {
		running.Go(func() { fail(apps[n.name].Run(ctx)) })
	}
	running.Wait()
	t.age = apps[estimator].Stats().Age
	if err := context.Cause(ctx); err != errOver { //nolint:errorlint // a cause is never wrapped
		return err
	}
	return nil
}

func (n node) graph(t *trial, inputs, outputs []*input) *irs.Graph {
	cost := t.unit + t.unit/32 + sensorCost
	var g *irs.Graph
	switch n.rule {
	case sensor:
		g = irs.NewGraph(n.name, n.period, irs.Aligned(0), irs.Deadline(2*ms+2*cost))
		cost = sensorCost
	case cyclic:
		// With the nearest deadline of all, it starts as soon as it is released.
		g = irs.NewGraph(n.name, n.period, irs.Aligned(t.offset), irs.Deadline(ms+cost*3/2))
	case onInput:
		var sources []irs.Source
		for _, q := range inputs {
			sources = append(sources, q)
		}
		deadline := n.period
		if n.urgent {
			deadline = 40 * ms
		}
		// Without the burst, one late message would delay all those after it.
		g = irs.NewGraph(n.name, n.period, irs.Triggered(irs.AllOf(sources...)), irs.Burst(1), irs.Deadline(deadline))
	}

	var job *irs.Job
	yield := func() { job.Yield() } // made once, so that a period allocates nothing
	g.Compute("run", cost, func(j *irs.Job) error {
		job = j
		for _, q := range inputs {
			q.Take()
		}
		t.step(n, j.Origin(), yield)
		for _, q := range outputs {
			q.Put(struct{}{})
		}
		return nil
	}, irs.YieldsEvery(yieldEvery))
	return g
}
