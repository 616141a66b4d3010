package lsa

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// A claim is what the blocking test needs to know of one graph on one resource.
type claim struct {
	window float64 // its shortest budget, in seconds
	peak   float64 // its highest rate
	block  float64 // the most work that one of its tasks does without preemption
	// selfBlock is the same, among tasks that can overtake a more urgent task
	// of their own graph.
	selfBlock float64
}

func (c claim) blocks() bool { return c.block > 0 }

func (c claim) compare(d claim) int {
	return cmp.Or(cmp.Compare(c.window, d.window), cmp.Compare(c.peak, d.peak),
		cmp.Compare(c.block, d.block), cmp.Compare(c.selfBlock, d.selfBlock))
}

// checkBlocking refuses the newcomer if, with it, a task that cannot be
// preempted could make another late. load is what would then be reserved.
//
// Before a first missed deadline lies an interval, of some length L, that one
// less urgent task opens with b units of work and that tasks whose windows lie
// wholly inside it fill. So no deadline is missed if, for every L,
//
//	demand(L) + b/L ≤ capacity.
//
// demand(L) is at most the load, and at most the sum of the peaks of the graphs
// that have a window no longer than L. The blocker's own graph is not among
// them: its earlier tasks are done and its later ones are less urgent still.
// The left side falls between windows, so only L equal to a window matters.
func (r *resource) checkBlocking(newcomer claim, load float64) *RejectedError {
	if r.blockers == 0 && !newcomer.blocks() {
		return nil
	}
	r.addClaim(newcomer)
	defer r.removeClaim(newcomer)
	refuse := func(block float64, victim claim) *RejectedError {
		return r.refuse(newcomer.peak).because(blocked, duration(block/r.Capacity), duration(victim.window))
	}

	var demand, selfBlock float64
	for _, c := range r.claims {
		selfBlock = larger(selfBlock, c.selfBlock)
	}
	// Blockers that come before the victim are in the sum of peaks, and taking
	// one out leaves b/L - peak = b(1/L - peak/b).
	block, relief := 0.0, math.Inf(1)
	for _, c := range r.claims {
		demand += c.peak
		perSecond := 1 / c.window
		if block > 0 && !r.carries(load+block*perSecond) && !r.carries(demand+block*larger(0, perSecond-relief)) {
			return refuse(block, c)
		}
		if selfBlock > 0 && !r.carries(min(load, demand)+selfBlock*perSecond) {
			return refuse(selfBlock, c)
		}
		if c.blocks() && c.peak < relief*c.block {
			relief = c.peak / c.block
		}
		block = larger(block, c.block)
	}
	// Blockers that come after the victim are not in the sum.
	block = 0
	for i := len(r.claims) - 1; i >= 0; i-- {
		c := r.claims[i]
		if wait := block / c.window; block > 0 && !r.carries(load+wait) && !r.carries(demand+wait) {
			return refuse(block, c)
		}
		demand -= c.peak
		block = larger(block, c.block)
	}
	return nil
}

// longestBlock returns the most work that an admitted task does on the resource
// without preemption.
func (l *ledger) longestBlock() (work float64) {
	if l.blockers > 0 {
		for _, c := range l.claims {
			work = larger(work, c.block)
		}
	}
	return work
}

// block returns the most work that t does on r without preemption.
func (t *task) block(r *resource) float64 { return min(t.work, t.blocking.Seconds()*r.Capacity) }

// claim sums up the graph's windows on one resource.
func (p *problem) claim(u *use, windows []window, peak float64) claim {
	c := claim{window: math.Inf(1), peak: peak}
	for _, i := range u.tasks {
		c.window = min(c.window, windows[i].length().Seconds())
		c.block = max(c.block, p.tasks[i].block(u.resource))
	}
	if c.blocks() && !p.chain && len(u.tasks) > 1 {
		c.selfBlock = p.selfBlock(u, windows)
	}
	return c
}

// maxExactTasks is the size of the largest graph whose ancestry selfBlock works
// out, which takes quadratic time at 64 pairs a step.
const maxExactTasks = 1 << 14

// selfBlock returns the longest block by a task that can overtake another of its
// graph: one on the same resource, with an earlier deadline, that is not among
// its ancestors.
func (p *problem) selfBlock(u *use, windows []window) (work float64) {
	byDeadline := slices.Clone(u.tasks)
	slices.SortFunc(byDeadline, func(i, j int) int { return cmp.Compare(windows[i].end, windows[j].end) })
	ancestors := make([]uint64, len(p.tasks)) // among the batch; all 0 errs on the safe side
	for first := 0; first < len(byDeadline); first += 64 {
		batch := byDeadline[first:min(first+64, len(byDeadline))]
		if len(p.tasks) <= maxExactTasks {
			p.trace(batch, ancestors)
		} else if first > 0 {
			break
		}
		earlier := 0 // how many of the batch
		for _, i := range byDeadline[first:] {
			for earlier < len(batch) && windows[batch[earlier]].end < windows[i].end {
				earlier++
			}
			if (uint64(1)<<earlier-1)&^ancestors[i] != 0 {
				work = larger(work, p.tasks[i].block(u.resource))
			}
		}
	}
	return work
}

// trace sets bit b of ancestors[i] if batch[b] is task i or an ancestor of it.
func (p *problem) trace(batch []int, ancestors []uint64) {
	clear(ancestors)
	for b, i := range batch {
		ancestors[i] = 1 << b
	}
	for i := range p.tasks {
		for _, parent := range p.tasks[i].parents {
			ancestors[i] |= ancestors[parent]
		}
	}
}

// larger is max without the care for NaN, which costs much in a tight loop.
func larger(a, b float64) float64 {
	if b > a {
		return b
	}
	return a
}

// duration converts seconds, to the nearest nanosecond.
func duration(seconds float64) time.Duration { return time.Duration(math.Round(seconds * 1e9)) }
