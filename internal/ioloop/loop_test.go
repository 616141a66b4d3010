package ioloop

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/platform/sim"
)

func TestLoopCallsWhatIsDueInDeadlineOrder(t *testing.T) {
	sim.Run(t, sim.Config{}, func(t *testing.T, m *sim.Machine) {
		l, start := New(platform.Config{Class: platform.IO}, nil), time.Now()
		at := func(ms time.Duration) time.Time { return start.Add(ms * time.Millisecond) }
		var calls []string
		source := func(name string, deadline time.Duration) *Source {
			s := l.Source(func() {
				calls = append(calls, fmt.Sprint(m.Now(), " ", name))
				assert.True(t, Current())
				m.Compute(time.Millisecond)
			})
			s.SetDeadline(at(deadline))
			return s
		}
		lax, urgent, forgotten, early := source("lax", 90), source("urgent", 80), source("forgotten", 0), source("early", 0)
		assert.Zero(t, m.Threads(), "nothing has needed it")
		lax.WakeAt(at(10))
		lax.WakeAt(at(20)) // merges into the sooner
		urgent.WakeAt(at(10))
		forgotten.WakeAt(at(7))
		forgotten.Forget()
		time.Sleep(time.Millisecond)
		early.WakeAt(at(5)) // while the loop sleeps until later
		time.Sleep(time.Second)
		l.Close()
		lax.Wake()
		time.Sleep(time.Second)
		assert.Equal(t, []string{"5ms early", "10ms urgent", "11ms lax"}, calls)
		assert.Zero(t, m.Threads())
	})
}
