package lsa

import (
	"cmp"
	"math"
)

// This file bounds the demand on a resource: the work whose windows can lie
// wholly inside an interval of length L. Earliest deadline first misses nothing
// if, for every L,
//
//	demand(L)/L + b/L ≤ capacity,
//
// where b is the work of one less urgent task that cannot be preempted. A graph
// adds nothing to demand(L) until L reaches its shortest window. From there on it
// adds at most peak×L, and at most burst + rate×L, where rate is its work per
// second in the long run. So the left side jumps at each graph's shortest window
// and falls in between, and only those lengths need a test.

// A line bounds the demand in an interval of length L by burst + rate×L.
type line struct{ burst, rate float64 }

func (l line) plus(m line, times float64) line {
	return line{l.burst + times*m.burst, l.rate + times*m.rate}
}

// A bound is two lines, both of which hold. The first takes each graph alone. The
// second takes the phased graphs of one period together, by their joint profile.
type bound struct{ apart, together line }

func (b bound) plus(c bound, times float64) bound {
	return bound{b.apart.plus(c.apart, times), b.together.plus(c.together, times)}
}

// over returns demand(L)/L by each line.
func (b bound) over(length float64) (apart, together float64) {
	return b.apart.rate + b.apart.burst/length, b.together.rate + b.together.burst/length
}

// A step is a change in the bound at one length of interval.
type step struct {
	at float64 // seconds
	bound
	// opens marks a graph's shortest window. Any other step is a bend, where a
	// bound turns from the peak to the long-run rate.
	opens bool
	// The rest is set only if opens is. See claim.
	rate, block, selfBlock float64
}

func (s *step) numbers() [8]float64 {
	return [...]float64{s.at, s.rate, s.apart.rate, s.apart.burst, s.together.rate, s.together.burst, s.block, s.selfBlock}
}

func (s *step) compare(t *step) int {
	if s.at != t.at {
		return cmp.Compare(s.at, t.at)
	}
	theirs := t.numbers()
	for i, mine := range s.numbers() {
		if mine != theirs[i] {
			return cmp.Compare(mine, theirs[i])
		}
	}
	return 0
}

func (s *step) hash() (h uint32) {
	var mixed uint64
	for _, x := range s.numbers() {
		mixed = (mixed ^ math.Float64bits(x)) * 0x9e3779b97f4a7c15
		mixed ^= mixed >> 29
	}
	return uint32(mixed >> 16)
}

// A curve is a treap of steps, ordered by length, in which each node sums up those
// below it. Priorities are hashes, so its shape and its sums depend on what it
// holds and not on how that came about. The nil curve is empty.
type curve struct {
	step
	copies      int32
	priority    uint32
	left, right *curve
	all         summary
}

// A summary describes a run of steps.
type summary struct {
	bound
	blockers
	first                   float64 // the shortest length
	riseApart, riseTogether float64 // the sums of the jumps in demand(L)/L
	selfBlock               float64
}

// blockers describes some graphs that cannot be preempted.
type blockers struct {
	block float64 // the most work that one does at a stretch
	share float64 // the most of that per unit of the graph's own rate, in seconds
}

func (b blockers) and(c blockers) blockers {
	return blockers{larger(b.block, c.block), larger(b.share, c.share)}
}

func (s *step) blocker() blockers {
	if s.block == 0 {
		return blockers{}
	}
	return blockers{s.block, s.block / s.rate}
}

func (c *curve) summary() summary {
	if c == nil {
		return summary{first: math.Inf(1)}
	}
	return c.all
}

// change adds a copy of s if sign is 1, and removes one if it is -1.
func (c *curve) change(s *step, sign int) *curve {
	if c == nil {
		return (&curve{step: *s, copies: 1, priority: s.hash()}).sum()
	}
	switch order := s.compare(&c.step); {
	case order < 0:
		if c.left = c.left.change(s, sign); c.left != nil && c.left.priority > c.priority {
			top := c.left
			c.left = top.right
			top.right, c = c.sum(), top
		}
	case order > 0:
		if c.right = c.right.change(s, sign); c.right != nil && c.right.priority > c.priority {
			top := c.right
			c.right = top.left
			top.left, c = c.sum(), top
		}
	default:
		if c.copies += int32(sign); c.copies == 0 {
			return c.left.join(c.right)
		}
	}
	return c.sum()
}

