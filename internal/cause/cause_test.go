package cause

import (
	"cmp"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

const ms = time.Millisecond

func TestJudge(t *testing.T) {
	for name, c := range map[string]struct {
		miss        Miss // Late is 2 ms and Delay 10 ms, unless it says otherwise
		evidence    evidence
		stolen      time.Duration
		cooperative bool
		want        Verdict
	}{
		"nothing is known":     {},
		"an overrun":           {miss: Miss{Excess: 8 * ms}, evidence: evidence{noIdleP: true}, want: Verdict{Cause: Task}},
		"an overrun gives way": {miss: Miss{Excess: ms, Yielded: 9 * ms, Rival: "r"}, want: Verdict{Cause: Task}},
		"a slight overrun":     {miss: Miss{Excess: ms / 50}, evidence: evidence{forP: 9 * ms}, want: Verdict{Cause: NoP}},
		"no idle P":            {evidence: evidence{noIdleP: true, collecting: true}, want: Verdict{Cause: NoP}},
		"a wait during a GC":   {evidence: evidence{forP: 9 * ms, inGC: 8 * ms}, want: Verdict{Cause: GC}},
		"marking alone":        {evidence: evidence{collecting: true}},
		"asleep in marking":    {miss: Miss{Slept: 9 * ms}, evidence: evidence{collecting: true}, want: Verdict{Cause: GC}},
		"asleep":               {miss: Miss{Slept: 9 * ms}, stolen: 10 * ms, cooperative: true, want: Verdict{Cause: Blocked}},
		"stolen time":          {stolen: 10 * ms, want: Verdict{Cause: Stolen}},
		"a little stolen time": {miss: Miss{Late: 600 * ms}, stolen: 10 * ms},
		"no priority":          {cooperative: true, want: Verdict{Cause: Processes}},
		"that, or asleep":      {miss: Miss{MaySleep: true}, cooperative: true},
		"real-time neighbors":  {miss: Miss{Contested: true}, want: Verdict{Cause: RealTime}},
		"probation":            {miss: Miss{Unreserved: true, Yielded: 9 * ms, Rival: "r"}, want: Verdict{Unreserved, "r"}},
		"another's overrun":    {miss: Miss{Yielded: 9 * ms, Overrun: 8 * ms, Rival: "r"}, want: Verdict{Graph, "r"}},
		"a decisive lock":      {miss: Miss{Yielded: 7 * ms, Locked: 3 * ms, Holder: "h"}, want: Verdict{Lock, "h"}},
		"a slow peer":          {miss: Miss{OnPeer: true, Stalled: 9 * ms}, evidence: evidence{noIdleP: true}, want: Verdict{Cause: Peer}},
		"a peer that was not":  {miss: Miss{OnPeer: true}, cooperative: true, want: Verdict{Cause: Processes}},
		"a peer, a late start": {miss: Miss{OnPeer: true, Stalled: 2 * ms, Began: 9 * ms, Delay: 2 * ms}},
		"a slow disk":          {miss: Miss{Stalled: 9 * ms}, want: Verdict{Cause: Device}},
		"a disk that was not":  {evidence: evidence{noIdleP: true}, want: Verdict{Cause: NoP}},
	} {
		m := c.miss
		m.Late, m.Delay, m.Preemptive = cmp.Or(m.Late, 2*ms), cmp.Or(m.Delay, 10*ms), !c.cooperative
		assert.Equal(t, c.want, judge(&m, c.evidence, func() time.Duration { return c.stolen }), name)
	}
}

func TestOfAllocatesNothingAndWaitsForNoLock(t *testing.T) {
	var j Judge
	j.Sample()
	m := Miss{Since: time.Now(), Late: ms, Delay: ms}
	assert.Zero(t, testing.AllocsPerRun(100, func() { j.read = time.Time{}; j.Of(&m) }))
	j.mu.Lock()
	defer j.mu.Unlock()
	j.Of(&m)
}
