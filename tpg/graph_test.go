package tpg_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/tpg"
)

func named(names ...string) *tpg.Graph {
	g := new(tpg.Graph)
	for _, name := range names {
		g.Add(tpg.Task{Name: name, Work: 1})
	}
	return g
}

func unnamed(n int) *tpg.Graph { return named(make([]string, n)...) }

func requireOrdered(t *testing.T, g *tpg.Graph) {
	t.Helper()
	order, err := g.Order()
	require.NoError(t, err)
	require.Len(t, order, g.Len())
	done := make([]bool, g.Len())
	for _, id := range order {
		if done[id] || slices.ContainsFunc(g.Parents(id), func(p tpg.ID) bool { return !done[p] }) {
			t.Fatalf("task %d comes twice, or before a parent", id)
		}
		done[id] = true
	}
}

func TestEmptyGraphs(t *testing.T) {
	for _, g := range []*tpg.Graph{nil, {}} {
		requireOrdered(t, g)
		require.Zero(t, g.Task(0))
		require.Empty(t, g.Parents(0))
		require.Empty(t, g.Children(-1))
		require.ErrorContains(t, g.Depend(0, 1), "task 0 is not in this graph")
		path, length := g.LongestPath(nil)
		require.Empty(t, path)
		require.Zero(t, length)
	}
}

func TestRepeatedEdgesCountOnce(t *testing.T) {
	g := unnamed(3)
	for range 3 {
		require.NoError(t, g.Depend(2, 0))
		require.NoError(t, g.Depend(2, 1))
	}
	require.Equal(t, []tpg.ID{0, 1}, g.Parents(2))
	require.Equal(t, []tpg.ID{2}, g.Children(0))
}

func TestACycleIsNamedAndRefused(t *testing.T) {
	g := named("read", "log", "filter", "")
	for _, e := range [][2]tpg.ID{{1, 0}, {2, 0}, {3, 2}} {
		require.NoError(t, g.Depend(e[0], e[1]))
	}
	err := g.Depend(0, 3)
	require.ErrorIs(t, err, tpg.ErrCycle)
	require.EqualError(t, err, `dependency cycle "read" -> "filter" -> "#3" -> "read": remove one of these dependencies`)
	require.ErrorContains(t, g.Depend(1, 1), `cycle "log" -> "log":`)
	require.Empty(t, g.Parents(0))
	requireOrdered(t, g)
}

func TestALongCycleIsAbridged(t *testing.T) {
	g := unnamed(10_000)
	for id := range tpg.ID(9999) {
		require.NoError(t, g.Depend(id+1, id))
	}
	err := g.Depend(0, 9999)
	require.ErrorContains(t, err, `"#31" -> (9937 more) -> "#9969"`)
	require.ErrorContains(t, err, `"#9999" -> "#0":`)
}

func reaches(g *tpg.Graph, from, to tpg.ID, seen []bool) bool {
	seen[from] = true
	return from == to || slices.ContainsFunc(g.Children(from), func(c tpg.ID) bool { return !seen[c] && reaches(g, c, to, seen) })
}

func TestDependRefusesExactlyTheCycles(t *testing.T) {
	for seed := range uint64(200) {
		rng := rand.New(rand.NewPCG(seed, 0))
		n := 2 + rng.IntN(60)
		g := unnamed(n)
		for range 6 * n {
			task, on := tpg.ID(rng.IntN(n)), tpg.ID(rng.IntN(n))
			cycle := reaches(g, task, on, make([]bool, n))
			if err := g.Depend(task, on); cycle != (err != nil) {
				t.Fatalf("seed %d: cycle is %v, but Depend(%d, %d) returned %v", seed, cycle, task, on, err)
			}
		}
		requireOrdered(t, g)
	}
}

func TestLongestPath(t *testing.T) {
	var g tpg.Graph
	for _, work := range []float64{1, 5, 2, 2, 1, 6} {
		g.Add(tpg.Task{Work: work})
	}
	for _, e := range [][2]tpg.ID{{1, 0}, {2, 0}, {3, 2}, {4, 1}, {4, 3}} {
		require.NoError(t, g.Depend(e[0], e[1]))
	}
	path, length := g.LongestPath(nil)
	require.Equal(t, []tpg.ID{0, 1, 4}, path)
	require.Equal(t, 7.0, length)
	path, length = g.LongestPath(func(tpg.ID) float64 { return 1 })
	require.Equal(t, []tpg.ID{0, 2, 3, 4}, path)
	require.Equal(t, 4.0, length)
}

func TestSizeLimit(t *testing.T) {
	g := unnamed(tpg.MaxTasks)
	requireOrdered(t, g)
	g.Add(tpg.Task{})
	_, err := g.Order()
	require.ErrorContains(t, err, "100001 tasks and the limit is 100000")
}

// BenchmarkBuild builds graphs with their edges in the orders that are worst for
// simple cycle checks.
func BenchmarkBuild(b *testing.B) {
	for _, order := range []string{"forward", "backward", "shuffled"} {
		for _, n := range []int{1000, 10_000} {
			var edges [][2]tpg.ID
			for id := range tpg.ID(n - 2) {
				edges = append(edges, [2]tpg.ID{id + 1, id}, [2]tpg.ID{id + 2, id})
			}
			switch order {
			case "backward":
				slices.Reverse(edges)
			case "shuffled":
				rand.New(rand.NewPCG(1, 0)).Shuffle(len(edges), func(i, j int) { edges[i], edges[j] = edges[j], edges[i] })
			}
			b.Run(fmt.Sprintf("%s/%d", order, n), func(b *testing.B) {
				for b.Loop() {
					g := unnamed(n)
					for _, e := range edges {
						if err := g.Depend(e[0], e[1]); err != nil {
							b.Fatal(err)
						}
					}
				}
			})
		}
	}
}
