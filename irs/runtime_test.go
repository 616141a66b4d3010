package irs_test

import (
	"context"
	"runtime"
	"runtime/debug"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

func TestTheGuaranteeSaysWhatIsDoneToTheRuntime(t *testing.T) {
	cfg := preemptive(t)
	usual := open(t, cfg).Guarantee()
	assert.False(t, usual.KeepsPriorities || usual.KeepsTimeSlices)
	cfg.Threads.KeepPriorities, cfg.Threads.KeepTimeSlices = true, true
	kept := open(t, cfg).Guarantee()
	assert.True(t, kept.KeepsPriorities && kept.KeepsTimeSlices)
	assert.Equal(t, usual.String()+"; no priority is lent to Go's runtime; Go's time slices are left alone", kept.String())
}

func TestGOMAXPROCSMayChangeBesideARunningGraph(t *testing.T) {
	inOwnProcess(t, func(t *testing.T) {
		base, periods := runtime.GOMAXPROCS(0), make(chan struct{})
		s := open(t, irs.Config{Overhead: 10 * us})
		ctx, cancel := context.WithCancel(t.Context())
		ended := start(ctx, admit(t, s, single("g", 2*ms, 100*us, func(*irs.Job) error {
			select {
			case periods <- struct{}{}:
			default:
			}
			return nil
		})))
		runs := func(n int) {
			for range n {
				await(t, periods)
			}
		}
		runs(300) // for the thread that holds a P to start
		raised := runtime.GOMAXPROCS(0)
		assert.LessOrEqual(t, raised, base+4)
		for _, procs := range []int{1, 2, 20, 1, raised} {
			runtime.GOMAXPROCS(procs)
			runs(10)
			testing.AllocsPerRun(3, func() { runs(1) })
		}
		runtime.GOMAXPROCS(1)
		neverSleeps := start(ctx, admit(t, s, single("busy", ms, 100*us, burning(2*ms), irs.BestEffort())))
		for range 5 {
			time.Sleep(5 * ms)
			runs(1)
		}
		runtime.GOMAXPROCS(raised)
		cancel()
		require.ErrorIs(t, await(t, neverSleeps), context.Canceled)
		require.ErrorIs(t, await(t, ended), context.Canceled)
		require.NoError(t, s.Close())
		assert.Equal(t, base, runtime.GOMAXPROCS(0))
	})
}

func TestAddedPsAreGivenUpAtTheMemoryLimit(t *testing.T) {
	cfg := preemptive(t)
	inOwnProcess(t, func(t *testing.T) {
		base := runtime.GOMAXPROCS(0)
		cfg.Overhead = 10 * us
		start(t.Context(), admit(t, open(t, cfg), single("g", 2*ms, 100*us, nothing)))
		raised := func() bool { return runtime.GOMAXPROCS(0) >= base+4 }
		require.Eventually(t, raised, hang, ms)

		var live [][]*byte
		for range 256 {
			live = append(live, make([]*byte, 4096))
		}
		limit := debug.SetMemoryLimit(1)
		for i, giveUp := 0, time.Now().Add(hang); raised(); i++ {
			require.True(t, time.Now().Before(giveUp))
			live[i%len(live)] = make([]*byte, 4096)
		}
		debug.SetMemoryLimit(limit)
		require.Eventually(t, raised, hang, ms)
	})
}
