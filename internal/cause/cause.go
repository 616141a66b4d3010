// Package cause says why a period was late or skipped.
//
// A cause is named only on evidence. Most of that is about the period itself, and comes in a
// [Miss]. The rest is about the whole process, and a [Judge] gathers it.
package cause

import "time"

// A Cause is why a period was lost.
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
	Lock             // the function waited for a mutex that knows its holder
	Blocked          // it slept on something else
	Graph            // another graph's function had the core, beyond its own cost
	RealTime         // other real-time processes took the core
	Caller           // the program was not running the graph

	Count // how many causes there are
)

// Own reports whether the cause lies with the graph, its endpoints or its caller, and not with the
// machine or other work.
func (c Cause) Own() bool {
	return c == Task || c == Peer || c == Device || c == Lock || c == Blocked || c == Caller
}

// Counts counts periods by cause.
type Counts [Count]int64

// Add includes other counts.
func (c *Counts) Add(other *Counts) {
	for i, n := range other {
		c[i] += n
	}
}

// Sum is the count for all causes.
func (c *Counts) Sum() (sum int64) {
	for _, n := range c {
		sum += n
	}
	return sum
}

// A Verdict is a cause, and who had the lock or the core meanwhile, if that is known.
type Verdict struct {
	Cause   Cause
	Culprit string
}

// A Miss describes a lost period by its start, and by the task that lost the most time in it.
type Miss struct {
	Since time.Time     // when it was due to start
	Late  time.Duration // by how much it missed
	Began time.Duration // how late it started
	Delay time.Duration // what the task then took beyond its cost

	// What is known to have been part of the delay.
	Excess  time.Duration // CPU time beyond the task's cost
	Locked  time.Duration // waiting for the mutex of Holder
	Slept   time.Duration // off the CPU, in a call that went to sleep
	Yielded time.Duration // while other functions had the core, most of all that of Rival
	Overrun time.Duration // the part of Yielded that was beyond their costs
	Stalled time.Duration // waiting for the other side, which is a peer or else a device

	Holder, Rival string

	OnPeer     bool
	MaySleep   bool // the function was off the CPU, and nobody looked whether it slept
	Unreserved bool
	Preemptive bool // the library's threads have real-time priority
	Contested  bool // other real-time processes are known to use the core
}

// evidence is what is known of the process around the time of a miss.
type evidence struct {
	noIdleP    bool          // goroutines have been taking every P
	collecting bool          // the GC is marking now
	forP, inGC time.Duration // the longest wait for a P since the release, and the longest during a GC
}

// mostly reports whether d is at least half of the time that was lost.
func (m *Miss) mostly(d time.Duration) bool { return d > 0 && 2*d >= max(m.Late, m.Began+m.Delay) }

// decisive reports whether the period would have been on time but for d, which is no trifle beside
// its late start.
func (m *Miss) decisive(d time.Duration) bool { return d > 0 && d >= m.Late && 2*d >= m.Began }

// measured returns the longest of the delays that were measured, if that explains the miss.
func (m *Miss) measured(e evidence) Verdict {
	own := m.Excess
	if own > 0 && m.Late <= m.Yielded+own { // beyond its cost a task gives way, so that wait is its own doing
		own += m.Yielded - m.Overrun
	}
	other, runtime := Device, NoP
	if m.OnPeer {
		other = Peer
	}
	if 2*e.inGC >= e.forP {
		runtime = GC
	}
	var verdict Verdict
	var longest time.Duration
	for _, s := range [...]struct {
		time.Duration
		Verdict
	}{
		{m.Locked, Verdict{Lock, m.Holder}},
		{own, Verdict{Cause: Task}},
		{e.forP, Verdict{Cause: runtime}},
		{m.Stalled, Verdict{Cause: other}},
		{m.Overrun, Verdict{Graph, m.Rival}},
	} {
		if s.Duration > longest && (m.mostly(s.Duration) || m.decisive(s.Duration)) {
			verdict, longest = s.Verdict, s.Duration
		}
	}
	return verdict
}

// judge prefers a delay that was measured to circumstances. Stolen is how much time a hypervisor
// has lately taken, which is costly to ask.
func judge(m *Miss, e evidence, stolen func() time.Duration) Verdict {
	verdict := m.measured(e)
	if verdict.Cause == Graph && m.Unreserved {
		verdict.Cause = Unreserved
	}
	if verdict.Cause != Unknown {
		return verdict
	}
	if m.mostly(m.Yielded) {
		verdict.Culprit = m.Rival
	}
	slept := m.mostly(m.Slept) || m.decisive(m.Slept)
	switch {
	case e.noIdleP:
		return Verdict{Cause: NoP}
	case slept && e.collecting:
		return Verdict{Cause: GC}
	case slept:
		return Verdict{Cause: Blocked}
	case m.Contested:
		return Verdict{Cause: RealTime}
	case m.Unreserved:
		verdict.Cause = Unreserved
	case m.mostly(stolen()):
		return Verdict{Cause: Stolen}
	case !m.Preemptive && !m.MaySleep && verdict.Culprit == "": // it wanted a CPU, and none of the above had it
		verdict.Cause = Processes
	}
	return verdict
}
