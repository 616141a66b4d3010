package irs

import (
	"math"
	"slices"
	"sync"
	"sync/atomic"
)

// Schedulers of one process that use the same CPU tell each other what they have reserved
// on it, so that together they do not promise more than it has.

// A tenancy is one scheduler's use of a CPU.
type tenancy struct {
	scheduler *Scheduler
	reserved  atomic.Uint64              // the bits of a float64; kept up only while there are peers
	peers     atomic.Pointer[[]*tenancy] // the others on that CPU
}

var tenants struct {
	// mu guards byCPU, and is held by a scheduler that has peers while it admits a graph. It
	// is taken after Scheduler.mu.
	mu    sync.Mutex
	byCPU map[int][]*tenancy
}

func (t *tenancy) neighbors() []*tenancy {
	if t == nil {
		return nil
	}
	if peers := t.peers.Load(); peers != nil {
		return *peers
	}
	return nil
}

func (t *tenancy) load() float64 { return math.Float64frombits(t.reserved.Load()) }

// others returns what other schedulers have reserved on the CPU.
func (t *tenancy) others() (sum float64) {
	for _, peer := range t.neighbors() {
		sum += peer.load()
	}
	return sum
}

// moveIn makes a new scheduler known to those that have its CPUs, and them to it.
func moveIn(s *Scheduler) {
	tenants.mu.Lock()
	if tenants.byCPU == nil {
		tenants.byCPU = map[int][]*tenancy{}
	}
	for _, r := range s.accounts.cores {
		r.tenancy = &tenancy{scheduler: s}
		setTenantsLocked(r.core.CPU(), append(tenants.byCPU[r.core.CPU()], r.tenancy))
	}
	tenants.mu.Unlock()
	for _, r := range s.accounts.cores {
		for _, peer := range r.tenancy.neighbors() {
			peer.scheduler.mu.Lock()
			peer.scheduler.accounts.publishLocked()
			peer.scheduler.mu.Unlock()
		}
	}
}

func moveOut(s *Scheduler) {
	tenants.mu.Lock()
	defer tenants.mu.Unlock()
	for _, r := range s.accounts.cores {
		if cpu := r.core.CPU(); r.tenancy != nil {
			setTenantsLocked(cpu, without(tenants.byCPU[cpu], r.tenancy))
			r.tenancy.peers.Store(nil)
		}
	}
}

func setTenantsLocked(cpu int, all []*tenancy) {
	tenants.byCPU[cpu] = all
	for _, t := range all {
		t.peers.Store(new(without(all, t)))
	}
}

func without(all []*tenancy, t *tenancy) []*tenancy {
	return slices.DeleteFunc(slices.Clone(all), func(other *tenancy) bool { return other == t })
}

// lockSharedCores keeps the schedulers that share a core with this one from admitting.
func (b *accounts) lockSharedCores() (unlock func()) {
	if !slices.ContainsFunc(b.cores, func(r *resource) bool { return len(r.tenancy.neighbors()) > 0 }) {
		return func() {}
	}
	tenants.mu.Lock()
	return tenants.mu.Unlock
}

// publishLocked tells the other schedulers on each core what this one has reserved there.
func (b *accounts) publishLocked() {
	for _, r := range b.cores {
		if len(r.tenancy.neighbors()) > 0 {
			r.tenancy.reserved.Store(math.Float64bits(b.alloc.Reserved(r.id)))
		}
	}
}
