package lsa_test

import (
	"flag"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/tpg"
)

var propertySeeds = flag.Int("seeds", 8, "how many random histories to check under each policy")

// A world is an allocator under a random history, with the test's own record of
// it. Resources 0 and 1 are cores, 2 is a disk, and 3 the group of the cores.
type world struct {
	*lsa.Allocator
	rng      *rand.Rand
	policy   lsa.Policy
	delays   []time.Duration
	periods  []time.Duration
	blocking float64 // the chance that a task blocks
	all      []admitted
}

func newWorld(t testing.TB, seed int, policy lsa.Policy) *world {
	rng := seeded(seed)
	w := &world{
		Allocator: allocator(t, policy), rng: rng, policy: policy,
		delays:   []time.Duration{0, 0, time.Duration(rng.IntN(2)) * 300 * time.Microsecond},
		periods:  []time.Duration{1001 * ms / 30, 10 * ms, 50*ms + 7}[:1+rng.IntN(3)],
		blocking: float64(rng.IntN(3)) / 2,
	}
	for _, delay := range w.delays {
		_, err := w.Add(lsa.Resource{Capacity: 1, LeastDelay: delay})
		require.NoError(t, err)
	}
	_, err := w.AddGroup("cores", 0, 1)
	require.NoError(t, err)
	return w
}

func (w *world) request() (admitted, []lsa.Option) {
	rng := w.rng
	period := w.periods[rng.IntN(len(w.periods))]
	size := 1 + rng.IntN(6)
	if rng.IntN(10) == 0 {
		size = 17 + rng.IntN(10)
	}
	tasks := randomTasks(rng, size, 4, period.Seconds()*math.Pow(0.02, rng.Float64())*0.7)
	ad := admitted{
		graph:  randomGraph(rng, tasks, []float64{0.2, 0.5, 1}[rng.IntN(3)]),
		period: period, deadline: period, drifts: w.policy != lsa.Phased,
		jitter: map[tpg.ID]time.Duration{}, blocking: map[tpg.ID]time.Duration{},
	}
	var options []lsa.Option
	if rng.IntN(4) == 0 {
		ad.deadline = period/4 + time.Duration(rng.Int64N(int64(period/2)))
		options = append(options, lsa.Deadline(ad.deadline))
	}
	if rng.IntN(8) == 0 {
		ad.drifts, options = true, append(options, lsa.Unphased())
	}
	for i, task := range tasks {
		id := tpg.ID(i)
		if rng.IntN(12) == 0 {
			ad.jitter[id] = 1 + time.Duration(rng.Int64N(int64(period/2)))
			options = append(options, lsa.Jitter(id, ad.jitter[id]))
		}
		if rng.Float64() < w.blocking {
			ad.blocking[id] = 1 + time.Duration(task.Work*1e9)/time.Duration(1+rng.IntN(2))
			options = append(options, lsa.Blocking(id, ad.blocking[id]))
		}
	}
	return ad, options
}

func (w *world) reserved() [3]float64 { return [3]float64{w.Reserved(0), w.Reserved(1), w.Reserved(2)} }

// step admits, changes or releases a graph at random.
func (w *world) step(t testing.TB) {
	before := w.reserved()
	ad, options := w.request()
	var err error
	switch action := w.rng.IntN(8); {
	case action == 0 && len(w.all) > 0:
		i := w.rng.IntN(len(w.all))
		w.all[i].Release()
		w.all = slices.Delete(w.all, i, i+1)
	case action == 1 && len(w.all) > 0:
		old := &w.all[w.rng.IntN(len(w.all))]
		if err = old.Change(ad.graph, ad.period, options...); err == nil {
			ad.Reservation = old.Reservation
			*old = ad
		}
	default:
		foreseen := w.Fits(ad.graph, ad.period, options...)
		require.Equal(t, before, w.reserved())
		ad.Reservation, err = w.Admit(ad.graph, ad.period, options...)
		require.Equal(t, foreseen, err)
		if err == nil {
			w.all = append(w.all, ad)
		}
	}
	if err != nil {
		require.ErrorIs(t, err, lsa.ErrRejected)
		require.NotRegexp(t, "NaN|Inf|e\\+", err.Error())
		require.Equal(t, before, w.reserved())
	}
}

func (w *world) check(t testing.TB) {
	for _, ad := range w.all {
		require.NoError(t, ad.checkWindows())
		for id := range tpg.ID(ad.graph.Len()) {
			wanted, got := ad.graph.Task(id).Resource, ad.Resource(id)
			if got != wanted && (wanted != 3 || got > 1) {
				t.Fatalf("a task for resource %d was placed on %d", wanted, got)
			}
		}
	}
	for r, delay := range w.delays {
		require.LessOrEqual(t, worstLoad(w.all, r, delay), w.Reserved(r)+1e-12)
		require.LessOrEqual(t, w.Reserved(r), 1+1e-9)
	}
}

