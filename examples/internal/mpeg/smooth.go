package mpeg

import "math"

// The smoother's backlog is measured in seconds of output at the target rate.
const (
	doubling   = 0.15         // this much more backlog doubles the quantisers
	minBacklog = -0.25        // what quiet scenes may save up: room for an I picture
	maxBacklog = 8 * doubling // by here nothing is left to remove
)

// A smoother is an editor that steers the output towards a steady bit rate.
//
// It pictures the output waiting for a channel of that rate, and multiplies the
// encoder's quantisers by a factor that grows with the backlog. As long as the
// backlog stays within its limits, the mean rate is the channel's. Multiplying,
// rather than replacing, keeps the encoder's view of what deserves bits.
type smoother struct {
	target  float64 // bits per second
	backlog float64
	written int64   // bits of output before the current picture
	showing float64 // seconds for which the current picture is shown
	factor  int     // in 256ths
}

// newSmoother starts from the guess that size is inverse to the quantiser.
func newSmoother(target, source int) *smoother {
	return &smoother{target: float64(target), backlog: doubling * math.Log2(float64(source)/float64(target))}
}

func (s *smoother) startPicture(seq *sequence, written int64) {
	s.backlog += float64(written-s.written)/s.target - s.showing
	s.backlog = min(max(s.backlog, minBacklog), maxBacklog)
	s.written, s.showing = written, 1/seq.frameRate
	s.factor = int(256 * math.Exp2(max(s.backlog, 0)/doubling))
}

func (s *smoother) edit(m *macroblock) {
	quant := (m.quant*s.factor + 128) >> 8
	if quant > maxQuant {
		// The format has no coarser quantiser, so give up high frequencies.
		m.truncate(max(blockSize/2*maxQuant*maxQuant/(quant*quant), 1))
	}
	m.requantise(min(quant, maxQuant))
}
