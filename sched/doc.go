// Package sched defines what a local scheduler must do, and provides the one for
// processors. Programs use it directly only to add a resource of their own; see
// [Task], and package schedtest for the conformance test.
//
// # The contract
//
// A local scheduler serves one [Resource] in deadline order. Admission asks it
// for its capacity and its least delay, and the executor starts and finishes its
// [Task] values. Neither knows anything else about it.
//
// # The CPU pool
//
// A [Pool] runs Go functions earliest deadline first, on threads that are pinned
// to one core each. The guarantee is that a function which stays within its cost
// is delayed only by earlier deadlines, and it comes in two strengths.
//
// Where SCHED_FIFO is permitted the pool is preemptive. Each function that has
// begun has a thread whose kernel priority is its rank by deadline, and one more
// thread, the standby, is kept runnable at the rank of the first function that
// waits. That one rule gives preemption (the standby ranks first), keeps the core
// busy when a function blocks (the standby ranks next), and contains a function
// that overruns (a guard demotes its thread, and the standby ranks above it).
//
// Elsewhere the pool is cooperative. One function runs per core, and the next is
// chosen when it returns or calls [Func.Yield], or when a watcher finds it
// blocked or over its budget. Other processes can still take the core.
//
// Unreserved requests and background functions run on ordinary threads in lanes
// of their own, which are scheduled cooperatively in either case.
package sched