func (w *world) run(t testing.TB) {
	for range 40 {
		w.step(t)
		w.check(t)
	}
	require.NoError(t, replayAll(w.rng, w.all, w.delays, 200*ms))
	for _, i := range w.rng.Perm(len(w.all)) {
		w.all[i].Release()
	}
	for r := range w.delays {
		require.Zero(t, w.Reserved(r))
		require.Equal(t, 1.0, w.Free(r))
	}
}

// TestRandomHistories checks every promise after every step: precedence,
// deadlines, capacity at each instant, refusals that change nothing, a replay
// without a miss, and capacity restored exactly.
func TestRandomHistories(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy lsa.Policy) {
		admissions := 0
		for seed := range *propertySeeds {
			w := newWorld(t, seed, policy)
			t.Run("", func(t *testing.T) { w.run(t) })
			admissions += len(w.all)
		}
		require.Greater(t, admissions, *propertySeeds*3)
	})
}

func TestReplayNoticesAMiss(t *testing.T) {
	a := allocator(t, lsa.LoadBased, 1)
	fast, slow := chain(on(0, ms)), chain(on(0, 40*ms))
	all := []admitted{
		{Reservation: admit(t, a, fast, 5*ms), graph: fast, period: 5 * ms},
		{Reservation: admit(t, a, slow, 100*ms), graph: slow, period: 100 * ms},
	}
	require.NoError(t, replayAll(seeded(1), all, []time.Duration{0}, time.Second))
	all[1].blocking = map[tpg.ID]time.Duration{0: 40 * ms} // and admission was not told
	require.ErrorContains(t, replayAll(seeded(1), all, []time.Duration{0}, time.Second), "late")
}

func TestReleaseRestoresTheLoadBitForBit(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy lsa.Policy) {
		w := newWorld(t, 1, policy)
		admit(t, w.Allocator, chain(on(0, ms/3), on(1, ms/7), on(2, ms/9)), w.periods[0])
		before := w.reserved()
		for range 60 {
			w.step(t)
		}
		require.NotEqual(t, before, w.reserved())
		for _, ad := range w.all {
			ad.Release()
		}
		require.Equal(t, before, w.reserved())
	})
}

// FuzzNumbers feeds in numbers of every size. What is admitted must be sound,
// and the rest must get one of the two errors.
func FuzzNumbers(f *testing.F) {
	f.Add(1.0, 1e6, 0.001, 9375.0, 0.002, int64(50*ms), int64(0), uint8(0))
	f.Add(1e300, 1e-300, 1e-300, 5e-324, 1e290, int64(lsa.MaxPeriod), int64(1), uint8(5))
	f.Add(1.0, 1.0, 1e-12, 1e-12, 1e-12, int64(9), int64(0), uint8(2))
	f.Add(1e-300, 1.0, 1e300, 1.0, 1.0, int64(1), int64(1), uint8(7))
	f.Add(1.0, 1.0, 0.5, 1e-30, 1e-15, int64(time.Second), int64(ms), uint8(11))
	f.Fuzz(func(t *testing.T, c0, c1, w0, w1, w2 float64, period, delay int64, shape uint8) {
		a := allocator(t, lsa.Policy(shape%3))
		resources := []lsa.Resource{{Capacity: c0}, {Capacity: c1, LeastDelay: time.Duration(delay)}}
		for _, r := range resources {
			if _, err := a.Add(r); err != nil {
				require.ErrorIs(t, err, lsa.ErrInvalid)
				return
			}
		}
		tasks := []tpg.Task{{Work: w0}, {Resource: 1, Work: w1}, {Work: w2}}
		g := graph(tasks, [][2]int{{0, 1}, {1, 2}}[:shape/3%3]...)
		var all []admitted
		for range 3 {
			r, err := a.Admit(g, time.Duration(period), lsa.Blocking(0, time.Duration(shape/9)*ms))
			if err != nil {
				require.Regexp(t, "^(invalid request|not admitted): ", err.Error())
				break
			}
			all = append(all, admitted{Reservation: r, graph: g, period: time.Duration(period), deadline: time.Duration(period)})
			require.NoError(t, all[len(all)-1].checkWindows())
		}
		for id, r := range resources {
			require.LessOrEqual(t, worstLoad(all, id, r.LeastDelay), r.Capacity*(1+1e-9))
		}
	})
}
