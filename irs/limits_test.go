//go:build linux && !irs_portable

package irs_test

import (
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/irs"
)

// The kernel answers with SIGKILL if a real-time thread computes for that long without sleeping.
func TestProcessSurvivesItsLimitOnRealTime(t *testing.T) {
	inOwnProcess(t, func(t *testing.T) {
		cfg := preemptive(t)
		limit := func(d time.Duration) {
			require.NoError(t, unix.Setrlimit(unix.RLIMIT_RTTIME, &unix.Rlimit{Cur: uint64(d / us), Max: uint64(d / us)}))
		}
		limit(100 * ms)
		s := open(t, cfg)
		g := irs.NewGraph("one after another", time.Second)
		for i := range 40 {
			g.Compute(strconv.Itoa(i), 8*ms, burning(6*ms))
		}
		execN(t, admit(t, s, g), 1)
		execN(t, admit(t, s, single("longer than the limit", time.Hour, 200*ms, burning(150*ms))), 1)
		assert.True(t, s.Guarantee().Preemptive)

		limit(20 * ms)
		_, err := irs.New(cfg)
		assert.ErrorIs(t, err, irs.ErrNoPreemption)
		assert.ErrorContains(t, err, "RLIMIT_RTTIME of 20ms")
	})
}

func TestGuaranteeSaysWhenNamedCPUsAreNotPinned(t *testing.T) {
	inOwnProcess(t, func(t *testing.T) {
		cfg := irs.Config{CPUs: platform.ReadLimits().CPUs[:1]}
		cfg.Threads.Ordinary = true
		killOn(t, unix.SYS_SCHED_SETAFFINITY)
		s := open(t, cfg)
		execN(t, admit(t, s, single("g", 10*ms, ms, nothing)), 1)
		assert.Contains(t, s.Guarantee().Reason, "not pinned to Config.CPUs")
	})
}
