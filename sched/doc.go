// Package sched defines what a local scheduler must do, and provides the one for
// processors. Programs use it directly only to add a resource of their own; see
// [Task], and package schedtest for the conformance test.
//
// # The contract
//
// A local scheduler serves one [Resource] in deadline order. Admission asks it
// for its capacity and its least delay, and the executor starts and finishes its
// [Task] values.
//
// # The CPU pool
//
// A [Pool] runs Go functions earliest deadline first. Each [Core] has a few worker
// threads. A free worker sleeps until the next release, and then runs all that is due.
// Meanwhile a second sleeps until the release after that, or until it is time to see
// whether the running function has overrun or blocked. If it then finds a function that
// should go first, it runs that one itself.
//
// Where SCHED_FIFO is permitted the pool is preemptive: workers are pinned to their core,
// and each has the kernel priority of its function's rank. A function that stays within its
// cost is then delayed only by earlier deadlines. One that overruns goes on under a later
// deadline, in bandwidth that nobody has reserved, and then as best effort, like one that has no
// reservation. Such work is still ahead of other processes, and runs on the other CPUs while
// it would have to wait.
//
// Elsewhere functions begin in the same order, but the kernel shares the CPUs between one that
// is outranked and the one that outranks it, until the first calls [Func.Yield] or returns.
// Other processes take their share too.
//
// Background functions run on normal threads of their own, a few at a time.
package sched
