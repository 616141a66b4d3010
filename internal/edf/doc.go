// Package edf makes all of a core's decisions. It has no clock, thread or lock, so the CPU
// pool and the simulations run the same code.
//
// A [Core] ranks jobs: first those within their reservation, earliest deadline first, and then
// the spare ones, which have overrun or have no reservation. A job that has begun keeps a thread
// of its own until it ends. The Core says which job a free thread should begin, and at which
// priority each thread should run, so that the kernel does the preempting.
//
// Nothing tells a Core that a job has overrun or blocked. It says when that could begin to
// matter ([Core.Attention]), and is then asked to look ([Core.Review]). A [Standby] has one of
// the free threads awake by that time, and by the next release, with as few wake-ups as it can.
package edf
