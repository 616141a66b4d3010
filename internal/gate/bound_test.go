package gate

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

const (
	ms = time.Millisecond
	us = time.Microsecond

	cores   = 2
	forever = 1000 * time.Hour
)

// A request waits and then computes, inside the gate. Then its client sends the next.
type request struct {
	wait, work time.Duration
	next       func() request // nil: the client is done
	round      int
}

// A machine shares its cores equally among busy goroutines, in virtual time.
type machine struct {
	bound         bound
	now           time.Time
	outsiders     int // goroutines that are always busy, and never enter
	inside, queue []request
}

// An outcome is what happened during one call of run.
type outcome struct {
	served int
	load   float64 // the share of the cores that requests used
	busy   []int   // how many requests could compute, at each step, sorted
}

func (o outcome) busyAt(quantile float64) int { return o.busy[int(quantile*float64(len(o.busy)-1))] }

func (m *machine) connect(clients int, next func() request) {
	for range clients {
		r := next()
		r.next = next
		m.queue = append(m.queue, r)
	}
}

func (m *machine) computing() (n int) {
	for _, r := range m.inside {
		if r.wait <= 0 {
			n++
		}
	}
	return n
}

func (m *machine) call() {
	for len(m.queue) > 0 && len(m.inside) < m.bound.limit() {
		m.queue[0].round = m.bound.entered()
		m.inside, m.queue = append(m.inside, m.queue[0]), m.queue[1:]
	}
}

func (m *machine) run(length time.Duration) (o outcome) {
	const step = 250 * us
	for elapsed := time.Duration(0); elapsed < length; elapsed += step {
		m.now = m.now.Add(step)
		if m.call(); elapsed%sampleEvery == 0 {
			m.bound.adjust(sample{now: m.now, procs: cores, busy: m.computing() + m.outsiders, inside: len(m.inside), waiting: len(m.queue)})
			m.call()
		}
		busy := m.computing()
		share := min(1, cores/float64(busy+m.outsiders))
		o.busy = append(o.busy, busy)
		o.load += share * float64(busy) / cores * float64(step) / float64(length)
		for i := range m.inside {
			if r := &m.inside[i]; r.wait > 0 {
				r.wait -= step
			} else {
				r.work -= time.Duration(share * float64(step))
			}
		}
		m.inside = slices.DeleteFunc(m.inside, func(r request) bool {
			if r.work > 0 {
				return false
			}
			o.served++
			m.bound.left(r.round)
			m.connect(1, r.next)
			return true
		})
	}
	slices.Sort(o.busy)
	return o
}

func computeFor(d time.Duration) func() request { return func() request { return request{work: d} } }

func stream() request { return request{wait: forever, work: ms} }

func queryDatabase() func() request {
	random := rand.New(rand.NewPCG(1, 2))
	return func() request { return request{wait: 20*ms + time.Duration(random.Int64N(int64(30*ms))), work: ms} }
}

func TestComputingCallersGetOneSlotPerCore(t *testing.T) {
	var m machine
	m.connect(256, computeFor(ms))
	o := m.run(2 * time.Second)
	assert.Equal(t, cores, o.busyAt(1))
	assert.Greater(t, o.load, 0.99)
}

func TestLongComputationsAreNotTakenForBlockedOnes(t *testing.T) {
	var m machine
	m.connect(64, computeFor(2*time.Second))
	assert.LessOrEqual(t, m.run(20*time.Second).busyAt(1), cores+7, "one probe for each stall timeout, from the least to the greatest")
	assert.LessOrEqual(t, m.run(20*time.Second).busyAt(1), cores+1)
}

func TestWaitingCallersKeepTheCoresBusyAndTheQueueShort(t *testing.T) {
	var m machine
	m.connect(256, queryDatabase())
	m.run(time.Second)
	o := m.run(5 * time.Second)
	assert.Greater(t, o.load, 0.85)
	assert.LessOrEqual(t, o.busyAt(0.95), 40, "of some 190 without a gate")
}

func TestWaitingCallersAreNotHeldBackWhileCoresAreIdle(t *testing.T) {
	var m machine
	m.connect(32, queryDatabase())
	ungated := 32 * 2 * time.Second / (36 * ms)
	assert.Greater(t, m.run(2*time.Second).served, int(0.93*float64(ungated)))
}

func TestThousandsOfStreamsEnterPromptly(t *testing.T) {
	var m machine
	m.connect(2000, stream)
	m.connect(64, computeFor(ms))
	m.run(500 * ms)
	assert.GreaterOrEqual(t, len(m.inside), 2000)
	m.run(time.Second)
	o := m.run(time.Second)
	assert.Greater(t, o.load, 0.99)
	assert.LessOrEqual(t, o.busyAt(0.99), cores+2, "the streams are no reason to let more compute")
}

func TestBoundFallsWhenCallersStopWaiting(t *testing.T) {
	var m machine
	next := queryDatabase()
	m.connect(256, func() request { return next() })
	m.run(time.Second)
	next = computeFor(ms)
	m.run(500 * ms)
	assert.LessOrEqual(t, m.run(time.Second).busyAt(0.99), cores+2)
}

func TestBusyOutsidersAndStreamsDoNotStarveTheQueue(t *testing.T) {
	m := machine{outsiders: 32}
	m.connect(500, stream)
	m.connect(8, computeFor(ms))
	m.run(time.Second)
	assert.GreaterOrEqual(t, len(m.inside), 500)
	assert.Greater(t, m.run(time.Second).served, 50)
}

func TestExcusesEndWithTheCallersThatBlocked(t *testing.T) {
	m := machine{outsiders: 32}
	m.connect(60, stream)
	m.run(time.Second)
	assert.Len(t, m.inside, 60)

	m.outsiders = 0
	for i := range m.inside {
		m.inside[i].wait, m.inside[i].next = 0, computeFor(ms)
	}
	m.run(2 * time.Second)
	assert.LessOrEqual(t, m.run(time.Second).busyAt(0.99), cores+2)
}

func TestOnlyCallersThatAreInsideEarnMorePs(t *testing.T) {
	for s, want := range map[sample]bool{
		{busy: 3, inside: 3}: false, {busy: 100, inside: 2}: false, {busy: 2, inside: 100}: false, {busy: 4, inside: 100}: true,
	} {
		s.procs = cores
		assert.Equal(t, want, s.bursting(), "%+v", s)
	}
}
