package disk

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestProbeOnlyReadsAndFindsADeviceThatSeeks(t *testing.T) {
	m := slow(2 * seekLatency)
	f := m.open(t, newScheduler(t, Profile{}), create(t, noise(1, 100_000), os.O_RDWR))
	f.measureReads()
	calls := m.taken()
	require.NotEmpty(t, calls)
	for _, c := range calls {
		assert.Equal(t, "read", c.name)
	}
	assert.True(t, f.dev.model.Load().seeks())
	assert.GreaterOrEqual(t, must(f.Reader(1, false)).Cost(), 2*seekLatency)

	f.measureReads()
	assert.Empty(t, m.taken(), "the same file has nothing more to tell")
}

func TestOnlyTheDeviceTeachesCosts(t *testing.T) {
	for name, c := range map[string]struct {
		size          int
		op            op
		holes, remote bool
		lessons       int
	}{
		"write-back":       {size: maxPiece, op: opWrite, lessons: 1},
		"copy":             {size: 40, op: opWrite},
		"direct read":      {size: 40, op: opRead, lessons: 1},
		"cached read":      {size: 40, op: opRead, remote: true},
		"read among holes": {size: 40, op: opRead, holes: true},
	} {
		synctest.Test(t, func(t *testing.T) {
			f := (&fake{remote: c.remote}).open(t, newScheduler(t, Profile{}), create(t, noise(1, 99), os.O_RDWR))
			f.holes = c.holes
			f.dev.update(func(k *findings) { k.fixed, k.timed[opWrite] = false, true })
			require.NoError(t, run(newTask(f, c.op, c.size), noise(2, c.size)).Err)
			synctest.Wait()
			lessons := f.dev.estimator.device[c.op]
			assert.Equal(t, c.lessons, min(lessons[0].pieces+lessons[1].pieces, 1), name)
		})
	}
}

func TestFitChargesBytesOnce(t *testing.T) {
	latency, bandwidth := (&timer{margin: 1}).fit(1000, 2*ms, 101_000, 102*ms)
	assert.InEpsilon(t, 1e6, bandwidth, 1e-6)
	assert.InDelta(t, ms, latency, 10)
	_, bandwidth = (&timer{margin: 1}).fit(1000, 2*ms, 101_000, ms)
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
