package disk

import (
	"cmp"
	"slices"
	"time"
)

const (
	// reservable is the share of a device that admission may give out. The rest
	// absorbs blocking and variation, and lets the scan reorder requests.
	reservable = 0.75

	// headroom is the factor between a measured time and the cost made from it.
	headroom = 1.5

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

	// A cost is revised after every samplePieces pieces. Device time is never put
	// below 1/maxDiscount of the model's.
	samplePieces = 64
	maxDiscount  = 16
)

// An estimator turns the times at which pieces begin and end into their time on the
// device, and those into the device's capacity and the costs of new tasks. It has no
// clock.
type estimator struct {
	// Pieces in flight together share the time in proportion to their charges. So
	// progress grows by dt/charged, and a piece has used its charge times
	// the growth since it began.
	charged  time.Duration
	progress float64
	at       time.Time

	cold time.Duration // allowance for waking the device
	lag  time.Duration // recent peak of the time to wake a thread

	observed time.Time // when a piece was last counted
	open     batch
	closed   [batches]batch
	next     int

	device [ops][2]ratio // for small and for large pieces
}

type batch struct {
	at            time.Time // when it was opened
	pieces        int
	used, charged time.Duration
}

// A ratio is time used over time expected: the median of the last few samples, so that no
// single stall moves it.
type ratio struct {
	pieces         int
	used, expected time.Duration
	samples        [batches]float64
	taken          uint64
	value          float64 // zero: not known yet
}

func (r *ratio) add(used, expected time.Duration) {
	r.pieces, r.used, r.expected = r.pieces+1, r.used+used, r.expected+expected
	if r.pieces >= samplePieces {
		r.samples[r.taken%batches] = float64(r.used) / float64(r.expected)
		r.pieces, r.used, r.expected, r.taken = 0, 0, 0, r.taken+1
		sorted, n := r.samples, min(r.taken, batches)
		slices.Sort(sorted[:n])
		r.value = sorted[n/2]
	}
}

// A stamp marks the beginning of a piece.
type stamp struct {
	at       time.Time
	charge   time.Duration
	overlap  time.Duration // what the piece takes beyond its charge when it runs alone
	cold     time.Duration
	progress float64
}

// A timing is how long a piece took.
type timing struct {
	stamp
	elapsed time.Duration
	share   time.Duration // its part of the time in which the device had work
}

// used is the time to hold against the piece's charge, with an allowance taken off
// the elapsed time. A device with little in flight has room for more, so a piece that
// takes as long as it should alone has used no more than its charge.
func (t timing) used(allowance time.Duration) time.Duration {
	if t.share <= t.charge {
		return t.share
	}
	part := min(float64(t.share)/float64(t.elapsed), float64(t.charge)/float64(t.charge+t.overlap))
	return max(time.Duration(part*float64(t.elapsed-allowance)), t.charge)
}

func (e *estimator) advance(now time.Time) {
	if dt := now.Sub(e.at); dt > 0 {
		if e.charged > 0 {
			e.progress += float64(dt) / float64(e.charged)
		}
		e.at = now
	}
}

// begin notes that a piece goes to the device.
func (e *estimator) begin(now time.Time, charge, overlap time.Duration) stamp {
	if e.charged == 0 {
		e.progress, e.cold = 0, min(max(now.Sub(e.at), 0)/coldShare, maxCold)
	}
	e.advance(now)
	e.charged += charge
	return stamp{at: e.at, charge: charge, overlap: overlap, cold: e.cold, progress: e.progress}
}

// end notes that the piece has left it.
func (e *estimator) end(now time.Time, s stamp) timing {
	e.advance(now)
	e.charged -= s.charge
	e.cold = 0
	return timing{s, e.at.Sub(s.at), time.Duration((e.progress - s.progress) * float64(s.charge))}
}

// woke notes how long a thread took to run after it was called. The thread that
// a finished transfer wakes is as late, and that is not the device's doing.
func (e *estimator) woke(lag time.Duration) { e.lag = max(lag, e.lag-e.lag/16) }

// observe counts a piece toward the slowdown, against the time that was reserved for it. A harmless
// one counts as no slower than its charge.
func (e *estimator) observe(now time.Time, t timing, reserved time.Duration, harmless bool) {
	e.observed = now
	b := &e.open
	if b.pieces == 0 {
		b.at = now
	}
	b.pieces++
	used := t.used(t.cold + 2*e.lag)
	if harmless {
		used = min(used, t.charge)
	}
	b.charged, b.used = b.charged+reserved, b.used+used
	if b.pieces >= batchPieces && now.Sub(b.at) >= batchSpan {
		e.closed[e.next], e.next, e.open = *b, (e.next+1)%batches, batch{}
	}
}

// capacity is the reservable share over the slowdown.
func (e *estimator) capacity(now time.Time) float64 {
	if now.Sub(e.observed) > batchLife {
		e.open, e.closed = batch{}, [batches]batch{}
	}
	var slowdowns [batches]float64
	for i, b := range e.closed {
		slowdowns[i] = float64(b.used) / float64(max(b.charged, 1))
	}
	slices.Sort(slowdowns[:])
	return reservable / max(slowdowns[batches/2], 1)
}

// learn credits a piece to the term of the model's cost that dominates it. Its share
// is an upper bound on its true cost, whatever the load.
func (e *estimator) learn(p piece, model opCost, share time.Duration) {
	term := 0
	if model.moving(p.size) > model.busy {
		term = 1
	}
	e.device[p.op][term].add(share, model.cost(p.size))
}

// revise lowers the costs that have proved too high. It raises none: a slow device
// shows in the capacity, which also reaches tasks already admitted.
func (e *estimator) revise(c costs, seeks bool) costs {
	factor := func(r ratio) float64 { return min(max(cmp.Or(headroom*r.value, 1), 1.0/maxDiscount), 1) }
	for o := range c {
		c[o].perByte *= factor(e.device[o][1])
		if !seeks { // one stream alone does not seek, which says nothing about many
			c[o].busy = scale(c[o].busy, factor(e.device[o][0]))
		}
	}
	return c
}

func scale(d time.Duration, factor float64) time.Duration { return time.Duration(factor * float64(d)) }
