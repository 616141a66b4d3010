package irs_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/platform/sim"
	"github.com/goirs/go-irs/irs"
)

func TestRealTimeNeighborsOnEveryCPUAreReportedAndLeftTheirTime(t *testing.T) {
	sim.Run(t, sim.Config{}, func(t *testing.T, m *sim.Machine) {
		stop := m.Process(50, 13*ms, 20*ms, 0)
		m.Process(50, 13*ms, 20*ms, 1)
		var cfg irs.Config
		next := listen(t, &cfg)
		s, err := irs.New(cfg)
		require.NoError(t, err)
		defer s.Close()
		start(t.Context(), admit(t, s, single("g", 10*ms, ms, func(*irs.Job) error { m.Compute(ms); return nil })))
		half := single("half", 100*ms, 50*ms, nothing)

		assert.ErrorContains(t, next(irs.EventDefeated).Err, "other real-time work")
		assert.Contains(t, s.Guarantee().Defeated, "shares CPU 1")
		assert.ErrorIs(t, s.Fits(half), irs.ErrRejected)
		assert.ErrorContains(t, s.Fits(half), "other real-time work takes")

		stop()
		next(irs.EventRestored)
		time.Sleep(time.Second)
		assert.Equal(t, []int{0}, s.Guarantee().CPUs)
		assert.Empty(t, s.Guarantee().Defeated)
		assert.NoError(t, s.Fits(half))
	})
}
