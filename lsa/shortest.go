package lsa

import (
	"maps"
	"math"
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
		q.period = MaxPeriod
		return 0, a.advise(q, refusal)
	}
	return shortest, nil
}

// advise adds to a refusal the shortest period or deadline that the machine can keep
// for q, if it could not keep the present one even with nothing else admitted.
func (a *Allocator) advise(q *request, e *RejectedError) *RejectedError {
	if e.timeouts = q.timeouts; !q.charged {
		return e // without its overhead, the answer would be too short
	}
	least := q.leastTime()
	if 2*least < q.deadline() || least >= MaxPeriod {
		return e
	}
	for _, r := range a.resources {
		defer func(l ledger) { r.ledger = l }(r.ledger)
		r.ledger = ledger{}
	}
	if a.fitsAt(q, q.period) {
		return e
	}
	limit, period := "period", q.period
	if q.earlyDeadline > 0 {
		limit = "deadline"
	}
	for d, growth := max(least, q.deadline()+1), 0.01; growth < 2; growth *= 2 {
		if d = roundedUp(d); q.earlyDeadline > 0 {
			q.earlyDeadline = d
		}
		if d <= MaxPeriod && a.fitsAt(q, max(d, period)) {
			if e.limit, e.shortest = limit, d; limit == "deadline" && d > period {
				e.limit = "period and deadline"
			}
			break
		}
		d += time.Duration(float64(d) * growth)
	}
	return e
}

// leastTime estimates how long q would take if it had its resources to itself.
func (q *request) leastTime() time.Duration {
	seconds := func(work float64, r *resource) float64 {
		least := math.Inf(1)
		for _, r := range r.choices() {
			least = min(least, work/r.Capacity+r.LeastDelay.Seconds())
		}
		return least
	}
	_, least := q.graph.LongestPath(func(id tpg.ID) float64 {
		t := &q.tasks[q.position[id]]
		return min(seconds(t.work, t.wants)+t.wait.Seconds(), MaxPeriod.Seconds())
	})
	work := map[*resource]float64{}
	if q.homes != nil {
		work[q.homes] = q.overhead.Work + q.overhead.Wake
	}
	for _, t := range q.tasks {
		work[t.wants] += t.work / float64(len(t.wants.choices()))
	}
	for r, w := range work {
		if w > 0 {
			least = max(least, seconds(w, r))
		}
	}
	return duration(min(least, MaxPeriod.Seconds()))
}

// roundedUp returns d with three significant digits.
func roundedUp(d time.Duration) time.Duration {
	unit := time.Duration(1)
	for d/unit >= 1000 {
		unit *= 10
	}
	return (d + unit - 1) / unit * unit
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
			periods = slices.AppendSeq(periods, maps.Keys(r.periods))
		}
	}
	slices.Sort(periods)
	return slices.Compact(periods)
}
