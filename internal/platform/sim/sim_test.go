package sim_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/platform/sim"
)

const (
	ms = time.Millisecond
	us = time.Microsecond
)

// worker sleeps until a time, and then computes at a level on CPU 1.
func worker(m *sim.Machine, label string, level int, at, cost time.Duration) *platform.Thread {
	until := time.Now().Add(at)
	return platform.Start(platform.Config{Class: platform.Worker, CPUs: []int{1}}, func(t *platform.Thread) {
		t.SetLevel(level)
		new(platform.Event).WaitUntil(until)
		t.Lease(time.Now(), 15*ms)
		m.ComputeAs(label, cost)
	})
}

func TestHigherLevelPreemptsAndAnEqualOneWaits(t *testing.T) {
	sim.Run(t, sim.Config{}, func(t *testing.T, m *sim.Machine) {
		low := worker(m, "low", 1, 0, 5*ms)
		worker(m, "equal", 1, ms, ms)
		worker(m, "high", 2, 2*ms, ms)
		time.Sleep(4 * ms)
		assert.Equal(t, 3*ms, low.CPUTime())
		assert.False(t, low.Asleep())
		m.Slices()
		time.Sleep(time.Second)
		assert.Equal(t, []sim.Slice{{Label: "low", CPU: 1, From: 4 * ms, To: 6 * ms}, {Label: "equal", CPU: 1, From: 6 * ms, To: 7 * ms}}, m.Slices())
		assert.Equal(t, 7*ms, m.RealTimeOn(1))
		assert.Zero(t, m.Threads())
	})
}

func TestLatencyWakeCostAndStallsDelayAThread(t *testing.T) {
	sim.Run(t, sim.Config{Latency: 30 * us, WakeCost: 10 * us}, func(t *testing.T, m *sim.Machine) {
		w := worker(m, "w", 1, ms, 2*ms)
		time.Sleep(2 * ms)
		m.Stall(1, 4*ms)
		w.Wait()
		assert.Equal(t, 7*ms+40*us, m.Now())
		assert.Equal(t, 2*ms+10*us, w.CPUTime())
	})
}

func TestWatchdogDemotesAtItsNextSweep(t *testing.T) {
	sim.Run(t, sim.Config{}, func(t *testing.T, m *sim.Machine) {
		worker(m, "w", 1, 0, 25*ms).Wait()
		assert.Equal(t, []sim.Slice{{Label: "w", CPU: 1, To: 20 * ms}, {Label: "w", CPU: 1, From: 20 * ms, To: 25 * ms, Normal: true}}, m.Slices())
	})
}

func TestNormalThreadsShareTheCPUs(t *testing.T) {
	sim.Run(t, sim.Config{}, func(t *testing.T, m *sim.Machine) {
		for range 3 {
			m.Process(0, time.Second, time.Second)
		}
		m.Compute(300 * ms)
		assert.InDelta(t, 600*ms, m.Now(), float64(10*ms))
	})
}
