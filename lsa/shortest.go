package lsa

import (
	"slices"
	"time"

	"github.com/goirs/go-irs/tpg"
)

// ShortestPeriod returns a period at which Admit would now accept g, and
// reserves nothing. It bisects for the shortest, to the nanosecond for a chain
// and to one part in a thousand otherwise. If it finds none, it returns the
// refusal at MaxPeriod.
//
// Under Phased the answer may be the period of some admitted graphs, between
// whose windows g fits. A longer period may then be refused.
func (a *Allocator) ShortestPeriod(g *tpg.Graph, options ...Option) (time.Duration, error) {
	q, err := a.newRequest(g, MaxPeriod, options)
	if err != nil {
		return 0, err
	}
	shortest := MaxPeriod
	_, refusal := a.plan(q)
	if refusal == nil {
		shortest = a.bisect(q)
	}
	for _, period := range q.sharedPeriods() {
		if period >= q.earlyDeadline && period < shortest && a.fitsAt(q, period) {
			return period, nil
		}
	}
	if refusal != nil {
		return 0, refusal
	}
	return shortest, nil
}

func (a *Allocator) fitsAt(q *request, period time.Duration) bool {
	q.period = period
	_, refusal := a.plan(q)
	return refusal == nil
}

// bisect returns the shortest period for a request that fits at MaxPeriod.
func (a *Allocator) bisect(q *request) time.Duration {
	if q.earlyDeadline > 0 && a.fitsAt(q, q.earlyDeadline) {
		return q.earlyDeadline
	}
	tooShort, enough := q.earlyDeadline, MaxPeriod
	for enough-tooShort > 1 && (q.chain || enough-tooShort > enough/1000) {
		// Grow from below at first: most answers are far shorter than MaxPeriod.
		period := min(tooShort+(enough-tooShort)/2, 4*tooShort+time.Millisecond)
		if a.fitsAt(q, period) {
			enough = period
		} else {
			tooShort = period
		}
	}
	return enough
}

// sharedPeriods returns, shortest first, the periods of the graphs with which q
// could interleave.
func (q *request) sharedPeriods() []time.Duration {
	if !q.phased {
		return nil
	}
	resources := make(map[*resource]bool)
	for _, t := range q.tasks {
		resources[t.wants] = true
	}
	var periods []time.Duration
	for wanted := range resources {
		for _, r := range wanted.choices() {
			for _, c := range r.cohorts {
				periods = append(periods, c.period)
			}
		}
	}
	slices.Sort(periods)
	return slices.Compact(periods)
}
