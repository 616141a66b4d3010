package platform

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
)

const second span = 1e6

// A vigil drives a lender as the watchdog does, in virtual time.
type vigil struct {
	lender
	now      instant
	load     float64 // of the busiest core
	share    span
	looks    int
	realTime span // of that core, if each loan ran there for as long as it was idle
}

func newVigil() *vigil {
	const start = math.MaxUint32 - 500_000 // the clock wraps
	return &vigil{lender: lender{saved: maxSaved, slack: maxBurst, looked: start}, now: start, share: 921}
}

// watch sees the same for a while, and returns the part of that time which was under a loan. Threads
// that have the loan use it if s says so.
func (v *vigil) watch(length span, s sighting) float64 {
	var lent, lentBefore span
	for passed := span(0); passed < length; {
		seen := s
		seen.used = 0
		if v.lending {
			seen.used = s.used
		}
		v.look(v.now, seen)
		v.looks++
		step := min(v.next(seen), sweepEvery-passed%sweepEvery)
		if v.lending {
			lent += step
		}
		v.now, passed = v.now+instant(step), passed+step
		if passed%sweepEvery == 0 {
			busiest := span(v.load * float64(sweepEvery))
			v.earn(sweepEvery, busiest, v.share)
			v.realTime, lentBefore = v.realTime+min(sweepEvery, busiest+lent-lentBefore), lent
		}
	}
	return float64(lent) / float64(length)
}

var (
	stuckAmongSpinners = sighting{awake: true, stuck: true, used: lookEvery}
	computing          = sighting{awake: true}
)

func TestALoanLastsWhileAThreadIsStuck(t *testing.T) {
	for name, s := range map[string]sighting{
		"without a P": stuckAmongSpinners,
		"in its work": {awake: true, asleep: true, used: 1},
		"by the GC":   {awake: true, asleep: true, marking: true},
	} {
		v := newVigil()
		assert.Zero(t, v.watch(second, computing), name)
		assert.InDelta(t, 1, v.watch(4*lookEvery, s), 0, name)
		assert.Zero(t, v.watch(second, computing), name)
	}
}

func TestSpinningGoroutinesGetATenthOfTheTime(t *testing.T) {
	v := newVigil()
	v.watch(2*second, stuckAmongSpinners)
	assert.InDelta(t, 0.1, v.watch(10*second, stuckAmongSpinners), 0.005)

	v.watch(60*second, sighting{})
	assert.Less(t, v.watch(second, stuckAmongSpinners), 0.21, "idle time is not saved up without end")

	one := sighting{awake: true, stuck: true, used: 1}
	v.watch(2*second, one)
	assert.InDelta(t, 0.2, v.watch(10*second, one), 0.005, "however little of the machine they take")
}

func TestLoansTakeOnlyWhatIsLeftOfTheRealTimeShare(t *testing.T) {
	for _, load := range []float64{0.8, 0.88, 0.92} {
		v := newVigil()
		v.load = load
		var lent float64
		for range 5 {
			v.realTime = 0
			lent = v.watch(second, sighting{awake: true, stuck: true, used: 1})
			assert.Less(t, v.realTime, span(935_000), load)
		}
		assert.GreaterOrEqual(t, lent, 0.92-load, load)
	}
}

func TestNothingIsLentWithoutAShare(t *testing.T) {
	v := newVigil()
	v.share = 0
	v.earn(0, 0, 0)
	assert.Zero(t, v.watch(second, stuckAmongSpinners))
}

func TestAFunctionThatSleepsOfItsOwnAccordCostsLittle(t *testing.T) {
	v := newVigil()
	assert.Less(t, v.watch(second, sighting{awake: true, asleep: true}), 0.003)
	assert.Less(t, v.looks, 120)
	assert.InDelta(t, 1, v.watch(lookEvery, stuckAmongSpinners), 0, "one that lacks a P is helped all the same")
}

func TestWorkIsWatchedCloselyOnlyAfterALoanOrDuringACollection(t *testing.T) {
	v := newVigil()
	looksIn := func(length span, s sighting) int {
		before := v.looks
		v.watch(length, s)
		return v.looks - before
	}
	assert.Equal(t, 100, looksIn(second, computing))
	assert.Equal(t, 4000, looksIn(second, sighting{awake: true, marking: true}))
	v.watch(2*lookEvery, sighting{awake: true, asleep: true, used: 1})
	assert.Equal(t, 100, looksIn(second, computing), "a function may have slept in a system call")
	v.watch(2*lookEvery, stuckAmongSpinners)
	assert.Equal(t, 500, looksIn(second/2, computing))
	assert.Equal(t, 2000, looksIn(second/2, sighting{awake: true, waking: true}))
	assert.Equal(t, 100, looksIn(alertFor-second, sighting{}), "threads at rest need no looks")
	assert.Equal(t, 100, looksIn(second, computing))
}

func TestAThreadThatDoesNotMoveIsGivenUp(t *testing.T) {
	var p progress
	const start = instant(math.MaxUint32 - 10)
	now := start
	assert.True(t, p.recent(now, 7))
	assert.True(t, p.recent(now+instant(maxLoan)-1, 7))
	assert.False(t, p.recent(now+instant(maxLoan), 7))
	assert.True(t, p.recent(now+instant(second), 8))
}
