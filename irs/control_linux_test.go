//go:build linux && !irs_portable

package irs_test

import (
	"runtime"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/goirs/go-irs/irs"
)

func TestLosingPreemptionAdmitsEveryGraphAnew(t *testing.T) {
	needRoot(t)
	inOwnProcess(t, func(t *testing.T) {
		cfg := preemptive(t)
		next := listen(t, &cfg)
		s := open(t, cfg)
		fast, slow := admit(t, s, single("fast", 5*ms, 200*us, nothing)), admit(t, s, single("slow", 100*ms, 10*ms, nothing))
		if unix.Setrlimit(unix.RLIMIT_RTPRIO, &unix.Rlimit{}) != nil || syscall.Setuid(65534) != nil {
			t.Skip("cannot give up the permission to use SCHED_FIFO")
		}
		start(t.Context(), fast)
		next(irs.EventFellBack)
		assert.ErrorContains(t, next(irs.EventDemoted).Err, "without preemption")
		assert.Equal(t, irs.StateDemoted, slow.Stats().State)
		assert.Equal(t, irs.StateReserved, fast.Stats().State)
		require.NoError(t, fast.Close())
		assert.Equal(t, "slow", next(irs.EventPromoted).Graph)
	})
}

func TestBusyGoroutinesDefeatTheGuarantee(t *testing.T) {
	inOwnProcess(t, func(t *testing.T) {
		cfg := oneCore(t)
		next := listen(t, &cfg)
		s := open(t, cfg)
		start(t.Context(), admit(t, s, single("g", 5*ms, 100*us, nothing)))
		over, end := gate()
		var all sync.WaitGroup
		defer all.Wait()
		defer end()
		for range 4 * runtime.GOMAXPROCS(0) {
			all.Go(func() { spinUntil(over, runtime.Gosched) })
		}
		assert.ErrorContains(t, next(irs.EventDefeated).Err, "irshttp.Gate")
		end()
		next(irs.EventRestored)
	})
}
