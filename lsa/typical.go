package lsa

import (
	"math"
	"slices"
)

// A history is the work per second that recent graphs asked of one resource.
//
// Graphs that did not use the resource are left out. Counting them as 0 could
// make the typical demand 0, and equation 14 would then hand the next graph
// that does use the resource all of it.
type history struct {
	recent []float64 // oldest first
	sorted []float64
}

func (h *history) record(demand float64, limit int) {
	if len(h.recent) == limit {
		i, _ := slices.BinarySearch(h.sorted, h.recent[0])
		h.sorted = slices.Delete(h.sorted, i, i+1)
		h.recent = slices.Delete(h.recent, 0, 1)
	}
	i, _ := slices.BinarySearch(h.sorted, demand)
	h.sorted = slices.Insert(h.sorted, i, demand)
	h.recent = append(h.recent, demand)
}

// estimate returns the mean of the middle fraction of the demands (section
// 2.2). As in Figure 2 the newcomer's demand counts, but it is not recorded
// until the graph is admitted.
func (h *history) estimate(newcomer, fraction float64) float64 {
	n := len(h.sorted) + 1
	trim := min(int(math.Round(float64(n)*(1-fraction)/2)), (n-1)/2)
	rank, _ := slices.BinarySearch(h.sorted, newcomer)
	sum := 0.0
	for i := trim; i < n-trim; i++ {
		switch {
		case i < rank:
			sum += h.sorted[i]
		case i == rank:
			sum += newcomer
		default:
			sum += h.sorted[i-1]
		}
	}
	return sum / float64(n-2*trim)
}

// typicalDemand returns the paper's Wtyp for r, in work per second.
func (a *Allocator) typicalDemand(r *resource, newcomer float64) float64 {
	if r.id < len(a.typical) && a.typical[r.id] > 0 {
		return a.typical[r.id]
	}
	return r.demands.estimate(newcomer, a.medianWindow)
}
