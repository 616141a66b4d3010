package cost

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

const (
	us = time.Microsecond
	ms = time.Millisecond
)

func near(t *testing.T, want, got time.Duration, within float64) {
	t.Helper()
	assert.InEpsilon(t, float64(want), float64(got), within, "want %v, got %v", want, got)
}

func TestMeanFollowsAChangeButNotAnInterruption(t *testing.T) {
	var m Mean
	add := func(n int, d time.Duration) {
		for range n {
			m.Add(d)
		}
	}
	add(1000, 10*us)
	add(1, time.Second)
	near(t, 10*us, m.Value(), 0.02)
	add(2000, 200*us)
	near(t, 200*us, m.Value(), 0.02)
	add(10_000, -us)
	assert.Zero(t, m.Value())
	add(2000, 10*us)
	near(t, 10*us, m.Value(), 0.02)
}

func TestLatencyAndLeadFollowTheMedian(t *testing.T) {
	m, r := NewMeter(Model{}), rand.New(rand.NewPCG(1, 1))
	for i := range 5000 {
		late := 10*us + time.Duration(r.IntN(20_000))
		if i%50 == 0 {
			late = time.Second
		}
		m.Woke(late)
	}
	near(t, 20*us, m.Lead(), 0.15)
	near(t, latencyFactor*20*us, m.Model().Latency, 0.15)

	for range 1000 {
		m.Woke(ms)
	}
	assert.Equal(t, 40*us, m.Lead(), "a real-time thread spins for it")
}

func TestMeterAccountsForAllThatAThreadSpends(t *testing.T) {
	const task, release, wake, inVain = 2 * us, 3 * us, 15 * us, 5 * us
	probed := Probed(4*us, us)
	m := NewMeter(probed)
	assert.Equal(t, probed, m.Model())
	for i := range 3000 {
		n := 1 + i%4
		for range n {
			m.Task(task)
			m.Release(release)
		}
		m.Slept(wake+time.Duration(n)*(task+release), n, n)
		m.Slept(inVain, 0, 0)
	}
	near(t, task, m.Model().Task, 0.01)
	near(t, release, m.Model().Release, 0.01)
	near(t, wake+inVain, m.Model().Wake, 0.01)
}

func TestProbeThatWaitedForItsTurnIsBounded(t *testing.T) {
	assert.Equal(t, Probed(100*us, 5*us), Probed(60*ms, 5*us))
	assert.Equal(t, 300*us, Probed(60*ms, 5*us).Latency)
}

func TestMaxTakesEachCostOnItsOwn(t *testing.T) {
	assert.Equal(t, Model{5, 4, 3, 4, 5}, Model{1, 2, 3, 4, 5}.Max(Model{5, 4, 3, 2, 1}))
}

// A host feeds a Loss the kernel's counts, four times a second.
type host struct {
	Loss
	stolen, total time.Duration
}

// run lets time pass. Each reading finds so much more stolen, and one wake-up that was so late.
func (h *host) run(length, stolen, late time.Duration) float64 {
	for end := h.total + length; h.total < end; {
		h.stolen, h.total = h.stolen+stolen, h.total+250*ms
		h.Late(late)
		h.Read(h.stolen, h.total)
	}
	return h.Withheld()
}

func TestWithheld(t *testing.T) {
	for name, c := range map[string]struct {
		stolen, late time.Duration
		want         float64
	}{
		"a late wake-up is no stall":     {0, Stall - 1, 0},
		"stolen time":                    {5 * ms, 0, 0.08},
		"stalls":                         {0, 5 * ms, 0.08},
		"a stall that is also reported":  {5 * ms, 5 * ms, 0.08},
		"a long stop counts as a stall":  {0, time.Hour, 0.32},
		"never more than half of a core": {200 * ms, 0, 0.5},
	} {
		var h host
		assert.InDelta(t, c.want, h.run(2*time.Minute, c.stolen, c.late), 0.001, name)
		assert.InDelta(t, 0, h.run(2*time.Minute, 0, 0), 0.001, "%s is forgotten", name)
	}
}

func TestFirstReadingStandsForTheRecentPast(t *testing.T) {
	var l Loss
	l.Read(time.Hour, 100*time.Hour)
	assert.InDelta(t, 0.04, l.Withheld(), 1e-6)
	l.Read(2*time.Hour, 100*time.Hour)
	assert.InDelta(t, 0.04, l.Withheld(), 1e-6, "no time has passed")
}
