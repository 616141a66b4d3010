package disk

import (
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/sched"
)

const ms = time.Millisecond

// A replay drives an estimator in virtual time, with pieces charged a millisecond.
type replay struct {
	estimator
	now time.Time
}

func newReplay() *replay { return &replay{now: time.Unix(1e9, 0)} }

// serve runs pieces that each take the given time after the given rest, and
// returns the lowest capacity seen.
func (r *replay) serve(length, rest, each time.Duration) (lowest float64) {
	lowest = 1
	for end := r.now.Add(length); r.now.Before(end); {
		s := r.begin(r.now.Add(rest), ms, 0)
		r.now = r.now.Add(rest + each)
		r.observe(r.now, r.end(r.now, s), ms, false)
		lowest = min(lowest, r.capacity(r.now))
	}
	return lowest
}

func TestCapacityFallsWhenABurstAllowanceEnds(t *testing.T) {
	r := newReplay()
	assert.Equal(t, reservable, r.serve(time.Minute, 0, ms/2), "a fast device earns no more")
	assert.InDelta(t, reservable/5, r.serve(500*ms, 0, 5*ms), 0.001)
	r.serve(500*ms, 0, ms)
	assert.Equal(t, reservable, r.capacity(r.now), "and it recovers")
}

func TestOneLateThreadDoesNotExcuseASlowDevice(t *testing.T) {
	r := newReplay()
	r.woke(100 * ms)
	for range 1000 {
		r.woke(0)
		r.serve(ms, 0, 5*ms)
	}
	assert.Less(t, r.capacity(r.now), reservable/4)
}

func TestCapacityRecoversWithoutTraffic(t *testing.T) {
	r := newReplay()
	require.Less(t, r.serve(time.Minute, 0, time.Second), 0.001)
	assert.Equal(t, reservable, r.capacity(r.now.Add(batchLife+ms)))
}

func TestCapacityIgnoresWhatCannotOverload(t *testing.T) {
	t.Run("a stall now and then", func(t *testing.T) {
		r := newReplay()
		for range 10 {
			assert.Equal(t, reservable, r.serve(ms, 0, 5*time.Second))
			assert.Equal(t, reservable, r.serve(time.Second, 0, ms))
		}
	})
	t.Run("waking from idle", func(t *testing.T) {
		assert.Equal(t, reservable, newReplay().serve(time.Minute, 50*ms, 4*ms))
		assert.Less(t, newReplay().serve(time.Minute, 50*ms, 40*ms), reservable/30, "but not any delay")
	})
	t.Run("threads that wait for a CPU", func(t *testing.T) {
		r := newReplay()
		for i := range 1000 {
			r.woke(time.Duration(i%4) * 3 * ms)
			require.Equal(t, reservable, r.serve(ms, 0, ms+time.Duration((i+2)%4)*3*ms))
		}
	})
}

func TestOverlappingPiecesShareTheTime(t *testing.T) {
	r := newReplay()
	small, large := r.begin(r.now, ms, 0), r.begin(r.now, 3*ms, 0)
	assert.Equal(t, 2*ms, r.end(r.now.Add(8*ms), small).share)
	assert.Equal(t, 9*ms, r.end(r.now.Add(11*ms), large).share)
}

// A device with a latency of 1 ms is charged 1/16 of that for each piece.
func TestOverlapIsNoSlowdown(t *testing.T) {
	capacity := func(inFlight int, latency time.Duration) float64 {
		r, stamps := newReplay(), make([]stamp, inFlight)
		for range 1000 {
			for i := range stamps {
				stamps[i] = r.begin(r.now, ms/16, ms-ms/16)
			}
			r.now = r.now.Add(latency)
			for _, s := range stamps {
				r.observe(r.now, r.end(r.now, s), ms/16, false)
			}
		}
		return r.capacity(r.now)
	}
	for _, inFlight := range []int{1, 4, 16} {
		assert.InDelta(t, reservable, capacity(inFlight, ms), 0.001, "%d in flight", inFlight)
		assert.InDelta(t, reservable/3, capacity(inFlight, 3*ms), 0.001, "%d in flight, and slow", inFlight)
	}
	assert.InDelta(t, reservable/16, capacity(16, 16*ms), 0.001, "it does not overlap after all")
}

func TestCostsFollowWhatIsObserved(t *testing.T) {
	var e estimator
	c := newModel(findings{Profile: Profile{ReadLatency: ms, ReadBandwidth: 1e8, WriteLatency: ms, WriteBandwidth: 1e8, Depth: 1}}).costs
	for range samplePieces {
		e.learn(piece{op: opWrite, size: 512}, c[opWrite], c[opWrite].cost(512)/6)
		e.learn(piece{op: opRead, size: 512}, c[opRead], 9*ms)
		e.learn(piece{op: opRead, size: 1 << 18}, c[opRead], c[opRead].cost(1<<18)/3)
	}
	got := e.revise(c, false)
	assert.InEpsilon(t, headroom/6, got[opWrite].busy.Seconds()/ms.Seconds(), 0.01)
	assert.Equal(t, c[opWrite].perByte, got[opWrite].perByte)
	assert.InEpsilon(t, headroom/3, got[opRead].perByte/c[opRead].perByte, 0.01)
	assert.Equal(t, ms, got[opRead].busy, "slowness is for the capacity to tell")
	assert.Equal(t, ms, e.revise(c, true)[opWrite].busy, "seeks may yet come")
}

func TestWakingIsNotUse(t *testing.T) {
	used := func(elapsed time.Duration) time.Duration {
		return timing{stamp{charge: ms}, elapsed, elapsed}.used(3 * ms)
	}
	assert.Equal(t, ms/2, used(ms/2), "no excuse was needed")
	assert.Equal(t, ms, used(2*ms))
	assert.Equal(t, 7*ms, used(10*ms), "a slow device still shows")
}

func slow(d time.Duration) *fake {
	return &fake{before: func(call) error { time.Sleep(d); return nil }}
}

func TestResourceReportsASlowDevice(t *testing.T) {
	f := slow(25*ms).open(t, newScheduler(t, serial), create(t, noise(1, 1<<20), os.O_RDONLY))
	reader, data := must(f.Reader(8*minPiece, true)), make([]byte, 8*minPiece)
	require.Equal(t, reservable, reader.Resource().Capacity())
	var last sched.Result
	for start := time.Now(); reader.Resource().Capacity() > reservable/2; last = run(reader, data) {
		require.Less(t, time.Since(start), hangGuard)
	}
	assert.GreaterOrEqual(t, last.Used, 8*25*ms-maxCold)
}
