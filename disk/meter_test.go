package disk

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/sched"
)

const ms = time.Millisecond

// A replay drives a meter in virtual time, with pieces charged a millisecond.
type replay struct {
	meter
	now time.Time
}

func newReplay() *replay { return &replay{now: time.Unix(1e9, 0)} }

// serve runs pieces that each take the given time after the given rest, and
// returns the lowest capacity seen.
func (r *replay) serve(length, rest, each time.Duration) (lowest float64) {
	lowest = 1
	for end := r.now.Add(length); r.now.Before(end); {
		s := r.begin(r.now.Add(rest), ms)
		r.now = r.now.Add(rest + each)
		used, _ := r.end(r.now, s)
		r.observe(r.now, s, used)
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
	assert.Less(t, r.serve(5*time.Second, 0, 5*ms), reservable/4)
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
	small, large := r.begin(r.now, ms), r.begin(r.now, 3*ms)
	used, alone := r.end(r.now.Add(8*ms), small)
	assert.Equal(t, 2*ms, used)
	assert.False(t, alone)
	used, alone = r.end(r.now.Add(11*ms), large)
	assert.Equal(t, 9*ms, used)
	assert.False(t, alone)
}

func TestPricesFollowWhatIsObserved(t *testing.T) {
	var m meter
	listed := Profile{ReadLatency: ms, ReadBandwidth: 1e8, WriteLatency: ms, WriteBandwidth: 1e8}.tariffs()
	for range lessonPieces {
		m.learn(opWrite, listed[opWrite], 512, listed[opWrite].cost(512)/6)
		m.learn(opRead, listed[opRead], 512, 9*ms)
		m.learn(opRead, listed[opRead], 1<<18, listed[opRead].cost(1<<18)/3)
	}
	got := m.revise(listed, false)
	assert.InEpsilon(t, headroom/6, got[opWrite].latency.Seconds()/ms.Seconds(), 0.01)
	assert.Equal(t, listed[opWrite].perByte, got[opWrite].perByte)
	assert.InEpsilon(t, headroom/3, got[opRead].perByte/listed[opRead].perByte, 0.01)
	assert.Equal(t, ms, got[opRead].latency, "slowness is for the capacity to tell")
	assert.Equal(t, ms, m.revise(listed, true)[opWrite].latency, "seeks may yet come")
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

func TestProbeOnlyReadsAndFindsADeviceThatSeeks(t *testing.T) {
	m := slow(2 * seekLatency)
	f := m.open(t, newScheduler(t, Profile{}), create(t, noise(1, 100_000), os.O_RDWR))
	f.dev.probe(f)
	calls := m.taken()
	require.NotEmpty(t, calls)
	for _, c := range calls {
		assert.Equal(t, "read", c.name)
	}
	assert.True(t, f.dev.seeks())
	assert.GreaterOrEqual(t, must(f.Reader(1, false)).Cost(), 2*seekLatency)

	f.dev.probe(f)
	assert.Empty(t, m.taken(), "the same file has nothing more to tell")
}

func TestOnlyTheDeviceTeachesPrices(t *testing.T) {
	for name, c := range map[string]struct {
		flag, size int
		op         op
		holes      bool
		lessons    int
	}{
		"direct write":            {os.O_WRONLY, 4096, opWrite, false, 1},
		"write with whole blocks": {os.O_WRONLY, 9375, opWrite, false, 1},
		"write within blocks":     {os.O_WRONLY, 40, opWrite, false, 0},
		"append":                  {os.O_WRONLY | os.O_APPEND, 4096, opWrite, false, 0},
		"direct read":             {os.O_RDONLY, 40, opRead, false, 1},
		"cached read":             {os.O_RDWR | os.O_APPEND, 40, opRead, false, 0},
		"read among holes":        {os.O_RDONLY, 40, opRead, true, 0},
	} {
		f := new(fake).open(t, newScheduler(t, Profile{}), create(t, noise(1, 99), c.flag))
		f.holes = c.holes
		require.NoError(t, run(must(f.newTask(&task{transfer: transfer{op: c.op}}, c.size)), noise(2, c.size)).Err)
		lessons := f.dev.meter.lessons[c.op]
		assert.Equal(t, c.lessons, lessons[0].pieces+lessons[1].pieces, name)
	}
}

func TestPageCacheIsNotProbed(t *testing.T) {
	assert.Zero(t, must(newScheduler(t, Profile{}).Open(create(t, noise(1, 1<<20), os.O_RDWR|os.O_APPEND))).dev.probed)
}

func TestWakingIsNotUse(t *testing.T) {
	s := stamp{charge: ms, cold: 3 * ms}
	assert.Equal(t, ms/2, s.less(ms/2, s.cold), "no excuse was needed")
	assert.Equal(t, ms, s.less(2*ms, s.cold))
	assert.Equal(t, 7*ms, s.less(10*ms, s.cold), "a slow device still shows")

	d, now := &device{given: true}, time.Unix(1e9, 0)
	d.meter.at = now.Add(-50 * ms)
	read := &transfer{piece: piece{charge: ms}}
	d.begin(now, read)
	d.account(now.Add(2*ms), read, true)
	assert.Equal(t, ms, read.used)
}

func TestFitChargesBytesOnce(t *testing.T) {
	latency, bandwidth := fit(1000, 2*ms, 101_000, 102*ms)
	assert.InEpsilon(t, 1e6, bandwidth, 1e-6)
	assert.InDelta(t, ms, latency, 10)
	_, bandwidth = fit(1000, 2*ms, 101_000, ms)
	assert.InEpsilon(t, 4e8, bandwidth, 1e-6, "noise cannot make it infinite or negative")
}

func TestCalibrate(t *testing.T) {
	dir := t.TempDir()
	p, err := calibration{size: 4 << 20, phase: 10 * ms}.run(t.Context(), dir)
	if must(newScheduler(t, serial).Open(create(t, nil, os.O_RDWR))).Fallback() != nil {
		require.ErrorIs(t, err, errors.ErrUnsupported)
	} else {
		require.NoError(t, err)
		assert.Equal(t, p, must(p.completed()), "every field is measured, and valid")
	}
	_, err = Calibrate(nil, dir) //nolint:staticcheck // the mistake under test
	require.ErrorIs(t, err, fs.ErrInvalid)

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = Calibrate(ctx, dir)
	assert.ErrorIs(t, err, context.Canceled)
	assert.Empty(t, must(os.ReadDir(dir)))

	_, err = Calibrate(t.Context(), filepath.Join(dir, "missing"))
	assert.ErrorIs(t, err, fs.ErrNotExist)
}
