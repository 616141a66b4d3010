// Package platform gives the schedulers threads that can keep time inside a Go
// process, and the two things such threads may wait on.
//
// A real-time thread must never depend on a normal one, because the kernel may
// leave that one waiting for milliseconds. Go's timers, channels and mutexes
// all wake a locked thread by way of a normal thread, so code on a [Thread]
// sleeps on an [Event] and excludes with a [Mutex] instead. Both are futexes.
//
// The reverse dependency cannot be avoided: in a few places the runtime spins
// on sched_yield until another thread moves, and under SCHED_FIFO that call
// never runs a lower priority. Left alone, the spin is a hang. So a real-time
// thread holds its priority on a lease of CPU time, and a watchdog makes it a
// normal thread when the lease runs out. Elsewhere the runtime has it sleep until
// a normal thread has done something, and the watchdog then lends those priority.
//
// That is the [Platform] on Linux. Elsewhere, with the build tag irs_portable, and in a
// testing/synctest bubble, the same API stands on [Goroutines]. Tests also run it on the
// simulated machine of package sim.
package platform
