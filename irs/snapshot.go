package irs

import (
	"slices"
	"time"
)

// ResourceStats describes a core, a disk, a link or a registered resource. Shares
// are seconds of its time per second.
type ResourceStats struct {
	Name     string
	Capacity float64 // the share that may be reserved
	Reserved float64 // at the busiest instant; staggered graphs may fit beside it
	Free     float64
	Load     float64 // the share that graphs used in the last second

	Usage
}

// A Snapshot describes a whole scheduler.
type Snapshot struct {
	Guarantee     Guarantee
	Uptime        time.Duration
	Resources     []ResourceStats // the cores, then the others in order of first use
	Graphs        []Stats         // the open apps, in order of admission
	Totals        Totals          // of all graphs, closed ones included
	DroppedEvents int64
}

// Snapshot returns the statistics of every resource and every open app.
func (s *Scheduler) Snapshot() Snapshot {
	shot := Snapshot{Guarantee: s.Guarantee(), Uptime: time.Since(s.started), DroppedEvents: s.events.dropped.Load()}
	shot.Totals = totalsOf(&s.totals)
	s.mu.Lock()
	apps := slices.Clone(s.apps)
	for _, r := range s.resources {
		shot.Resources = append(shot.Resources, ResourceStats{
			Name: r.name, Capacity: r.known.Capacity, Reserved: s.alloc.Reserved(r.id), Free: s.alloc.Free(r.id),
			Load: r.used, Usage: usage(r.stats.Usage()),
		})
	}
	s.mu.Unlock()
	for _, a := range apps {
		shot.Graphs = append(shot.Graphs, a.Stats())
	}
	return shot
}
