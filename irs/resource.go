package irs

import (
	"fmt"
	"reflect"
	"time"

	"github.com/goirs/go-irs/internal/cpu"
	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/stats"
	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/sched"
	"github.com/goirs/go-irs/tpg"
)

// A resource is a local scheduler with its place in the allocator and its statistics.
// Scheduler.mu guards what changes.
type resource struct {
	local sched.Resource
	alloc *lsa.Allocator
	id    int
	stats *stats.Resource
	known lsa.Resource // what the allocator was last told

	used     float64 // over the last whole second
	usedFrom time.Time
	busyThen time.Duration

	// The rest is for a core.
	core    *cpu.Core
	tenancy *tenancy // nil in a synctest bubble
	// New graphs leave this much for the time that the machine takes away, and this much
	// to other schedulers of the process.
	lost, shared float64
	tried        float64 // the most that was withheld since demoted graphs were last tried
}

// Register adds a resource of the program's own, such as a GPU queue, so that graphs
// can [Graph.Use] its tasks. Registering it again does nothing. Package
// sched/schedtest checks that it meets the contract.
func (s *Scheduler) Register(r sched.Resource) error {
	if err := s.checkClock(); err != nil {
		return packageError(err)
	}
	if isNil(r) || !reflect.ValueOf(r).Comparable() {
		return packageError(invalid("the resource is nil or cannot be compared: give a pointer"))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if isClosed(s.draining) {
		return packageError(ErrClosed)
	}
	_, err := s.accounts.addLocked(r)
	return packageError(err)
}

// addLocked adds a local scheduler to the allocator if it is not there yet.
func (b *accounts) addLocked(local sched.Resource) (*resource, error) {
	if r := b.byLocal[local]; r != nil {
		return r, nil
	}
	known, err := describe(local)
	if err != nil {
		return nil, invalid("%w", err)
	}
	id, err := b.alloc.Add(known)
	if err != nil {
		return nil, err
	}
	r := &resource{local: local, alloc: b.alloc, id: id, stats: &stats.Resource{Name: known.Name}, known: known, usedFrom: time.Now()}
	b.resources, b.byLocal[local], b.byID[id] = append(b.resources, r), r, r
	return r, nil
}

// resourceOfLocked returns the resource of a task that is not a compute task.
func (b *accounts) resourceOfLocked(t *task) (*resource, error) {
	local := t.op.Resource()
	if t.kind != uses {
		return b.addLocked(local)
	}
	if !isNil(local) && reflect.ValueOf(local).Comparable() && b.byLocal[local] != nil {
		return b.byLocal[local], nil
	}
	return nil, invalid("its resource is unknown: give it to Scheduler.Register first")
}

func describe(local sched.Resource) (r lsa.Resource, err error) {
	defer platform.Recover(&err)
	r = lsa.Resource{Name: local.Name(), Capacity: local.Capacity(), LeastDelay: local.LeastDelay(), Total: 1}
	if r.Capacity > 1 {
		return r, fmt.Errorf("%q has a capacity of %v, but a task takes its whole cost on one unit: give at most 1, and register each unit", r.Name, r.Capacity)
	}
	return r, nil
}

// refreshLocked brings the accounts up to date. It asks each local scheduler what it can
// do now; an answer that makes no sense leaves the last one in force.
func (b *accounts) refreshLocked() {
	for _, r := range b.resources {
		now, err := describe(r.local)
		if err != nil || now == r.known || b.alloc.Set(r.id, now) != nil {
			continue
		}
		if now.Capacity != r.known.Capacity {
			b.events.send(Event{Kind: EventCapacity, Resource: r.Name(), Capacity: now.Capacity})
		}
		if now.Capacity > r.known.Capacity || now.LeastDelay < r.known.LeastDelay {
			b.freed()
		}
		r.known = now
	}
	b.settleAllLocked()
	for _, r := range b.cores {
		const worthATry = 0.01
		r.lost, r.shared = r.core.Withheld(), r.tenancy.others()
		if r.tried = max(r.tried, r.withheld()); r.withheld() < r.tried-worthATry {
			r.tried = r.withheld()
			b.freed()
		}
	}
}

func (b *accounts) settleAllLocked() {
	if n := len(b.lingering); n > 0 {
		for a := range b.lingering {
			b.settleLocked(a)
		}
		if len(b.lingering) == 0 {
			b.lingering = map[*App]struct{}{} // a map that was once large is slow to range over
		}
		b.publishLocked()
	}
}

// withholdLocked lowers the cores' capacities to what new graphs may reserve, until restore
// is called. No other scheduler reserves on those cores meanwhile.
func (b *accounts) withholdLocked() (restore func()) {
	unlock := b.lockSharedCores()
	for _, r := range b.cores {
		r.shared = r.tenancy.others()
		lowered := r.known
		// Capacity 0 would mean that the core is gone.
		lowered.Capacity = max(r.known.Capacity-r.withheld(), r.known.Capacity*1e-6)
		_ = b.alloc.Set(r.id, lowered) // it is as valid as known is
	}
	return func() {
		for _, r := range b.cores {
			_ = b.alloc.Set(r.id, r.known)
		}
		b.publishLocked()
		unlock()
	}
}

func (r *resource) withheld() float64 { return min(r.lost+r.shared, r.known.Capacity) }

// withheldNote explains a refusal by a core that seems to have room.
func (r *resource) withheldNote() string {
	const noticeable = 0.005
	switch {
	case r.shared >= noticeable:
		return fmt.Sprintf("other schedulers of this process hold %.1f%% of it", 100*r.shared)
	case r.lost >= noticeable:
		return fmt.Sprintf("%.1f%% of it is withheld, because the machine has lately stolen time or stalled", 100*r.lost)
	}
	return ""
}

// sample works out how busy the resource was in the last second.
func (r *resource) sample(now time.Time) {
	if elapsed := now.Sub(r.usedFrom); elapsed >= time.Second {
		busy := r.stats.Busy()
		r.used, r.usedFrom, r.busyThen = float64(busy-r.busyThen)/float64(elapsed), now, busy
	}
}

// Name, Load and Serves are what the monitor asks of a resource.

func (r *resource) Name() string { return r.stats.Name }

func (r *resource) Load() (reserved, capacity float64) {
	return r.alloc.Reserved(r.id), r.known.Capacity
}

func (r *resource) Serves(a *App) bool {
	for i := range a.tasks {
		if a.reservation.Resource(tpg.ID(i)) == r.id {
			return true
		}
	}
	return a.reservation.Home() == r.id && a.demand.overhead.work > 0
}
