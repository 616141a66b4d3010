package ioloop

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/platform/sim"
)

// A blockingCall computes, blocks, and notes when it ended.
type blockingCall struct {
	m              *sim.Machine
	compute, block time.Duration
	ended, cpu     time.Duration
}

func (c *blockingCall) Do() {
	c.m.Compute(c.compute)
	c.m.Block(c.block)
}

func (c *blockingCall) Done(cpu time.Duration) { c.ended, c.cpu = c.m.Now(), cpu }

func TestPoolStartsThreadsAsCallsBlockAndEndsThem(t *testing.T) {
	sim.Run(t, sim.Config{}, func(t *testing.T, m *sim.Machine) {
		p := NewPool(PoolConfig{Thread: platform.Config{Class: platform.IO}, Limit: 8})
		assert.Zero(t, m.Threads())
		calls := make([]blockingCall, 5)
		for i := range calls {
			calls[i] = blockingCall{m: m, block: time.Second}
			p.Submit(&calls[i], time.Time{})
		}
		quick := &blockingCall{m: m, compute: time.Millisecond}
		time.Sleep(time.Millisecond)
		p.Submit(quick, time.Time{})
		time.Sleep(2 * time.Second)
		assert.Equal(t, 6, m.Threads())
		time.Sleep(idleLife)
		assert.Equal(t, 1, m.Threads())
		p.Close()
		assert.Zero(t, m.Threads())

		assert.Equal(t, 2*time.Millisecond, quick.ended, "it did not wait for those that block")
		assert.Equal(t, time.Millisecond, quick.cpu)
		for _, c := range calls {
			assert.Equal(t, time.Second, c.ended)
		}
	})
}

func TestPoolAtItsLimitGoesByDeadline(t *testing.T) {
	sim.Run(t, sim.Config{}, func(t *testing.T, m *sim.Machine) {
		p, now := NewPool(PoolConfig{Limit: 1}), time.Now()
		p.Warm()
		calls := make([]blockingCall, 5)
		for i, deadline := range []time.Time{now, {}, now.Add(2), now.Add(1), now} {
			calls[i] = blockingCall{m: m, block: time.Second}
			p.Submit(&calls[i], deadline)
			time.Sleep(time.Nanosecond)
		}
		assert.False(t, p.Withdraw(&calls[0]), "it has begun")
		assert.True(t, p.Withdraw(&calls[4]))
		p.Close()
		for i, want := range []time.Duration{1, 4, 3, 2, 0} {
			assert.Equal(t, want*time.Second, calls[i].ended, i)
		}
	})
}

func TestAwaitGivesUp(t *testing.T) {
	sim.Run(t, sim.Config{}, func(t *testing.T, m *sim.Machine) {
		done := make(chan struct{})
		time.AfterFunc(1800*time.Millisecond, func() { close(done) })
		assert.False(t, Await(done, time.Second))
		assert.Equal(t, time.Second, m.Now())
		assert.True(t, Await(done, time.Second))
		assert.True(t, Await(done, -1))
	})
}