// join returns the steps of c followed by those of d.
func (c *curve) join(d *curve) *curve {
	switch {
	case c == nil:
		return d
	case d == nil:
		return c
	case c.priority > d.priority:
		c.right = c.right.join(d)
		return c.sum()
	}
	d.left = c.join(d.left)
	return d.sum()
}

func (c *curve) sum() *curve {
	s, copies := &c.all, float64(c.copies)
	*s = summary{bound: bound{}.plus(c.bound, copies), blockers: c.blocker(), first: c.at, selfBlock: c.selfBlock}
	if c.opens {
		s.riseApart, s.riseTogether = s.over(c.at)
	}
	for _, child := range [...]*curve{c.left, c.right} {
		if child != nil {
			t := &child.all
			s.bound, s.blockers = s.plus(t.bound, 1), s.and(t.blockers)
			s.first, s.selfBlock = min(s.first, t.first), larger(s.selfBlock, t.selfBlock)
			s.riseApart, s.riseTogether = s.riseApart+t.riseApart, s.riseTogether+t.riseTogether
		}
	}
	return c
}

// ceiling returns a rate that demand(L)/L does not exceed at any step of c, given
// the bound that the steps before them make. It lets a search skip most of a curve.
func (c *curve) ceiling(before bound) float64 {
	apart, together := before.over(c.all.first)
	return min(apart+c.all.riseApart, together+c.all.riseTogether)
}

// highest returns the greatest demand(L)/L, or least if that is greater. It may be
// short by a thousandth, which saves visiting every step of a level curve.
func (c *curve) highest(before bound, least float64) float64 {
	if c == nil || c.ceiling(before) <= least*1.001 {
		return least
	}
	here := before.plus(c.left.summary().bound, 1).plus(c.bound, float64(c.copies))
	if c.opens {
		least = max(least, min(here.over(c.at)))
	}
	return c.left.highest(before, c.right.highest(here, least))
}

// An overload is an interval in which a deadline could be missed.
type overload struct {
	length float64 // seconds
	demand float64 // work per second
	block  float64 // the work that cannot be preempted, if the demand alone would fit
}

// A demandTest looks for an overload on one resource.
type demandTest struct {
	*resource
	whole summary
}

// search returns an overload at a step of c, if there is one. The steps before c
// make the bound before; shorter and longer are the blockers on either side of c.
func (t *demandTest) search(c *curve, before bound, shorter, longer blockers) (overload, bool) {
	if c == nil || t.carries(c.ceiling(before)+t.whole.block/c.all.first) {
		return overload{}, false
	}
	left, own := c.left.summary(), c.blocker()
	beyond := longer.and(c.right.summary().blockers)
	if o, found := t.search(c.left, before, shorter, beyond.and(own)); found {
		return o, true
	}
	here, within := before.plus(left.bound, 1).plus(c.bound, float64(c.copies)), shorter.and(left.blockers)
	if c.copies > 1 {
		within = within.and(own)
	}
	if o, found := t.check(&c.step, here, within, beyond); found {
		return o, true
	}
	return t.search(c.right, here, within.and(own), longer)
}

// check tests the interval that is as long as one graph's shortest window.
//
// A blocker's own graph adds nothing to the demand, since its earlier tasks are done
// and its later ones are less urgent still. So a blocker whose graph is in the sum
// (within) adds only b/L less that graph's rate, which is b×(1/L - 1/share) at most.
// The exception is a task that can overtake a more urgent one of its own graph.
func (t *demandTest) check(s *step, b bound, within, beyond blockers) (overload, bool) {
	if !s.opens {
		return overload{}, false
	}
	apart, together := b.over(s.at)
	o := overload{length: s.at, demand: min(apart, together), block: larger(beyond.block, t.whole.selfBlock)}
	switch {
	case !t.carries(o.demand):
		o.block = 0
	case !t.carries(o.demand + o.block/s.at):
	case within.block > 0 && !t.carries(min(together+within.block/s.at, apart+within.block*larger(0, 1/s.at-1/within.share))):
		o.block = within.block
	default:
		return overload{}, false
	}
	return o, true
}
