package irs_test

import (
	"context"
	"runtime"
	"testing"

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
		s := open(t, irs.Config{})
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
		cancel()
		require.ErrorIs(t, await(t, ended), context.Canceled)
		require.NoError(t, s.Close())
		assert.Equal(t, base, runtime.GOMAXPROCS(0))
	})
}
