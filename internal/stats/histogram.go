package stats

import (
	"math"
	"math/bits"
	"time"
)

// Quantiles summarise a set of durations. Max is exact. The others are estimates,
// within 25 % for durations from 4 µs to 30 s.
type Quantiles struct{ P50, P90, P99, Max time.Duration }

const (
	histogramUnit = 10 // buckets count in units of 1<<10 ns
	perOctave     = 4
	buckets       = 24 * perOctave
)

// A histogram counts durations in 208 bytes. When a count would overflow, all are
// halved, and so is the chance that a later duration is counted. Old and new ones
// thus weigh the same, in a random sample of at least 32,768.
type histogram struct {
	counts [buckets]uint16
	max    time.Duration
	random uint32 // the state of a linear congruential generator
	halved uint8  // how often
}

func bucketOf(d time.Duration) int {
	v := uint64(d) >> histogramUnit
	shift := max(0, bits.Len64(v)-3) // keep the three leading bits
	return min(shift*perOctave+int(v>>shift), buckets-1)
}

// floorOf is the least duration in bucket i.
func floorOf(i int) time.Duration {
	shift := max(0, i/perOctave-1)
	return time.Duration(i-shift*perOctave) << shift << histogramUnit
}

func (h *histogram) add(d time.Duration) {
	d = max(0, d)
	h.max = max(h.max, d)
	h.random = h.random*1664525 + 1013904223
	if bits.LeadingZeros32(h.random) < int(h.halved) {
		return
	}
	i := bucketOf(d)
	if h.counts[i] == math.MaxUint16 {
		for j := range h.counts {
			h.counts[j] /= 2
		}
		h.halved++
	}
	h.counts[i]++
}

func (h *histogram) quantiles() Quantiles {
	total := 0
	for _, n := range h.counts {
		total += int(n)
	}
	at := func(q float64) time.Duration {
		rank := q * float64(total)
		for i, count := range h.counts {
			if n := float64(count); n > 0 && rank <= n {
				return min(h.max, floorOf(i)+time.Duration(rank/n*float64(floorOf(i+1)-floorOf(i))))
			}
			rank -= float64(count)
		}
		return h.max
	}
	return Quantiles{P50: at(0.5), P90: at(0.9), P99: at(0.99), Max: h.max}
}
