package lsa

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// block returns the most work that t does on r without preemption.
func (t *task) block(r *resource) float64 { return min(t.work, t.blocking.Seconds()*r.Capacity) }

// blocks returns the most work that the graph does on one resource without
// preemption, and the most with which it can hold up one of its own tasks.
func (p *problem) blocks(u *use, windows []window) (block, selfBlock float64) {
	for _, i := range u.tasks {
		block = max(block, p.tasks[i].block(u.resource))
	}
	if block > 0 && !p.chain && len(u.tasks) > 1 {
		selfBlock = p.selfBlock(u, windows)
	}
	return block, selfBlock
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
