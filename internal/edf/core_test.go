package edf_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/internal/edf/edftest"
)

const (
	ms = time.Millisecond
	us = time.Microsecond
)

var dawn = time.Unix(1e9, 0)

// A bench is a simulated processor with its clock. Times count from dawn.
type bench struct {
	*edftest.Processor
	now time.Duration
}

func newBench(preemptive bool) *bench {
	b := new(bench)
	b.Processor = edftest.New(func() time.Time { return dawn.Add(b.now) }, preemptive, ms)
	b.Core.Share = 0.92
	return b
}

// add returns where the job's end will be; that is 0 until then.
func (b *bench) add(r edf.Request, due time.Duration, w edftest.Work) *time.Duration {
	ended := new(time.Duration)
	r.Deadline, w.Done = dawn.Add(due), func() { *ended = b.now }
	b.Add(r, w)
	return ended
}

func (b *bench) honest(cpu, due time.Duration) *time.Duration {
	return b.add(edf.Request{Budget: cpu}, due, edftest.Work{CPU: cpu})
}

func (b *bench) runUntil(end time.Duration) {
	for next := b.Step(); !next.IsZero() && next.Sub(dawn) < end; next = b.Step() {
		b.now = max(b.now, next.Sub(dawn))
	}
	b.now = end
	b.Step()
}

func inBothModes(t *testing.T, test func(*testing.T, *bench)) {
	t.Run("preemptive", func(t *testing.T) { test(t, newBench(true)) })
	t.Run("cooperative", func(t *testing.T) { test(t, newBench(false)) })
}

func TestEarlierDeadlineGoesFirstAndAnEqualOneWaits(t *testing.T) {
	inBothModes(t, func(t *testing.T, b *bench) {
		long := b.honest(10*ms, 50*ms)
		b.runUntil(2 * ms)
		equal, urgent := b.honest(ms, 50*ms), b.honest(ms, 5*ms)
		b.runUntil(time.Second)
		assert.Equal(t, []time.Duration{3 * ms, 11 * ms, 12 * ms}, []time.Duration{*urgent, *long, *equal})
	})
}

func TestOverrunIsFoundWithinAQuarterOfItsVictimsWindow(t *testing.T) {
	b := newBench(true)
	liar := b.add(edf.Request{Budget: ms}, 3*ms, edftest.Work{CPU: 8 * ms})
	victim := b.honest(ms, 4*ms)
	b.runUntil(time.Second)
	assert.LessOrEqual(t, *victim, 3*ms)
	assert.Equal(t, 9*ms, *liar)
	assert.Equal(t, 9*ms, b.RealTime, "it finishes in spare time, ahead of other processes")
}

func TestRepeatedOverrunIsFoundAtOnce(t *testing.T) {
	b := newBench(true)
	b.add(edf.Request{Budget: ms, Suspect: true}, 10*ms, edftest.Work{CPU: 8 * ms})
	victim := b.honest(ms, 160*ms)
	b.runUntil(time.Second)
	assert.LessOrEqual(t, *victim, 2*ms+100*us)
}

func TestRunOfSmallJobsNeedsNoReview(t *testing.T) {
	b := newBench(true)
	for range 100 {
		b.honest(10*us, 10*ms)
	}
	b.runUntil(time.Second)
	assert.Equal(t, ms, b.RealTime)
	assert.Zero(t, b.Reviews)
}

func TestEndlessLoopLosesItsPriorityForGood(t *testing.T) {
	b := newBench(true)
	b.add(edf.Request{Budget: ms}, 10*ms, edftest.Work{CPU: time.Hour})
	probation := b.add(edf.Request{Unreserved: true}, 100*ms, edftest.Work{CPU: ms})
	b.runUntil(time.Second)
	assert.Less(t, b.RealTime, 30*ms)
	assert.NotZero(t, *probation)
}

func TestCrowdOfBlockedJobsLetsABystanderThrough(t *testing.T) {
	b := newBench(true)
	for range 300 {
		b.add(edf.Request{Budget: 200 * us}, 50*ms, edftest.Work{BlockedUntil: dawn.Add(time.Second), CPU: 100 * us})
	}
	bystander := b.honest(ms, 50*ms)
	b.runUntil(500 * ms)
	assert.NotZero(t, *bystander)
	assert.Less(t, *bystander, 25*ms)
	assert.Equal(t, 300, b.Core.Blocked())
	assert.LessOrEqual(t, len(b.Core.Ranked()), 8, "the others cost nothing")
	b.runUntil(2 * time.Second)
	assert.False(t, b.Core.Busy())
}

func TestJobThatSleptPastItsDeadlineNoLongerRanksFirst(t *testing.T) {
	b := newBench(true)
	b.add(edf.Request{Budget: 8 * ms}, 10*ms, edftest.Work{BlockedUntil: dawn.Add(20 * ms), CPU: 8 * ms})
	b.runUntil(20 * ms)
	other := b.honest(ms, 24*ms)
	b.runUntil(time.Second)
	assert.LessOrEqual(t, *other, 24*ms)
}

// mostPerSecond runs for 5 s, calling each every 10 ms, and returns the most real-time work in any second.
func (b *bench) mostPerSecond(each func()) (most time.Duration) {
	var totals []time.Duration
	for ; b.now < 5*time.Second; b.runUntil(b.now + 10*ms) {
		each()
		if totals = append(totals, b.RealTime); len(totals) > 100 {
			most = max(most, b.RealTime-totals[len(totals)-101])
		}
	}
	return most
}

func TestLongJobStaysWithinTheKernelsLimit(t *testing.T) {
	b := newBench(true)
	long, short := b.honest(1700*ms, 3*time.Second), new(ms)
	most := b.mostPerSecond(func() {
		assert.NotZero(t, *short)
		short = b.honest(ms, b.now+10*ms)
	})
	assert.Less(t, most, 940*ms)
	assert.Greater(t, most, 910*ms, "it gets the rate that may be reserved")
	assert.Less(t, *long, 3*time.Second)
}

func TestSpareWorkTakesOnlyWhatIsLeft(t *testing.T) {
	b := newBench(true)
	spare, short := new(ms), new(ms)
	most := b.mostPerSecond(func() {
		assert.NotZero(t, *short)
		if short = b.honest(5*ms, b.now+10*ms); *spare != 0 {
			spare = b.add(edf.Request{Unreserved: true}, b.now+time.Second, edftest.Work{CPU: 500 * ms})
		}
	})
	assert.Less(t, most, 940*ms)
	assert.Greater(t, most, 880*ms)
}
