// Package cause says why a period missed its deadline.
//
// [Of] is asked on a real-time thread, so it only reads what [Sample] and the library's
// threads have left for it. The evidence is about the whole process, and up to a quarter
// of a second old: a cause is the likeliest explanation, not a proof.
package cause

import "time"

// A Cause is why a period was late.
type Cause uint8

// The causes.
const (
	Unknown    Cause = iota
	Task             // the task used more than its cost
	NoP              // the process's goroutines held every P
	GC               // the garbage collector stopped the task, or took the Ps
	Stolen           // a hypervisor took the core
	Processes        // other processes took the core, which real-time priority would prevent
	Peer             // the other end of a stream was slow
	Device           // a disk or a registered resource was slow
	Unreserved       // the graph had no reservation

	Count // how many causes there are
)

// Counts counts misses by cause.
type Counts [Count]int64

// Add includes other counts.
func (c *Counts) Add(other *Counts) {
	for i, n := range other {
		c[i] += n
	}
}

// A Place is the kind of resource that a task runs on.
type Place uint8

// The places.
const (
	OnCPU    Place = iota
	OnDevice       // a disk, or a registered resource
	OnPeer         // a link
)

// A Miss describes a late period by the task that lost the most time in it.
type Miss struct {
	Release time.Time
	Late    time.Duration // by how much the period missed

	Waited, Ran, Cost time.Duration // of the task; Cost is 0 while it is being measured
	On                Place
	Unreserved        bool
}

// evidence is what is known of the process around the time of a miss.
type evidence struct {
	crowded    bool          // goroutines have been taking every P
	collecting bool          // the GC is marking now
	preemptive bool          // the library's threads have real-time priority
	forP, inGC time.Duration // the longest wait for a P since the release, and the longest during a GC
	gcPause    time.Duration // the longest recent stop of the world for the GC
	stolen     time.Duration // recently, from all cores
}

// Of returns the likeliest cause of a miss. It neither blocks nor allocates.
func Of(m Miss) Cause { return judge(m, gather(m.Release)) }

// judge blames the first suspect that accounts for at least half of the time lost.
func judge(m Miss, e evidence) Cause {
	var excess time.Duration
	if m.Cost > 0 {
		excess = max(0, m.Ran-m.Cost)
	}
	explains := func(d time.Duration) bool { return d > 0 && 2*d >= max(m.Late, m.Waited+excess) }
	switch {
	case m.On == OnCPU && excess > 0 && (excess >= m.Late || excess >= m.Cost || explains(excess)):
		// At twice its cost a task loses its priority, so its waiting is its own doing too.
		return Task
	case e.crowded && (m.On == OnCPU || explains(e.forP)):
		return NoP
	case explains(e.inGC):
		return GC
	case explains(e.forP):
		return NoP
	case explains(e.gcPause):
		return GC
	case explains(e.stolen):
		return Stolen
	case m.On == OnPeer:
		return Peer
	case m.Unreserved:
		return Unreserved
	case m.On == OnDevice:
		return Device
	case !e.preemptive:
		return Processes
	case e.collecting:
		return GC
	}
	return Unknown
}
