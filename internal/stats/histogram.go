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

// A histogram counts durations in 200 bytes. When a count would overflow, all are
// halved, and so is the chance that a later duration is counted. Old and new ones
// thus weigh the same, in a random sample of at least 32,768.
type histogram struct {
	counts [buckets]uint16
	random uint32 // the state of a linear congruential generator
	halved uint8  // how often
}

// A batch holds the latest durations on their way to a histogram. It is small enough to
// share a cache line with others, so that most periods touch no histogram.
type batch struct {
	max     time.Duration // of all, not only the latest
	n       uint8
	buckets [15]uint8
}

// add reports whether the batch is full, and must be flushed.
func (b *batch) add(d time.Duration) (full bool) {
	d = max(0, d)
	b.max, b.buckets[b.n] = max(b.max, d), uint8(bucketOf(d))
	b.n++
	return int(b.n) == len(b.buckets)
}

func (b *batch) flush(h *histogram) {
	for _, i := range b.buckets[:b.n] {
		h.count(i)
	}
	b.n = 0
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

func (h *histogram) count(i uint8) {
	h.random = h.random*1664525 + 1013904223
	if bits.LeadingZeros32(h.random) < int(h.halved) {
		return
	}
	if h.counts[i] == math.MaxUint16 {
		for j := range h.counts {
			h.counts[j] /= 2
		}
		h.halved++
	}
	h.counts[i]++
}

// quantiles sums up the durations in b and in its histogram.
func (b batch) quantiles(h histogram) Quantiles {
	b.flush(&h)
	total := 0
	for _, n := range h.counts {
		total += int(n)
	}
	at := func(q float64) time.Duration {
		rank := q * float64(total)
		for i, count := range h.counts {
			if n := float64(count); n > 0 && rank <= n {
				return min(b.max, floorOf(i)+time.Duration(rank/n*float64(floorOf(i+1)-floorOf(i))))
			}
			rank -= float64(count)
		}
		return b.max
	}
	return Quantiles{P50: at(0.5), P90: at(0.9), P99: at(0.99), Max: b.max}
}

// A series is a batch and its histogram in one, where cache lines do not matter.
type series struct {
	batch     batch
	histogram histogram
}

func (s *series) add(d time.Duration) {
	if full := s.batch.add(d); full {
		s.batch.flush(&s.histogram)
	}
}

func (s *series) quantiles() Quantiles { return s.batch.quantiles(s.histogram) }
