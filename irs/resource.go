package irs

import (
	"fmt"
	"reflect"
	"time"

	"github.com/goirs/go-irs/internal/rt"
	"github.com/goirs/go-irs/internal/stats"
	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/sched"
)

// A resource is a local scheduler with its place in the allocator and its
// statistics.
type resource struct {
	local sched.Resource
	name  string
	id    int
	stats *stats.Resource

	// Under Scheduler.mu.
	known    lsa.Resource // what the allocator was last told
	used     float64      // over the last whole second
	usedFrom time.Time
	busyThen time.Duration
}

// Register adds a resource of the program's own, such as a GPU queue, so that graphs
// can [Graph.Use] its tasks. Registering it again does nothing. Package
// sched/schedtest checks that it meets the contract.
func (s *Scheduler) Register(r sched.Resource) error {
	if isNil(r) || !reflect.ValueOf(r).Comparable() {
		return fmt.Errorf("irs: %w", invalid("the resource is nil or cannot be compared: give a pointer"))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	err := ErrClosed
	if !isClosed(s.draining) {
		_, err = s.resourceFor(r)
	}
	if err != nil {
		return fmt.Errorf("irs: %w", err)
	}
	return nil
}

func (s *Scheduler) findResource(local sched.Resource) *resource {
	for _, r := range s.resources {
		if r.local == local {
			return r
		}
	}
	return nil
}

// resourceFor adds a local scheduler to the allocator if it is not there yet.
func (s *Scheduler) resourceFor(local sched.Resource) (*resource, error) {
	if r := s.findResource(local); r != nil {
		return r, nil
	}
	known, err := describe(local)
	if err != nil {
		return nil, invalid("%w", err)
	}
	id, err := s.alloc.Add(known)
	if err != nil {
		return nil, err
	}
	r := &resource{local: local, name: known.Name, id: id, stats: &stats.Resource{Name: known.Name}, known: known, usedFrom: time.Now()}
	s.resources = append(s.resources, r)
	return r, nil
}

func describe(local sched.Resource) (r lsa.Resource, err error) {
	defer rt.Recover(&err)
	r = lsa.Resource{Name: local.Name(), Capacity: local.Capacity(), LeastDelay: local.LeastDelay(), Total: 1}
	if r.Capacity > 1 {
		return r, fmt.Errorf("%q has a capacity of %v, but a task takes its whole cost on one unit: give at most 1, and register each unit", r.Name, r.Capacity)
	}
	return r, nil
}

// refresh asks each local scheduler what it can do now. An answer that makes no
// sense leaves the last one in force.
func (s *Scheduler) refresh() {
	for _, r := range s.resources {
		now, err := describe(r.local)
		if err != nil || now == r.known || s.alloc.Set(r.id, now) != nil {
			continue
		}
		if now.Capacity != r.known.Capacity {
			s.events.send(Event{Kind: EventCapacity, Resource: r.name, Capacity: now.Capacity})
		}
		s.roomier = s.roomier || now.Capacity > r.known.Capacity || now.LeastDelay < r.known.LeastDelay
		r.known = now
	}
}

// sample works out how busy the resource was in the last second.
func (r *resource) sample(now time.Time) {
	if elapsed := now.Sub(r.usedFrom); elapsed >= time.Second {
		busy := r.stats.Busy()
		r.used, r.usedFrom, r.busyThen = float64(busy-r.busyThen)/float64(elapsed), now, busy
	}
}
