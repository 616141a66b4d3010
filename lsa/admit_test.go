package lsa_test

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/tpg"
)

func assertInvalid(t *testing.T, err error, text string) {
	t.Helper()
	assert.ErrorIs(t, err, lsa.ErrInvalid)
	assert.NotErrorIs(t, err, lsa.ErrRejected)
	assert.ErrorContains(t, err, text)
}

func TestInvalidRequests(t *testing.T) {
	a, good := allocator(t, lsa.Phased, 1), chain(on(0, ms))
	for _, work := range []float64{0, -1, math.NaN(), math.Inf(1), math.Inf(-1)} {
		assertInvalid(t, a.Fits(chain(tpg.Task{Name: "mix", Work: work}), ms), `task "mix" has work`)
	}
	for _, resource := range []int{-1, 1} {
		assertInvalid(t, a.Fits(chain(on(0, ms), on(resource, ms)), ms), "task 1 uses resource")
	}
	for _, period := range []time.Duration{0, -1, lsa.MaxPeriod + 1, math.MaxInt64} {
		assertInvalid(t, a.Fits(good, period), "the period is")
	}
	assertInvalid(t, a.Fits(nil, ms), "empty")
	assertInvalid(t, a.Fits(new(tpg.Graph), ms), "empty")
	for text, option := range map[string]lsa.Option{
		"nil":                       nil,
		"the deadline is 0s":        lsa.Deadline(0),
		"no longer than the period": lsa.Deadline(time.Hour),
		"Jitter names task 1":       lsa.Jitter(1, ms),
		"jitter window of 0s":       lsa.Jitter(0, 0),
		"Blocking names task -1":    lsa.Blocking(-1, ms),
		"blocks for -1ms":           lsa.Blocking(0, -ms),
	} {
		_, err := a.Admit(good, time.Second, option)
		assertInvalid(t, err, text)
	}
	_, err := a.ShortestPeriod(nil)
	assertInvalid(t, err, "empty")
	require.Zero(t, a.Reserved(0))
}

func TestInvalidConfigs(t *testing.T) {
	for text, c := range map[string]lsa.Config{
		"Capacity[1] is 0":    {Capacity: []float64{1, 0}},
		"capacity -1":         {Capacity: []float64{-1}},
		"capacity NaN":        {Capacity: []float64{math.NaN()}},
		"capacity +Inf":       {Capacity: []float64{math.Inf(1)}},
		"policy 3":            {Policy: 3},
		"Typical[0] is NaN":   {Typical: []float64{math.NaN()}},
		"History is -1":       {History: -1},
		"MedianWindow is 1.5": {MedianWindow: 1.5},
	} {
		_, err := lsa.New(c)
		assertInvalid(t, err, text)
	}
}

func TestInvalidResources(t *testing.T) {
	a, group := cores(t, lsa.LoadBased, 2)
	_, err := a.Add(lsa.Resource{Name: "disk", Capacity: 1, LeastDelay: -1})
	assertInvalid(t, err, `"disk" has a least delay of -1ns`)
	_, err = a.AddGroup("none")
	assertInvalid(t, err, "empty")
	_, err = a.AddGroup("nested", group)
	assertInvalid(t, err, "not a resource")
	_, err = a.AddGroup("stray", 9)
	assertInvalid(t, err, "not a resource")
	assertInvalid(t, a.Set(group, lsa.Resource{}), "is a group")
	assertInvalid(t, a.Set(3, lsa.Resource{}), "unknown")
	assertInvalid(t, a.Set(0, lsa.Resource{Capacity: math.NaN()}), "capacity NaN")
	require.Equal(t, []float64{1, 0, 0}, []float64{a.Free(0), a.Free(3), a.Reserved(-1)})
}

func TestARefusalNamesTheBottleneck(t *testing.T) {
	a := allocator(t, lsa.LoadBased, 1)
	disk, err := a.Add(lsa.Resource{Name: "sda", Capacity: 1000})
	require.NoError(t, err)
	admit(t, a, chain(tpg.Task{Resource: disk, Work: 750}), time.Second)

	err = a.Fits(chain(on(0, ms), tpg.Task{Resource: disk, Work: 400}), time.Second)
	var refusal *lsa.RejectedError
	require.ErrorAs(t, err, &refusal)
	require.Equal(t, disk, refusal.Resource)
	require.Equal(t, []float64{400, 250}, []float64{refusal.Asked, refusal.Free})
	require.EqualError(t, err, `not admitted: the graph needs 40% of "sda" and 25% is free: ask for less work, allow it more time, or close another graph`)

	// Each task would fit alone, but 0.8 s on the disk and 0.3 s elsewhere do not.
	require.ErrorAs(t, a.Fits(chain(on(0, 300*ms), tpg.Task{Resource: disk, Work: 200}), time.Second), &refusal)
	require.Equal(t, disk, refusal.Resource)
	require.Greater(t, refusal.Asked, refusal.Free)

	require.ErrorContains(t, a.Fits(chain(tpg.Task{Resource: disk, Work: 250.01}), time.Second), `25.001% of "sda" and 25% is free`)
}

