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
// # Dividing the slack
//
// A chain that needs W of a resource with Y free takes at least L = W/Y there.
// It fits if the L add up to no more than the period, and the rest is the slack
// S. Equation 14 gives each resource the time
//
//	T = L + S×kL/ΣkL, where k = √(Wtyp/W)
//
// and Wtyp is a typical application's work ([Config.Typical]). [Phased] tries
// that answer last, so it accepts whatever [LoadBased] would with the same
// capacity free. It never refuses a graph to keep room for later ones, and so can
// end with one large graph where LoadBased has two small ones.
//
// In other graphs, tasks on one resource may overlap or take turns. Once that is
// settled the problem is convex: the solver applies equation 14 to a weighted
// average of the paths, and shifts weight to the longest. Choosing the overlaps
// is as hard as job-shop scheduling, so these are tried until one is close to
// the solver's bound:
//
//   - All that can overlap does, which suits forks.
//   - Tasks at the same depth share a window.
//   - Tasks take turns, the longest remaining path first.
//   - Branch and bound over competing pairs, in graphs of up to 16 tasks.
//
// A large graph may so be refused although some arrangement would fit.
//
// On a group of resources, a graph is tried whole on one member, then with each
// task where it would finish soonest, then spread evenly, and then packed tightly.
//
// # The test
//
// For every length of interval L, each resource must satisfy
//
//	demand(L)/L + b/L ≤ capacity
//
// where demand(L) bounds the work whose windows can lie wholly inside the
// interval, and b is the longest work that another graph does without preemption.
// With no blocking and no short deadlines, that just says that the rates never
// add up to more than the capacity. The bounds are kept in a balanced tree, so
// admission slows only with the logarithm of the number of different graphs.
//
// The package is pure: it has no clock, goroutine or I/O, and the same calls
// always give the same answers.
package lsa
