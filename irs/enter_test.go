package irs_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

// enterMany enters far more often than there are cores, without leaving.
func enterMany(ctx context.Context, s *irs.Scheduler) error {
	for range 1000 {
		if _, err := s.Enter(ctx); err != nil {
			return err
		}
	}
	return nil
}

func TestEnterTakesNoTimeInABubble(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, irs.Config{})
		result := start(t.Context(), admit(t, s, single("loop", 10*ms, ms, nothing)))
		time.Sleep(50 * ms)
		began := time.Now()
		require.NoError(t, enterMany(t.Context(), s))
		assert.Zero(t, time.Since(began))
		require.NoError(t, s.Close())
		assert.ErrorIs(t, await(t, result), irs.ErrClosed)
	})
}

func TestEnterBeforeDuringAndAfterARun(t *testing.T) {
	s := open(t, irs.Config{})
	require.NoError(t, enterMany(t.Context(), s))
	app := admit(t, s, single("loop", 10*ms, ms, func(j *irs.Job) error { return enterMany(j.Context(), s) }))
	require.NoError(t, app.Exec(t.Context()))
	require.NoError(t, s.Close())
	require.NoError(t, enterMany(t.Context(), s))
}

func TestEnterRefusesMistakes(t *testing.T) {
	var noContext context.Context
	leave, err := open(t, irs.Config{}).Enter(noContext)
	assert.ErrorIs(t, err, irs.ErrInvalid)
	leave()
	_, err = (*irs.Scheduler)(nil).Enter(t.Context())
	assert.ErrorIs(t, err, irs.ErrInvalid)
}
