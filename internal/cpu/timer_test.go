package cpu

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/platform/sim"
)

// crowdThenOne arms 800 timers that take 3 µs each, and one more for the same instant. It returns how late
// that one fires.
func crowdThenOne(t *testing.T, crowd, one Timer) (late time.Duration) {
	sim.Run(t, sim.Config{CPUs: 1}, func(t *testing.T, m *sim.Machine) {
		p, err := NewPool(Config{})
		require.NoError(t, err)
		defer p.Close()
		c, at, fired := p.Cores()[0], time.Now().Add(time.Millisecond), 0
		c.Start()
		crowd.Value = func() { fired++; m.Compute(3 * time.Microsecond) }
		for range 800 {
			c.Arm(new(crowd), at)
		}
		one.Value = func() { late = time.Since(at) }
		c.Arm(&one, at)
		time.Sleep(time.Second)
		m.Settle()
		assert.Equal(t, 800, fired)
	})
	return late
}

func TestReleasesTakeTheirTurnByDeadline(t *testing.T) {
	soon, later := Timer{Window: time.Millisecond}, Timer{Window: 100 * time.Millisecond}
	assert.Zero(t, crowdThenOne(t, later, soon))
	assert.Zero(t, crowdThenOne(t, later, Timer{}), "one without a window fires at once")
	assert.Zero(t, crowdThenOne(t, Timer{Window: time.Millisecond, Unreserved: true}, later))
	assert.Equal(t, 2400*time.Microsecond, crowdThenOne(t, soon, later))
}

func TestSlowReleaseIsNoOverrun(t *testing.T) {
	sim.Run(t, sim.Config{CPUs: 1}, func(t *testing.T, m *sim.Machine) {
		p, err := NewPool(Config{})
		require.NoError(t, err)
		defer p.Close()
		c, long := p.Cores()[0], p.Func(func() error { m.Compute(20 * time.Millisecond); return nil })
		long.Place(c, 20*time.Millisecond)
		long.Start(time.Now().Add(50*time.Millisecond), false, func() {})
		at, took := time.Now().Add(time.Millisecond), make(chan time.Duration, 1)
		c.Arm(&Timer{Window: 2 * time.Millisecond, Value: func() { m.Compute(300 * time.Microsecond); took <- time.Since(at) }}, at)
		c.Arm(&Timer{Value: func() {}}, at.Add(150*time.Microsecond)) // has the core look
		assert.Equal(t, 300*time.Microsecond, <-took)
	})
}

func TestRestEndsEveryThreadThoughAFunctionRuns(t *testing.T) {
	sim.Run(t, sim.Config{}, func(t *testing.T, m *sim.Machine) {
		p, err := NewPool(Config{})
		require.NoError(t, err)
		defer p.Close()
		f := p.Func(func() error { m.Compute(300 * time.Millisecond); return nil })
		f.Place(p.Cores()[0], 0)
		f.Start(time.Now().Add(time.Second), false, func() {})
		time.Sleep(5 * time.Millisecond)
		p.Rest()
		assert.Equal(t, 1, m.Threads())
		assert.Equal(t, 5*time.Millisecond, m.Now())
		time.Sleep(time.Second)
		assert.Zero(t, m.Threads())
		assert.Equal(t, 5*time.Millisecond, m.RealTimeOn(1))
	})
}

func TestCoreStopsGrowingOnceItsCrowdHasGone(t *testing.T) {
	sim.Run(t, sim.Config{}, func(t *testing.T, m *sim.Machine) {
		p, err := NewPool(Config{})
		require.NoError(t, err)
		defer p.Close()
		c := p.Cores()[0]
		c.wanted = 3 * maxFreeWorkers
		c.Start()
		assert.Equal(t, maxFreeWorkers, m.Threads())
	})
}
