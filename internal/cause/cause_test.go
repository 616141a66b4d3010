package cause

import (
	"runtime/metrics"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

const ms = time.Millisecond

func TestJudge(t *testing.T) {
	waited := Miss{Late: 2 * ms, Waited: 10 * ms, Ran: ms, Cost: ms}
	on := func(place Place) Miss { m := waited; m.On = place; return m }
	for name, c := range map[string]struct {
		miss        Miss
		evidence    evidence
		cooperative bool
		want        Cause
	}{
		"nothing is known":               {miss: waited, want: Unknown},
		"an overrun":                     {miss: Miss{Late: 2 * ms, Ran: 9 * ms, Cost: ms}, evidence: evidence{crowded: true}, want: Task},
		"demoted for an overrun":         {miss: Miss{Late: 20 * ms, Waited: 25 * ms, Ran: 4 * ms, Cost: ms}, want: Task},
		"a slight overrun":               {miss: Miss{Late: 2 * ms, Waited: 10 * ms, Ran: ms + ms/50, Cost: ms}, evidence: evidence{forP: 9 * ms}, want: NoP},
		"crowded":                        {miss: waited, evidence: evidence{crowded: true, collecting: true}, want: NoP},
		"a wait during a GC":             {miss: waited, evidence: evidence{forP: 9 * ms, inGC: 8 * ms}, want: GC},
		"a long pause":                   {miss: waited, evidence: evidence{gcPause: 6 * ms}, want: GC},
		"a short pause":                  {miss: waited, evidence: evidence{gcPause: ms}, want: Unknown},
		"marking":                        {miss: waited, evidence: evidence{collecting: true}, want: GC},
		"stolen time":                    {miss: waited, evidence: evidence{stolen: 10 * ms, gcPause: ms}, want: Stolen},
		"far later than what was stolen": {miss: Miss{Late: 600 * ms, Waited: ms, On: OnPeer}, evidence: evidence{stolen: 10 * ms}, want: Peer},
		"no real-time priority":          {miss: waited, cooperative: true, want: Processes},
		"probation":                      {miss: Miss{Late: ms, Waited: 9 * ms, Ran: 2 * ms, Unreserved: true}, want: Unreserved},
		"a slow peer":                    {miss: on(OnPeer), evidence: evidence{crowded: true}, cooperative: true, want: Peer},
		"a send without a P":             {miss: on(OnPeer), evidence: evidence{forP: 9 * ms}, want: NoP},
		"a slow disk":                    {miss: Miss{Late: ms, Ran: 20 * ms, Cost: ms, On: OnDevice}, want: Device},
	} {
		c.evidence.preemptive = !c.cooperative
		assert.Equal(t, c.want, judge(c.miss, c.evidence), name)
	}
}

func TestOfAllocatesNothingAndTakesNoLock(t *testing.T) {
	Sample(true)
	sampler.Lock()
	defer sampler.Unlock()
	m := Miss{Release: time.Now(), Late: ms, Waited: ms}
	assert.Zero(t, testing.AllocsPerRun(100, func() { Of(m) }))
}

func TestLongestSince(t *testing.T) {
	h := &metrics.Float64Histogram{Buckets: []float64{0, 0.001, 0.004, 0.016}, Counts: []uint64{9, 3, 1}}
	assert.Equal(t, ms, longestSince([]uint64{2, 2, 1}, h))
	assert.Zero(t, longestSince(h.Counts, h))
	assert.Zero(t, longestSince(nil, h))
}
