// The race detector would make these tests slow, and they have no goroutines.

//go:build !race

package lsa_test

import (
	"flag"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/tpg"
)

var optimalGraphs = flag.Int("graphs", 15, "how many random graphs to compare with a brute-force search")

// An exhaustive search knows nothing of the solver. It tries every way to put
// the windows on a grid, and refines the best of them by random steps.
type exhaustive struct {
	order    []tpg.ID
	graph    *tpg.Graph
	typical  []float64
	finalist [12]layout // the best found, best first
}

// A layout is a start and an end for each task, within a period of 1 s.
type layout struct {
	edge      [7][2]float64
	objective float64
}

// objective is equation 12 on idle resources of capacity 1. Layouts that do not
// fit get a huge value that falls as they come closer to fitting.
func (e *exhaustive) objective(l *layout) (sum float64) {
	var peaks [3]float64
	for _, i := range e.order {
		resource, load := e.graph.Task(i).Resource, 0.0
		for _, j := range e.order {
			if t := e.graph.Task(j); t.Resource == resource && l.edge[j][0] <= l.edge[i][0] && l.edge[i][0] < l.edge[j][1] {
				load += t.Work / (l.edge[j][1] - l.edge[j][0])
			}
		}
		peaks[resource] = max(peaks[resource], load)
	}
	for _, id := range e.order {
		r := e.graph.Task(id).Resource
		if peaks[r] >= 1 {
			return unfit * max(peaks[0], peaks[1], peaks[2])
		}
		if peaks[r] > 0 {
			sum += e.typical[r] / (1 - peaks[r])
			peaks[r] = 0
		}
	}
	return sum
}

const unfit = 1e9

func (e *exhaustive) enumerate(l *layout, placed int, grid float64) {
	if placed == len(e.order) {
		l.objective = e.objective(l)
		for i := len(e.finalist) - 1; i >= 0 && (e.finalist[i].objective == 0 || l.objective < e.finalist[i].objective); i-- {
			copy(e.finalist[i+1:], e.finalist[i:i+1])
			e.finalist[i] = *l
		}
		return
	}
	id, ready := e.order[placed], 0.0
	for _, parent := range e.graph.Parents(id) {
		ready = max(ready, l.edge[parent][1])
	}
	for start := math.Round(ready * grid); start < grid; start++ {
		for end := start + 1; end <= grid; end++ {
			l.edge[id] = [2]float64{start / grid, end / grid}
			e.enumerate(l, placed+1, grid)
		}
	}
}

// refine moves an instant, or a single edge of a window, while that helps.
func (e *exhaustive) refine(rng *rand.Rand, best layout) float64 {
	for range 2500 {
		l := best
		for range 1 + rng.IntN(3) {
			id, side := rng.IntN(len(e.order)), rng.IntN(2)
			from := l.edge[id][side]
			to := min(1, max(0, from+rng.NormFloat64()*math.Pow(0.002, rng.Float64())*0.3))
			l.edge[id][side] = to
			if rng.IntN(4) == 0 {
				continue
			}
			for i := range e.order {
				for s, at := range l.edge[i] {
					if at == from {
						l.edge[i][s] = to
					}
				}
			}
		}
		if !e.valid(&l) {
			continue
		}
		if l.objective = e.objective(&l); l.objective <= best.objective {
			best = l
		}
	}
	return best.objective
}

func (e *exhaustive) valid(l *layout) bool {
	for _, id := range e.order {
		if l.edge[id][1] <= l.edge[id][0] {
			return false
		}
		for _, parent := range e.graph.Parents(id) {
			if l.edge[id][0] < l.edge[parent][1] {
				return false
			}
		}
	}
	return true
}

func (e *exhaustive) best(rng *rand.Rand) float64 {
	e.enumerate(new(layout), 0, []float64{3: 8, 4: 6, 5: 5, 6: 6}[len(e.order)])
	best := math.Inf(1)
	for _, l := range e.finalist {
		if l.objective > 0 {
			best = min(best, e.refine(rng, l))
		}
	}
	return best
}

func TestSmallGraphsComeWithinTwoPercentOfBruteForce(t *testing.T) {
	worst, compared := 0.0, 0
	for seed := range *optimalGraphs {
		rng := seeded(seed)
		// Heavy graphs are the hard ones: equation 12 is flat for light ones.
		tasks, density := 3+seed%3, 0.35
		if seed%30 == 29 {
			tasks, density = 6, 0.6
		}
		g := randomGraph(rng, randomTasks(rng, tasks, 3, 0.3+rng.Float64()), density)
		order, err := g.Order()
		require.NoError(t, err)
		e := exhaustive{order: order, graph: g, typical: []float64{0.01 + rng.Float64(), 0.01 + rng.Float64(), 0.01 + rng.Float64()}}
		want := e.best(rng)

		a, err := lsa.New(lsa.Config{Capacity: []float64{1, 1, 1}, Typical: e.typical})
		require.NoError(t, err)
		r, err := a.Admit(g, time.Second)
		if err != nil {
			assert.GreaterOrEqual(t, want, unfit, "seed %d: refused, but the search made it fit", seed)
			continue
		}
		var got layout
		for _, id := range order {
			start, end := r.Window(id)
			got.edge[id] = [2]float64{start.Seconds(), end.Seconds()}
		}
		ratio := e.objective(&got) / want
		assert.LessOrEqual(t, ratio, 1.02, "seed %d", seed)
		worst, compared = max(worst, ratio), compared+1
	}
	require.Greater(t, compared, *optimalGraphs/2)
	t.Logf("%d graphs fitted; the worst objective was %.4f times the search's", compared, worst)
}
