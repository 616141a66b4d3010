package lsa

import (
	"cmp"
	"slices"
	"time"
)

// An Overhead is what it costs to run a graph at all, beside the work of its tasks.
// Work and Wake are in the unit of the resource.
type Overhead struct {
	// Resource is the resource, or the group of them, that does this work: the CPU.
	// It is held on one member, the graph's home, which is where its first task on
	// the group runs, or else the member with the most room.
	Resource int

	// Work is done in each period, between the release and the deadline: releasing
	// the graph, and whatever its tasks on other resources need of the CPU.
	Work float64

	// Wake is the work of waking for a release. Phased graphs that have the same
	// home, period and phase pay it once between them.
	Wake float64

	// Latency is how long after a release, or after the opening of a jitter window,
	// a task may take to become ready. It is the first part of that task's window.
	Latency time.Duration
}

// Charge reserves a graph's overhead along with its tasks. [Reservation.Home] tells
// where. Under Phased, small graphs that have an overhead, even one of zero, are also
// released together at a few instants of their period, to save wake-ups.
//
// If the graph would not fit even alone, its refusal names a period or a deadline that
// would.
func Charge(o Overhead) Option {
	return func(q *request) error {
		switch {
		case !isAmount(o.Work) || !isAmount(o.Wake) || !isAmount(o.Work+o.Wake):
			return invalid("the overhead has work %v and wake %v: both must be finite and not negative", o.Work, o.Wake)
		case o.Latency < 0 || o.Latency > MaxPeriod:
			return invalid("the overhead has a latency of %v: it must be from 0 to %v", o.Latency, MaxPeriod)
		}
		q.overhead, q.charged = o, true
		return nil
	}
}

// readOverhead applies the overhead, once all options are known.
func (q *request) readOverhead(a *Allocator) error {
	if !q.charged {
		return nil
	}
	if q.homes = a.lookup(q.overhead.Resource); q.homes == nil {
		return invalid("the overhead is on resource %d, which is unknown: use one of the allocator's %d", q.overhead.Resource, len(a.resources))
	}
	if !q.phased {
		q.overhead.Work, q.overhead.Wake = q.overhead.Work+q.overhead.Wake, 0
	}
	for i := range q.tasks {
		if t := &q.tasks[i]; len(t.parents) == 0 || t.jitter > 0 {
			t.wait += q.overhead.Latency
		}
	}
	return nil
}

// chooseHome returns the home that goes with a placement, or nil without an overhead.
func (q *request) chooseHome(places []*resource) *resource {
	if q.homes == nil {
		return nil
	}
	members := q.homes.choices()
	for _, r := range places {
		if slices.Contains(members, r) {
			return r
		}
	}
	rate := (q.overhead.Work + q.overhead.Wake) / q.deadline().Seconds()
	if old := q.replaces; old != nil && slices.Contains(members, old.home) && old.home.Capacity > 0 && old.home.carries(old.home.peaks+rate) {
		return old.home
	}
	return slices.MaxFunc(members, func(a, b *resource) int { return cmp.Compare(q.speed(a), q.speed(b)) })
}

// overheadOn returns the work in each period that r does for none of the tasks.
func (p *problem) overheadOn(r *resource) float64 {
	if r != p.home {
		return 0
	}
	return p.overhead.Work
}
