package lsa

import (
	"slices"
	"strconv"
	"time"
)

// A Resource is something that serves tasks in deadline order: a core, a disk
// or a link.
type Resource struct {
	Name     string  // for messages
	Capacity float64 // work per second

	// LeastDelay is the longest that an urgent task can wait for the resource
	// to turn to it, such as the time of a disk request already in flight. It
	// is added to each budget: work w in a budget t counts as w/(t-LeastDelay).
	LeastDelay time.Duration

	// Total is the work per second of the whole resource, if Capacity is only the
	// part that may be reserved. Messages give percentages of it.
	Total float64
}

// A resource is a Resource with its accounts, or a group of such.
type resource struct {
	Resource
	id      int
	members []*resource // nil unless this is a group
	demands history
	ledger
}

// Add adds a resource and returns its id, for use as a task's Resource.
func (a *Allocator) Add(r Resource) (int, error) {
	added := &resource{id: len(a.resources)}
	if err := added.set(r); err != nil {
		return -1, err
	}
	a.resources = append(a.resources, added)
	return added.id, nil
}

// Set describes resource r anew. Reservations stay as they are, even if they
// now exceed its capacity; the caller can tell from Reserved, and choose which
// to change or release.
func (a *Allocator) Set(r int, to Resource) error {
	res := a.lookup(r)
	switch {
	case res == nil:
		return invalid("resource %d is unknown: use an id that Add returned", r)
	case res.members != nil:
		return invalid("%s is a group: set its members instead", res.label())
	}
	return res.set(to)
}

func (r *resource) set(to Resource) error {
	switch name := label(to.Name, r.id); {
	case !isAmount(to.Capacity):
		return invalid("%s has capacity %v: it must be finite and not negative", name, to.Capacity)
	case !isAmount(to.Total):
		return invalid("%s has a total of %v: it must be finite and not negative", name, to.Total)
	case to.LeastDelay < 0 || to.LeastDelay > MaxPeriod:
		return invalid("%s has a least delay of %v: it must be from 0 to %v", name, to.LeastDelay, MaxPeriod)
	}
	r.Resource = to
	return nil
}

// AddGroup returns an id that, as a task's Resource, means any one of the
// members. They must measure work in the same unit, as cores do.
//
// Admission puts all of a graph's tasks on the member with the most room where
// they fit together, and spreads them over the members if there is none.
// [Reservation.Resource] tells where each task went.
func (a *Allocator) AddGroup(name string, members ...int) (int, error) {
	group := &resource{Resource: Resource{Name: name}, id: len(a.resources)}
	if len(members) == 0 {
		return -1, invalid("group %q is empty: give it at least one member", name)
	}
	for _, id := range members {
		member := a.lookup(id)
		if member == nil || member.members != nil {
			return -1, invalid("member %d of group %q is not a resource: use an id that Add returned", id, name)
		}
		if !slices.Contains(group.members, member) {
			group.members = append(group.members, member)
		}
	}
	a.resources = append(a.resources, group)
	return group.id, nil
}

// Reserved returns the work per second that is reserved on resource r at its
// busiest instant. For a group it is the sum over the members, and for an
// unknown id 0. Under [Config.DemandBound] it is the least capacity that would
// keep every deadline, to within a thousandth.
func (a *Allocator) Reserved(r int) float64 {
	return a.total(r, (*resource).reserved)
}

// Free returns the capacity of resource r less what is reserved, and at least
// 0. For a group it is the sum over the members, and for an unknown id 0. Under
// Phased, a graph that asks for more may still fit between others' windows.
func (a *Allocator) Free(r int) float64 { return a.total(r, (*resource).free) }

func (a *Allocator) total(r int, of func(*resource) float64) float64 {
	res := a.lookup(r)
	if res == nil {
		return 0
	}
	sum := of(res)
	for _, member := range res.members {
		sum += of(member)
	}
	return sum
}

func (a *Allocator) lookup(r int) *resource {
	if r < 0 || r >= len(a.resources) {
		return nil
	}
	return a.resources[r]
}

func (r *resource) free() float64 { return max(0, r.Capacity-r.reserved()) }

// tolerance is the fraction by which a load may pass a capacity, so that ten
// tenths fit although 0.1 has no exact binary form.
const tolerance = 1e-10

// carries reports whether load is within the capacity. NaN is not.
func (r *resource) carries(load float64) bool { return load-r.Capacity <= r.Capacity*tolerance }

func (r *resource) total() float64 { return max(r.Total, r.Capacity) }

func (r *resource) label() string { return label(r.Name, r.id) }

func label(name string, id int) string {
	if name == "" {
		return "resource " + strconv.Itoa(id)
	}
	return strconv.Quote(name)
}
