// Package cpu runs Go functions on a set of cores, earliest deadline first. Package edf makes the
// decisions, and this one has the threads that follow them. Package sched describes the behavior,
// and shows a part of it to programs.
package cpu
