package lsa_test

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/lsa"
)

// againstSearch draws a heavy graph, and returns equation 12 after Admit and
// after a search of the given length. A refusal counts as infinity.
func againstSearch(t testing.TB, seed, tasks, steps int) (usual, longer float64) {
	rng := seeded(seed)
	g := randomGraph(rng, randomTasks(rng, tasks, 3, 0.3+1.4*rng.Float64()), []float64{0.2, 0.35}[seed%2])
	typical := []float64{0.01 + rng.Float64(), 0.01 + rng.Float64(), 0.01 + rng.Float64()}
	objective := func(admit func(*lsa.Allocator) error) (sum float64) {
		a, err := lsa.New(lsa.Config{Capacity: []float64{1, 1, 1}, Typical: typical})
		require.NoError(t, err)
		if err := admit(a); err != nil {
			require.ErrorIs(t, err, lsa.ErrRejected)
			return math.Inf(1)
		}
		for r, demand := range typical {
			if a.Reserved(r) > 0 {
				sum += demand / a.Free(r)
			}
		}
		return sum
	}
	usual = objective(func(a *lsa.Allocator) error {
		_, err := a.Admit(g, time.Second)
		return err
	})
	return usual, objective(func(a *lsa.Allocator) error { return a.AdmitAfterSearching(steps, g, time.Second) })
}

// In these graphs an early choice that looks best is wrong. A search that only
// backs up one split at a time ends 15 % or more behind, or refuses the graph.
func TestSearchRecoversFromAWrongFirstChoice(t *testing.T) {
	for _, c := range []struct{ tasks, seed int }{{10, 2215}, {10, 2352}, {14, 2220}} {
		usual, longer := againstSearch(t, c.seed, c.tasks, 1000)
		assert.Less(t, usual/longer, 1.02, "%+v", c)
	}
	usual, _ := againstSearch(t, 2369, 16, 0)
	assert.False(t, math.IsInf(usual, 1), "refused")
}

// BenchmarkSearchQuality compares Admit with a search of 10,000 steps on graphs
// too large for brute force, a new one in each iteration.
func BenchmarkSearchQuality(b *testing.B) {
	for _, tasks := range []int{10, 14, 16} {
		b.Run(fmt.Sprint(tasks), func(b *testing.B) {
			var fitted, behind, worst float64
			for seed := 2000; b.Loop(); seed++ {
				usual, longer := againstSearch(b, seed, tasks, 10_000)
				if math.IsInf(longer, 1) {
					continue
				}
				fitted++
				if usual > 1.02*longer {
					behind++
				}
				worst = max(worst, usual/longer)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(fitted, "fitted")
			b.ReportMetric(behind, "over-2%")
			b.ReportMetric(worst, "worst-ratio")
		})
	}
}
