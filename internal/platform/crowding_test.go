package platform

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A sampler drives the state machine at the pace that it asks for, in virtual time.
type sampler struct {
	crowding
	now  time.Time
	next time.Duration
}

func (s *sampler) sample(full bool) {
	s.now = s.now.Add(s.next)
	s.next = s.observe(s.now, full)
}

// until returns how long it takes to change its mind while the Ps are all taken, or are not.
func (s *sampler) until(t *testing.T, crowded bool) time.Duration {
	start := s.now
	for n := 0; s.crowded != crowded; n++ {
		require.Less(t, n, 10_000)
		s.sample(crowded)
	}
	return s.now.Sub(start)
}

func TestABurstIsNotCrowdingAndSamplingEnds(t *testing.T) {
	s := sampler{now: time.Unix(0, 0)}
	for range fullSamples - 1 {
		s.sample(true)
	}
	for n := 0; s.next > 0; n++ {
		require.False(t, s.crowded)
		require.Less(t, n, 100)
		s.sample(false)
	}
}

func TestCrowdingIsFoundQuicklyAndHeldLongerEachTime(t *testing.T) {
	s := sampler{now: time.Unix(0, 0)}
	holds := func(want time.Duration) {
		t.Helper()
		assert.Less(t, s.until(t, true), 50*time.Millisecond)
		assert.InDelta(t, want.Seconds(), s.until(t, false).Seconds(), 0.05)
		assert.Zero(t, s.next, "an idle process is not sampled")
	}
	for _, want := range []time.Duration{minHold, 2 * minHold, 4 * minHold, 8 * minHold, maxHold, maxHold} {
		holds(want)
	}
	s.now = s.now.Add(2 * maxHold)
	holds(minHold)
}

func TestBehindAGateOnlyALastingCrowdCounts(t *testing.T) {
	s := sampler{crowding: crowding{patient: true}, now: time.Unix(0, 0)}
	for i := range 1000 {
		s.sample(i%100 < 80)
		require.False(t, s.crowded)
	}
	assert.InDelta(t, maxBurstLength.Seconds(), s.until(t, true).Seconds(), 0.05)
}

func TestCrowdingLastsWhileMostSamplesAreFull(t *testing.T) {
	s := sampler{now: time.Unix(0, 0)}
	s.until(t, true)
	for i := range 1000 {
		s.sample(i%5 > 0)
		require.True(t, s.crowded)
	}
}

func TestCrowdingEndsThoughAFewSamplesAreFull(t *testing.T) {
	s := sampler{now: time.Unix(0, 0)}
	s.until(t, true)
	for i := 0; s.crowded; i++ {
		require.Less(t, i, 100)
		s.sample(i%5 == 0)
	}
}

func TestTheCollectorsIdleWorkersAreNotCountedAsBusy(t *testing.T) {
	const base, ps = 2, 6
	assert.Equal(t, ps-1, countBusy(ps, 0, base, false))
	assert.Equal(t, base, countBusy(ps, 0, base, true))
	assert.Equal(t, base+30, countBusy(ps, 30, base, true))
}
