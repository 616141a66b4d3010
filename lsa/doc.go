// Package lsa decides whether a periodic task graph fits on a set of resources,
// and gives each of its tasks a share of the period.
//
// # Guarantee
//
// If every resource serves its ready tasks earliest deadline first, and no task
// does more work than it declared, every task of every admitted graph finishes
// by the end of its window. Admitting a graph never moves another's windows.
//
// # Vocabulary
//
// A resource does Capacity units of work per second; the unit is the caller's.
// A task's window is the part of the period set aside for it, and begins no
// earlier than its parents' windows end. The window's length is the task's
// budget, and its end the task's deadline. A task may start before its window,
// as soon as its parents have finished. Work w in a budget t uses the rate w/t,
// and a graph's peak on a resource is the most that its tasks use at once. The
// slack is what would remain of the period if the graph took all free capacity.
//
// # Design
//
// A longer budget for one task means a shorter one, and so a higher rate, for
// another. Load-based slack allocation gives the slack to the resources that
// are scarce, so as to leave room for the greatest number of typical
// applications. It comes from section 2 of Gopalan and Chiueh, "Multi-Resource
// Allocation and Scheduling for Periodic Soft Real-Time Applications", whose
// equation numbers the comments use. This package extends it to any acyclic
// graph, to groups of cores, to work that cannot be preempted ([Blocking]), to
// staggered releases ([Phased]), to the scheduler's own costs ([Charge]), and to
// deadlines far shorter than the period ([Config.DemandBound]).
//
// Admission has two halves. Heuristics propose a placement, windows and a
// phase; a short test on the rounded result then accepts or refuses them. The
// guarantee rests on that test alone.
//
// The package is pure: it has no clock, goroutine or I/O, and the same calls
// always give the same answers.
package lsa
