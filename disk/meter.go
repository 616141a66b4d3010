package disk

import (
	"slices"
	"time"
)

const (
	// reservable is the share of a device that admission may give out. The rest
	// absorbs blocking and variation, and lets the scan reorder requests.
	reservable = 0.75

	// The slowdown is the median over the last few batches of pieces, so that
	// no single stall moves it. A batch has both a least size and a least span.
	batches     = 5
	batchPieces = 8
	batchSpan   = 100 * time.Millisecond
	// Batches are forgotten when no new piece comes, or a device that was given
	// up as slow would never get the work that shows it has recovered.
	batchLife = 10 * time.Second

	// A device that has idled may take 1/coldShare of that time to wake, up to
	// maxCold. That cannot overload it: under load it does not idle.
	coldShare = 16
	maxCold   = 10 * time.Millisecond

	// A price is revised after lessonPieces pieces, to headroom times their
	// mean, within [1/maxDiscount, 1] of the profile's.
	lessonPieces = 32
	headroom     = 1.5
	maxDiscount  = 16
)

// A meter turns the times at which pieces begin and end into their time on the
// device, and those into the device's capacity and prices. It has no clock.
type meter struct {
	// Pieces in flight together share the time in proportion to their charges.
	// So progress grows by dt/charged, and a piece has used its charge times
	// the growth since it began.
	charged  time.Duration
	progress float64
	at       time.Time
	begun    uint64

	cold time.Duration // allowance for waking the device
	lag  time.Duration // recent peak of the time to wake a thread

	observed time.Time // when a piece was last counted
	open     batch
	closed   [batches]batch
	next     int
	lessons  [ops][2]lesson // for latency and for bandwidth
}

type batch struct {
	at            time.Time // when it was opened
	pieces        int
	used, charged time.Duration
}

type lesson struct {
	pieces       int
	used, listed time.Duration
	factor       float64 // zero: nothing learned yet
}

// A stamp marks the beginning of a piece.
type stamp struct {
	charge   time.Duration
	progress float64
	cold     time.Duration
	serial   uint64 // zero if the piece had company from the start
}

// less takes an allowance off the part of used that exceeds the charge.
func (s stamp) less(used, allowance time.Duration) time.Duration {
	return max(used-allowance, min(used, s.charge))
}

func (m *meter) advance(now time.Time) {
	if dt := now.Sub(m.at); dt > 0 {
		if m.charged > 0 {
			m.progress += float64(dt) / float64(m.charged)
		}
		m.at = now
	}
}

// begin notes that a piece with the given charge goes to the device.
func (m *meter) begin(now time.Time, charge time.Duration) stamp {
	m.begun++
	s := stamp{charge: charge}
	if m.charged == 0 {
		m.progress, m.cold, s.serial = 0, min(max(now.Sub(m.at), 0)/coldShare, maxCold), m.begun
	}
	m.advance(now)
	m.charged += charge
	s.progress, s.cold = m.progress, m.cold
	return s
}

// end returns the time that a piece has used, and whether it ran alone.
func (m *meter) end(now time.Time, s stamp) (used time.Duration, alone bool) {
	m.advance(now)
	m.charged -= s.charge
	m.cold = 0
	return time.Duration((m.progress - s.progress) * float64(s.charge)), s.serial == m.begun
}

// woke notes how long a thread took to run after it was called. The thread that
// a finished transfer wakes is as late, and that is not the device's doing.
func (m *meter) woke(lag time.Duration) { m.lag = max(lag, m.lag-m.lag/16) }

// observe counts a piece toward the slowdown.
func (m *meter) observe(now time.Time, s stamp, used time.Duration) {
	m.observed = now
	b := &m.open
	if b.pieces == 0 {
		b.at = now
	}
	b.pieces++
	b.charged += s.charge
	b.used += s.less(used, s.cold+2*m.lag)
	m.lag -= m.lag / 128 // under a backlog no thread sleeps, so none is woken
	if b.pieces >= batchPieces && now.Sub(b.at) >= batchSpan {
		m.closed[m.next], m.next, m.open = *b, (m.next+1)%batches, batch{}
	}
}

// capacity is the reservable share over the slowdown.
func (m *meter) capacity(now time.Time) float64 {
	if now.Sub(m.observed) > batchLife {
		m.open, m.closed = batch{}, [batches]batch{}
	}
	var slowdowns [batches]float64
	for i, b := range m.closed {
		slowdowns[i] = float64(b.used) / float64(max(b.charged, 1))
	}
	slices.Sort(slowdowns[:])
	return reservable / max(slowdowns[batches/2], 1)
}

// learn credits a piece of n bytes that ran alone to the term of its listed
// price that dominates. It reports whether that has revised the term.
func (m *meter) learn(o op, listed tariff, n int, used time.Duration) (revised bool) {
	l := &m.lessons[o][0]
	if listed.moving(n) > listed.latency {
		l = &m.lessons[o][1]
	}
	l.pieces++
	l.used += used
	l.listed += listed.cost(n)
	if l.pieces == lessonPieces {
		*l = lesson{factor: min(max(headroom*float64(l.used)/float64(l.listed), 1.0/maxDiscount), 1)}
	}
	return l.pieces == 0
}

// revise lowers the prices that have proved too high. It raises none: a slow
// device shows in the capacity, which also reaches tasks already admitted.
func (m *meter) revise(t tariffs, seeks bool) tariffs {
	for o := range t {
		// One stream alone does not seek, which says nothing about many.
		if f := m.lessons[o][0].factor; f > 0 && !seeks {
			t[o].latency = time.Duration(f * float64(t[o].latency))
		}
		if f := m.lessons[o][1].factor; f > 0 {
			t[o].perByte *= f
		}
	}
	return t
}
