package lsa

import (
	"time"

	"github.com/goirs/go-irs/tpg"
)

// A Reservation is an admitted graph's hold on its resources. It keeps no
// reference to the graph.
type Reservation struct {
	allocator *Allocator // nil once released
	plan
	former *former // nil unless a change lingers
}

// A plan is everything that admission decides for one graph.
type plan struct {
	period time.Duration
	phase  int          // in slots
	tasks  []assignment // by tpg.ID
	holds  []hold       // one for each resource used
	home   *resource    // nil without an overhead
}

type assignment struct {
	window
	on *resource
}

// A window is a span of time, measured from the release.
type window struct{ start, end time.Duration }

func (w window) length() time.Duration { return w.end - w.start }

// Window returns the task's window, measured from the release: end is its
// deadline, and end-start its budget. Both are 0 for an unknown task.
func (r *Reservation) Window(id tpg.ID) (start, end time.Duration) {
	if !r.has(id) {
		return 0, 0
	}
	return r.tasks[id].start, r.tasks[id].end
}

// Resource returns the resource that the task must run on: the one it named,
// or the chosen member if it named a group. It is -1 for an unknown task.
func (r *Reservation) Resource(id tpg.ID) int {
	if !r.has(id) {
		return -1
	}
	return r.tasks[id].on.id
}

// Home returns the resource that bears the graph's [Overhead], or -1 if it has none.
func (r *Reservation) Home() int {
	if r.home == nil {
		return -1
	}
	return r.home.id
}

func (r *Reservation) has(id tpg.ID) bool { return id >= 0 && int(id) < len(r.tasks) }

// Phase returns the graph's offset within its period. Release n is due at
// epoch + Phase + n*period, where the epoch is any instant common to all graphs
// of the allocator. The phase is 0 unless the policy is Phased.
func (r *Reservation) Phase() time.Duration { return r.period * time.Duration(r.phase) / slots }

// Release returns the reserved capacity. Further calls do nothing. The windows
// can still be read.
func (r *Reservation) Release() {
	if r != nil && r.allocator != nil {
		r.Settle()
		r.withdraw()
		r.allocator, r.holds = nil, nil
	}
}

// Suspend takes the reservation out of the accounts until [Reservation.Resume], so as to ask what
// would fit without it. Nothing else may be done with it meanwhile.
func (r *Reservation) Suspend() { r.adjustAll(-1) }

// Resume undoes [Reservation.Suspend]. It does not test whether the reservation still fits: if
// its room has been given away, release it.
func (r *Reservation) Resume() { r.adjustAll(+1) }

func (r *Reservation) adjustAll(sign int) {
	r.adjust(sign)
	if r.former != nil {
		r.former.excess.adjust(sign)
	}
}

// Change replaces the reservation with one for g at the given period, as if it
// had been released first. On any error the old one stays in force. The options
// of the earlier admission do not carry over.
//
// Tasks stay on their resources, and an unchanged period keeps its phase, where
// that fits. The caller should switch to the new windows between two periods;
// see [Linger].
func (r *Reservation) Change(g *tpg.Graph, period time.Duration, options ...Option) error {
	if r.allocator == nil {
		return invalid("the reservation was released: admit the graph again")
	}
	q, err := r.allocator.newRequest(g, period, options)
	if err != nil {
		return err
	}
	q.replaces = r
	r.withdraw()
	defer r.enter() // whichever plan r has by then
	old := r.former
	r.Settle()
	changed, refusal := r.allocator.plan(q)
	switch {
	case refusal != nil:
		changed, err = r.plan, r.allocator.advise(q, refusal)
	case !q.linger:
		old = nil
	case old == nil:
		old = &former{plan: r.plan}
	}
	if r.plan, r.former = changed, old; old != nil {
		old.excess = old.beyond(&r.plan)
		old.excess.enter()
	}
	if err == nil {
		r.prove()
	}
	return err
}

// prove notes that the plan has just passed the test.
func (p *plan) prove() {
	for _, h := range p.holds {
		h.on.proven = h.on.Capacity * (1 + 2*tolerance)
	}
}

func (p *plan) enter()    { p.adjust(+1) }
func (p *plan) withdraw() { p.adjust(-1) }

func (p *plan) adjust(sign int) {
	for k := range p.holds {
		h := &p.holds[k]
		h.on.adjust(h, p.period, p.phase, sign)
	}
}
