package irs

import (
	"slices"
	"time"

	"github.com/goirs/go-irs/internal/stats"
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

	// Withheld is the part of Free that new graphs cannot have, because the machine has
	// lately stolen time or stalled, or because other real-time work has it.
	Withheld float64
}

// A Snapshot describes a whole scheduler.
type Snapshot struct {
	Guarantee     Guarantee
	Started       time.Time // from when a [Span] counts
	Uptime        time.Duration
	Resources     []ResourceStats // the cores, then the others in order of first use
	Graphs        []Stats         // the open apps in order of admission, and then the open groups
	Totals        Totals          // of all graphs, closed ones included
	DroppedEvents int64

	// Admitted counts the graphs that Admit has accepted. Refused counts each
	// [EventRejected], whether or not anybody listens, and LastRefusal is the latest.
	Admitted, Refused int64
	LastRefusal       Event
}

// Snapshot returns the statistics of every resource and every open app.
func (s *Scheduler) Snapshot() Snapshot {
	if s == nil || s.pool == nil {
		return Snapshot{Guarantee: s.Guarantee()}
	}
	shot := Snapshot{Guarantee: s.Guarantee(), Started: s.started, Uptime: time.Since(s.started), DroppedEvents: s.events.dropped.Load()}
	shot.Totals = totalsOf(&s.totals)
	s.events.mu.Lock()
	shot.Admitted, shot.Refused, shot.LastRefusal = s.events.admitted.Load(), s.events.refused, s.events.lastRefusal
	s.events.mu.Unlock()
	s.admission.Resources(func(r *stats.Resource, capacity, reserved, withheld, load float64) {
		free := max(0, capacity-reserved)
		shot.Resources = append(shot.Resources, ResourceStats{
			Name: r.Name, Capacity: capacity, Reserved: reserved, Free: free, Withheld: min(free, withheld),
			Load: load, Usage: usage(r.Usage()),
		})
	})
	for _, a := range s.apps() {
		if a.group == nil {
			shot.Graphs = append(shot.Graphs, a.Stats())
		}
	}
	s.mu.Lock()
	groups := slices.Clone(s.groups)
	s.mu.Unlock()
	for _, g := range groups {
		shot.Graphs = append(shot.Graphs, g.Stats())
	}
	return shot
}
