// Package edf makes all of a core's decisions. It has no clock, thread or lock.
//
// A [Core] ranks jobs: first those with a budget, earliest deadline first, and then the best-effort
// ones. A job that has begun keeps a thread of its own until it ends. The Core says which job a free
// thread should begin, and at which priority and where each thread should run, so that the kernel does
// the preempting.
//
// A reservation is a floor. A job that has used its budget gets another from the bandwidth that
// nobody has reserved, under a later deadline, and after that is best effort. Work beyond a
// reservation that has to wait for the core runs on another CPU meanwhile.
//
// Nothing tells a Core that a job has overrun or blocked. It says when that could begin to
// matter ([Core.NextCheck]), and is then asked to look ([Core.Review]). An [IdleList] has one of
// the free threads awake by that time, and by the next release, with as few wake-ups as it can.
package edf
