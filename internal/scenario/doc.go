// Package scenario tests the whole library on the simulated platform: scripts in testdata, each with
// the trace that it should give, and random sets of graphs that fill the machine.
//
// A script is a list of commands. What a command prints follows it, on lines that begin with "> ".
// After a change of behavior, go test ./internal/scenario -rewrite brings those lines up to date, and the
// difference is there to be read. The commands are:
//
//	machine [cpus=2] [latency=0] [wake=0] [unprivileged] [named=N]   comes first; named sets Config.CPUs
//	admit NAME COST/PERIOD [uses=D] [deadline=D] [yields=D] [n=COUNT] [OPTION...]
//	use NAME D [calls=N]     its function computes for D from now on, or for so many calls
//	block NAME D [calls=1]   its function first sleeps for D
//	close NAME
//	stall CPU D              the hypervisor takes a CPU
//	latency D                timed wake-ups are so late from now on
//	busy N                   N processes spin
//	trace D                  advances the clock, and prints who computed where
//	advance D                prints nothing
//	report                   prints the periods kept and lost since the last report, by the script's own clock
//	realtime CPU D           advances, and prints the largest real-time share of any second
//	wakeups D                advances, and prints how often threads woke
//
// With n, one name stands for so many like graphs. The options are listed in script_test.go.
package scenario
