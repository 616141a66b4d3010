package irs

import (
	"cmp"

	"github.com/goirs/go-irs/internal/cause"
)

// A Cause is the likeliest reason why a period missed its deadline or was skipped. It is named only
// on evidence, from the period's tasks, the runtime or the kernel. More causes may be added.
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
	// CauseProcesses means that the scheduler has no real-time priority, and that other
	// processes took its cores. See [Guarantee].
	CauseProcesses Cause = "other processes"
	// CausePeer means that the other end of a connection was slow to send or receive.
	CausePeer Cause = "peer"
	// CauseDevice means that a disk or a registered resource was slower than its cost.
	CauseDevice Cause = "device"
	// CauseUnreserved means that the graph was in probation or demoted.
	CauseUnreserved Cause = "no reservation"
	// CauseMutex means that a function waited for a [Mutex]. The culprit is its holder.
	CauseMutex Cause = "mutex"
	// CauseBlocked means that a function slept: on another lock, a channel, a timer or in a system call.
	CauseBlocked Cause = "blocked"
	// CauseGraph means that another graph's function, the culprit, had the core beyond its own cost.
	CauseGraph Cause = "another graph"
	// CauseRealTime means that real-time threads of other processes took the core. See [Guarantee].
	CauseRealTime Cause = "other real-time work"
	// CauseNotRunning means that [App.Exec] was called again only after the release.
	CauseNotRunning Cause = "not running"
	// CauseUnknown means that there is no evidence, as when the process was stopped.
	CauseUnknown Cause = "unknown"
)

var causes = [cause.Count]Cause{
	cause.Unknown: CauseUnknown, cause.Task: CauseTask, cause.NoP: CauseNoP, cause.GC: CauseGC, cause.Stolen: CauseStolen,
	cause.Processes: CauseProcesses, cause.Peer: CausePeer, cause.Device: CauseDevice, cause.Unreserved: CauseUnreserved,
	cause.Lock: CauseMutex, cause.Blocked: CauseBlocked, cause.Graph: CauseGraph, cause.RealTime: CauseRealTime,
	cause.Caller: CauseNotRunning,
}

func describeCause(c Cause, culprit string) string {
	if culprit != "" {
		return string(c) + " (" + culprit + ")"
	}
	return string(cmp.Or(c, CauseUnknown))
}

// byCause leaves out the causes that have no periods.
func byCause(counts *cause.Counts) map[Cause]int64 {
	by := map[Cause]int64{}
	for c, n := range counts {
		if n > 0 {
			by[causes[c]] = n
		}
	}
	return by
}
