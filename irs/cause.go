package irs

import "github.com/goirs/go-irs/internal/cause"

// A Cause is the likeliest reason why a period missed its deadline. It is worked out
// from the times of the period's tasks and from the runtime's metrics. More causes may be
// added.
type Cause string

// The causes of a miss.
const (
	// CauseTask means that a compute function used more than its cost. Declare more,
	// or let probation measure it.
	CauseTask Cause = "task"
	// CauseNoP means that the process's goroutines kept the task from running, by
	// holding all of Go's GOMAXPROCS permits. See [Scheduler.Enter].
	CauseNoP Cause = "no idle P"
	// CauseGC means that the garbage collector stopped the task or kept it waiting.
	// Allocate less, or raise GOGC.
	CauseGC Cause = "GC"
	// CauseStolen means that the hypervisor of a virtual machine took the core.
	CauseStolen Cause = "stolen time"
	// CauseProcesses means that the scheduler has no real-time priority, so that other
	// processes can take its cores. See [Guarantee].
	CauseProcesses Cause = "other processes"
	// CausePeer means that the other end of a connection was slow to send or receive.
	CausePeer Cause = "peer"
	// CauseDevice means that a disk or a registered resource was slower than its cost.
	CauseDevice Cause = "device"
	// CauseUnreserved means that the graph was in probation or demoted.
	CauseUnreserved Cause = "no reservation"
	// CauseUnknown means that nothing else explains the miss. Most often a function
	// blocked, for example on a mutex or a channel.
	CauseUnknown Cause = "unknown"
)

var causes = [cause.Count]Cause{
	cause.Unknown: CauseUnknown, cause.Task: CauseTask, cause.NoP: CauseNoP, cause.GC: CauseGC, cause.Stolen: CauseStolen,
	cause.Processes: CauseProcesses, cause.Peer: CausePeer, cause.Device: CauseDevice, cause.Unreserved: CauseUnreserved,
}

func causeOf(c cause.Cause) Cause { return causes[c] }

// byCause leaves out the causes that have no misses.
func byCause(counts *cause.Counts) map[Cause]int64 {
	by := map[Cause]int64{}
	for c, n := range counts {
		if n > 0 {
			by[causes[c]] = n
		}
	}
	return by
}