func TestCapacityChanges(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy lsa.Policy) {
		a, g := allocator(t, policy, 1), chain(on(0, 30*ms))
		first := admit(t, a, g, 100*ms)
		for _, capacity := range []float64{0.2, 0} {
			require.NoError(t, a.Set(0, lsa.Resource{Capacity: capacity}))
			require.InDelta(t, 0.3, a.Reserved(0), 1e-9)
			require.Zero(t, a.Free(0))
			require.ErrorIs(t, a.Fits(chain(on(0, ms)), 100*ms), lsa.ErrRejected)
		}
		require.ErrorContains(t, a.Fits(g, time.Second), "has no capacity")

		require.NoError(t, a.Set(0, lsa.Resource{Capacity: 1e6}))
		second := admit(t, a, chain(tpg.Task{Work: 12345.678}), 100*ms)
		second.Release()
		first.Release()
		require.Equal(t, 1e6, a.Free(0))
	})
}

func TestReleaseTwice(t *testing.T) {
	a, g := allocator(t, lsa.Phased, 1), chain(on(0, 25*ms))
	admit(t, a, g, 100*ms)
	kept := a.Reserved(0)
	r := admit(t, a, g, 100*ms)
	r.Release()
	r.Release()
	require.Equal(t, kept, a.Reserved(0))
	require.Equal(t, 100*ms, budget(r, 0))
	require.Zero(t, budget(r, 1))
	require.Equal(t, -1, r.Resource(-1))
	assertInvalid(t, r.Change(g, 100*ms), "released")
}

func TestChange(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy lsa.Policy) {
		a := allocator(t, policy, 1)
		admit(t, a, chain(on(0, 20*ms)), 100*ms)
		r := admit(t, a, chain(on(0, 50*ms)), 100*ms)

		require.NoError(t, r.Change(chain(on(0, 35*ms)), 50*ms), "its own share counts as free")
		require.InDelta(t, 0.9, a.Reserved(0), 1e-9)

		before := a.Reserved(0)
		require.ErrorIs(t, r.Change(chain(on(0, 35*ms)), 40*ms), lsa.ErrRejected)
		require.ErrorIs(t, r.Change(nil, 40*ms), lsa.ErrInvalid)
		require.Equal(t, before, a.Reserved(0))
		require.Equal(t, 50*ms, budget(r, 0))

		r.Release()
		require.InDelta(t, 0.2, a.Reserved(0), 1e-9)
	})
}

func TestAskingForLessKeepsPhaseAndPlaceEvenWhenFull(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy lsa.Policy) {
		a, cpu := cores(t, policy, 3)
		tasks := []tpg.Task{on(2, ms), on(cpu, 3*ms), on(0, ms/2)}
		all := fill(a, chain(tasks...), 50*ms)
		tasks[1].Work *= 0.99
		for i, ad := range all {
			phase, core := ad.Phase(), ad.Resource(1)
			all[i].graph, all[i].drifts = chain(tasks...), policy != lsa.Phased
			require.NoError(t, ad.Change(all[i].graph, 50*ms))
			require.Equal(t, phase, ad.Phase())
			require.Equal(t, core, ad.Resource(1))
		}
		requireSound(t, all, 3)
	})
}

func TestShortestPeriod(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy lsa.Policy) {
		a, g := allocator(t, policy, 1, 1), chain(on(0, 10*ms), on(1, 5*ms))
		admit(t, a, chain(on(0, 500*ms)), time.Second)
		period, err := a.ShortestPeriod(g)
		require.NoError(t, err)
		require.InDelta(t, 25*ms, period, 2, "10 ms at half speed, and 5")
		require.ErrorIs(t, a.Fits(g, period-1), lsa.ErrRejected)

		period, err = a.ShortestPeriod(g, lsa.Deadline(40*ms))
		require.NoError(t, err)
		require.Equal(t, 40*ms, period)

		_, err = a.ShortestPeriod(g, lsa.Deadline(14*ms))
		require.ErrorIs(t, err, lsa.ErrRejected)
	})
}

func TestShortestPeriodFindsAGapInAFullResource(t *testing.T) {
	a, g := allocator(t, lsa.Phased, 1, 1), chain(on(0, 50*ms), on(1, 50*ms))
	admit(t, a, g, 100*ms)
	require.Zero(t, a.Free(0))
	period, err := a.ShortestPeriod(g)
	require.NoError(t, err)
	require.Equal(t, 100*ms, period)
}

func TestAdmitAcceptsTheShortestPeriod(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy lsa.Policy) {
		found := 0
		for seed := range 8 {
			w := newWorld(t, seed, policy)
			for range 5 {
				w.step(t)
			}
			ad, options := w.request()
			period, err := w.ShortestPeriod(ad.graph, options...)
			if err == nil {
				admit(t, w.Allocator, ad.graph, period, options...)
				found++
			}
		}
		require.Greater(t, found, 3)
	})
}

func TestSuspendLendsAllThatAReservationHolds(t *testing.T) {
	a, large := allocator(t, lsa.Phased, 1), chain(on(0, 95*ms))
	r := admit(t, a, large, 100*ms)
	require.NoError(t, r.Change(chain(on(0, 10*ms)), 100*ms, lsa.Linger()))
	before := a.Reserved(0)
	r.Suspend()
	require.NoError(t, a.Fits(large, 100*ms))
	r.Resume()
	require.Equal(t, before, a.Reserved(0))
}
