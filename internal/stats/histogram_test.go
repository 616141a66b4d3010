package stats

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestQuantilesAreWithinTheirStatedError(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for scale := 4 * time.Microsecond; scale < 5*time.Second; scale *= 3 {
		var h series
		times := make([]time.Duration, 1000)
		for i := range times {
			times[i] = scale + time.Duration(r.ExpFloat64()*float64(scale))
			h.add(times[i])
		}
		slices.Sort(times)
		q := h.quantiles()
		assert.InEpsilon(t, times[499], q.P50, 0.25)
		assert.InEpsilon(t, times[899], q.P90, 0.25)
		assert.InEpsilon(t, times[989], q.P99, 0.25)
		assert.Equal(t, times[999], q.Max)
	}
}

func TestHistogramSurvivesExtremes(t *testing.T) {
	var h series
	assert.Zero(t, h.quantiles())
	h.add(-1)
	h.add(math.MaxInt64)
	for i := range 1_000_000 {
		h.add(time.Millisecond << (i % 4 / 3 * 4))
	}
	assert.InEpsilon(t, time.Millisecond, h.quantiles().P50, 0.25)
	assert.InEpsilon(t, 16*time.Millisecond, h.quantiles().P90, 0.25)
}

func TestQuantilesCoverTheWholeLife(t *testing.T) {
	var h series
	for range 600_000 {
		h.add(16 * time.Millisecond)
	}
	for range 400_000 {
		h.add(time.Millisecond)
	}
	assert.InEpsilon(t, 16*time.Millisecond, h.quantiles().P50, 0.25)
}
