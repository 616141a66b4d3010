package gate

import (
	"math"
	"time"
)

const (
	// sampleEvery is how often the bound is adjusted while the gate is in use.
	sampleEvery = time.Millisecond

	// While cores stay idle and callers wait, the bound's growth doubles this often.
	doubling = 30 * time.Millisecond

	// floodAfter is longer than a GC delays callers.
	floodAfter = 100 * time.Millisecond

	// A gate that nobody has entered or left for its stall timeout lets some in,
	// however busy the process is. The timeout stays between these two.
	minStall, maxStall = 50 * time.Millisecond, 3200 * time.Millisecond
)

// A sample is what the bound is adjusted by.
type sample struct {
	now     time.Time
	procs   int // the Ps that the program has without the library's
	busy    int // goroutines of the whole process that run or are ready to
	inside  int // callers that have entered and not left
	waiting int // callers in the queue
}

// bursting reports whether more callers compute than the bound would have. Those that wait inside
// the gate wake when they please.
func (s sample) bursting() bool { return min(s.busy, s.inside) > s.procs+1 }

// A bound decides how many callers may be inside at once. It reads no clock and no
// metric, so tests drive it in virtual time.
//
// The runtime does not say which goroutines are blocked, only how many are not. So the
// bound grows while callers wait and a core is idle, and shrinks while goroutines
// outnumber the cores. For callers that only compute it settles at the number of cores,
// and for callers that also wait, at that number plus those that are waiting.
//
// That alone would starve the queue if goroutines outside the gate kept the cores busy
// while those inside were blocked. See [bound.probe].
type bound struct {
	slots       float64   // at least procs
	busyLast    time.Time // when there was last no reason to grow
	blockedLast time.Time // when a good part of the callers inside could last have been blocked

	leaves int     // since the last sample
	pace   float64 // their average

	excused  int       // callers inside that are taken to be blocked, and use no slot
	veterans int       // callers that have been inside since before the last probe
	round    int       // how many probes there have been
	moved    bool      // somebody entered or left since the last sample
	movedAt  time.Time // the last sample of which that was true, or the last probe

	stall            time.Duration
	batch            int // how many the last probe excused
	least, lastLeast int // the fewest busy goroutines since movedAt, and before the last probe
}

// limit is how many may be inside.
func (b *bound) limit() int { return int(b.slots) + b.excused }

// entered notes an entry, and returns what to give to left.
func (b *bound) entered() (round int) {
	b.moved = true
	return b.round
}

func (b *bound) left(round int) {
	b.moved = true
	b.leaves++
	if round < b.round { // a probe may excuse more than are inside, which must not outlast them
		b.veterans--
		b.excused = min(max(b.excused-1, 0), b.veterans)
	}
}

func (b *bound) adjust(s sample) {
	procs := float64(s.procs)
	b.slots = max(b.slots, procs)

	b.pace, b.leaves = b.pace+(float64(b.leaves)-b.pace)/16, 0

	idle := procs - float64(s.busy)
	if idle <= 0 || s.waiting == 0 || b.busyLast.IsZero() {
		b.busyLast = s.now
	}
	if -idle <= 0.75*b.slots {
		b.blockedLast = s.now
	}
	if idle > 0 {
		haste := math.Exp2(min(float64(s.now.Sub(b.busyLast))/float64(doubling), 16))
		b.slots += min(b.growth(procs)*idle*haste, float64(s.waiting))
	} else {
		b.slots += b.decay(s.now, procs) * idle
	}
	// Slots that went unused would let in a flood later.
	b.slots = max(procs, min(b.slots, 1.25*float64(s.inside+s.waiting)+procs))
	b.probe(s)
}

// growth is what the bound gains at a sample for each idle core.
//
// It is small near the floor, which is strict with callers that only compute. Many callers
// that wake at random need a queue to keep the cores busy, and are allowed one. But such a
// caller computes only some time after it enters, so letting them in much faster than they
// leave would cause a flood before any sample showed it.
func (b *bound) growth(procs float64) float64 {
	return min(b.slots/8, max(0.5, 0.75*b.pace)) / procs
}

// decay is what the bound loses at a sample for each busy goroutine beyond the cores. It is
// slow for a large bound, whose callers pile up during each GC and then all block together,
// unless hardly any of them has been blocked for a while.
func (b *bound) decay(now time.Time, procs float64) float64 {
	if now.Sub(b.blockedLast) > floodAfter {
		return 1.0 / 16
	}
	return max(procs/b.slots/64, 1.0/1024)
}

// probe excuses some of the callers inside if the gate has stalled. Either they are
// blocked, or they compute for long, and the callers let in after them tell which. If
// those add to the busy goroutines, the next probe waits twice as long. If not, it comes
// soon and excuses twice as many.
func (b *bound) probe(s sample) {
	if s.waiting == 0 {
		b.stall, b.batch = minStall, 0
	}
	if b.moved || s.waiting == 0 {
		b.moved, b.movedAt, b.least = false, s.now, math.MaxInt
		return
	}
	b.least = min(b.least, s.busy)
	if s.now.Sub(b.movedAt) < max(b.stall, minStall) {
		return
	}
	if b.batch == 0 || b.least > b.lastLeast {
		b.stall, b.batch = min(2*max(b.stall, minStall), maxStall), 1
	} else {
		b.stall, b.batch = minStall, min(2*b.batch, s.waiting)
	}
	b.excused = max(b.excused, s.inside-int(b.slots)) + b.batch
	b.round, b.veterans = b.round+1, s.inside
	b.movedAt, b.lastLeast, b.least = s.now, b.least, math.MaxInt
}
