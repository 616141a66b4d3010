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
