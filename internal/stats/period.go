// Package stats keeps the statistics of graphs and resources, and the trace.
//
// All of it is fed by one [Period] record at the end of each period. Feeding never
// allocates and holds a lock only briefly, since it happens on real-time threads.
// Readers copy under the lock and compute afterwards.
package stats

import (
	"time"

	"github.com/goirs/go-irs/internal/cause"
)

// A Period is the record of one period of a graph.
type Period struct {
	Serial     int64 // counts the periods that began, from 1
	Number     int64 // counts the releases before it, skipped ones too
	Release    time.Time
	Response   time.Duration // from the release to the end
	Age        time.Duration // from the origin of its data to the end
	Late       time.Duration // from the deadline to the end; positive for a miss
	Lag        time.Duration // how long the graph's rates hold its data back
	Reserved   bool          // it ran under a reservation
	CatchingUp bool          // its release had passed before it could begin
	Blamed     int           // the task that a miss is blamed on, or -1
	Runs       []Run         // by task

	cause.Verdict // on a miss

	Merged  int64 // triggers, since the last record
	Dropped int64 // values lost from the graph's queues, that no record has counted
	Queued  int   // values in those queues at the end
}

// Missed reports whether the period ended after its deadline.
func (p *Period) Missed() bool { return p.Late > 0 }

// End is when the period ended.
func (p *Period) End() time.Time { return p.Release.Add(p.Response) }

// A Run is a task's part in a period. Its instants count from the release.
type Run struct {
	*Label
	Resource *Resource
	Cost     time.Duration // reserved for it
	Due      time.Duration // its own deadline

	// The rest is valid if Ran is true.
	Ready, Began, Ended time.Duration
	Used                time.Duration // time on the resource
	Backlog             int           // bytes that a write left waiting
	Ran                 bool
	Failed              bool // and the graph went on
	Overran             bool // Used is beyond Cost and its tolerance
}

// Split divides the time from Ready to Ended into waiting and running.
func (r *Run) Split() (waited, ran time.Duration) {
	ran = min(r.Used, r.Ended-r.Ready)
	return r.Ended - r.Ready - ran, ran
}

// A Label names a task. The trace keeps it when the graph is gone.
type Label struct {
	GraphID     int64
	Graph, Task string
}
