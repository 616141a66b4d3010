package lsa_test

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/tpg"
)

// This file holds what the tests share: graph builders, and an account of the
// rates in use that relies on nothing but the public windows and phases.

const ms = time.Millisecond

var policies = map[string]lsa.Policy{"ESA": lsa.EqualSlack, "LSA": lsa.LoadBased, "Phased": lsa.Phased}

func eachPolicy(t *testing.T, test func(*testing.T, lsa.Policy)) {
	for name, policy := range policies {
		t.Run(name, func(t *testing.T) { test(t, policy) })
	}
}

func seeded(seed int) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), 0)) }

func allocator(t testing.TB, policy lsa.Policy, capacity ...float64) *lsa.Allocator {
	t.Helper()
	a, err := lsa.New(lsa.Config{Capacity: capacity, Policy: policy})
	require.NoError(t, err)
	return a
}

func admit(t testing.TB, a *lsa.Allocator, g *tpg.Graph, period time.Duration, options ...lsa.Option) *lsa.Reservation {
	t.Helper()
	r, err := a.Admit(g, period, options...)
	require.NoError(t, err)
	return r
}

// fill admits copies of g until one is refused.
func fill(a *lsa.Allocator, g *tpg.Graph, period time.Duration, options ...lsa.Option) (all []admitted) {
	for {
		r, err := a.Admit(g, period, options...)
		if err != nil {
			return all
		}
		all = append(all, admitted{Reservation: r, graph: g, period: period, deadline: period})
	}
}

// on returns a task that needs d of a resource whose capacity is 1.
func on(resource int, d time.Duration) tpg.Task {
	return tpg.Task{Resource: resource, Work: d.Seconds()}
}

// graph builds a graph from its tasks and its edges, each {parent, child}.
func graph(tasks []tpg.Task, edges ...[2]int) *tpg.Graph {
	g := new(tpg.Graph)
	for _, task := range tasks {
		g.Add(task)
	}
	for _, e := range edges {
		if err := g.Depend(tpg.ID(e[1]), tpg.ID(e[0])); err != nil {
			panic(err)
		}
	}
	return g
}

func parallel(tasks ...tpg.Task) *tpg.Graph { return graph(tasks) }

func chain(tasks ...tpg.Task) *tpg.Graph {
	var edges [][2]int
	for i := 1; i < len(tasks); i++ {
		edges = append(edges, [2]int{i - 1, i})
	}
	return graph(tasks, edges...)
}

// forkJoin runs the branches between first and last, which get IDs 0 and 1.
func forkJoin(first, last tpg.Task, branches ...tpg.Task) *tpg.Graph {
	var edges [][2]int
	for i := range branches {
		edges = append(edges, [2]int{0, i + 2}, [2]int{i + 2, 1})
	}
	return graph(append([]tpg.Task{first, last}, branches...), edges...)
}

// randomTasks returns n tasks of very unequal size, with the given total work.
func randomTasks(rng *rand.Rand, n, resources int, total float64) []tpg.Task {
	tasks, sum := make([]tpg.Task, n), 0.0
	for i := range tasks {
		tasks[i] = tpg.Task{Resource: rng.IntN(resources), Work: math.Pow(30, rng.Float64())}
		sum += tasks[i].Work
	}
	for i := range tasks {
		tasks[i].Work *= total / sum
	}
	return tasks
}

// randomGraph links each task to each of the ten before it with probability p,
// in an order other than that of the IDs.
func randomGraph(rng *rand.Rand, tasks []tpg.Task, p float64) *tpg.Graph {
	var edges [][2]int
	ids := rng.Perm(len(tasks))
	for child := range tasks {
		for parent := max(0, child-10); parent < child; parent++ {
			if rng.Float64() < p {
				edges = append(edges, [2]int{ids[parent], ids[child]})
			}
		}
	}
	return graph(tasks, edges...)
}

func budget(r *lsa.Reservation, id tpg.ID) time.Duration {
	start, end := r.Window(id)
	return end - start
}

// admitted is a reservation together with what was asked for.
type admitted struct {
	*lsa.Reservation
	graph            *tpg.Graph
	period, deadline time.Duration
	drifts           bool // it may be released at any time
	jitter, blocking map[tpg.ID]time.Duration
	wait             map[tpg.ID]time.Duration // from the opening of a window, at most
	overhead         time.Duration
	sporadic         bool // releases may be more than a period apart
}

// checkWindows checks precedence, the deadline and jitter.
func (ad admitted) checkWindows() error {
	if phase := ad.Phase(); phase < 0 || phase >= ad.period {
		return fmt.Errorf("phase %v is outside the period %v", phase, ad.period)
	}
	for id := range tpg.ID(ad.graph.Len()) {
		start, end := ad.Window(id)
		if start < 0 || end <= start || end > ad.deadline {
			return fmt.Errorf("task %d has window %v to %v, with deadline %v", id, start, end, ad.deadline)
		}
		if jitter, ok := ad.jitter[id]; ok && end-start > jitter {
			return fmt.Errorf("task %d has budget %v, with jitter %v", id, end-start, jitter)
		}
		for _, parent := range ad.graph.Parents(id) {
			if _, ready := ad.Window(parent); start < ready {
				return fmt.Errorf("task %d starts at %v, before its parent ends at %v", id, start, ready)
			}
		}
	}
	return nil
}

// worstLoad returns the highest rate that the graphs can ever ask of a resource,
// to the nanosecond. Graphs whose periods differ will meet at every offset.
func worstLoad(all []admitted, resource int, delay time.Duration) (total float64) {
	type step struct {
		at   time.Duration
		rate float64
	}
	inStep := map[time.Duration][]step{}
	for i, ad := range all {
		key := ad.period
		if ad.drifts {
			key = time.Duration(-i)
		}
		for id := range tpg.ID(ad.graph.Len()) {
			if ad.Resource(id) != resource {
				continue
			}
			start, end := ad.Window(id)
			start += ad.wait[id]
			rate := ad.graph.Task(id).Work / max(0, end-start-delay).Seconds()
			for _, shift := range []time.Duration{ad.Phase(), ad.Phase() + ad.period} {
				inStep[key] = append(inStep[key], step{start + shift, rate}, step{end + shift, -rate})
			}
		}
	}
	for _, steps := range inStep {
		slices.SortFunc(steps, func(a, b step) int {
			return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.rate, b.rate))
		})
		var load, peak float64
		for _, s := range steps {
			load += s.rate
			peak = max(peak, load)
		}
		total += peak
	}
	return total
}

// requireSound checks admitted graphs on resources of capacity 1.
func requireSound(t testing.TB, all []admitted, resources int) {
	t.Helper()
	for _, ad := range all {
		require.NoError(t, ad.checkWindows())
	}
	for r := range resources {
		require.LessOrEqual(t, worstLoad(all, r, 0), 1+1e-9, "resource %d", r)
	}
}
