// Package gate bounds how many of a program's goroutines compute at once.
//
// Go code runs only on a thread that holds a P, one of GOMAXPROCS permits, and real-time
// priority does not buy one. A thread that wakes and finds no idle P queues behind every
// runnable goroutine. Goroutines that wait at a gate are not runnable, so they leave Ps
// idle for the library's threads.
package gate

import (
	"container/list"
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/platform"
)

// linger is how long a gate stays in force after the last run, so that it does not open
// between two calls of Exec.
const linger = 20 * time.Millisecond

// A Gate lets callers in, in order of arrival, as far as its bound allows. It is in force
// only between Engage and Disengage. The zero Gate is ready for use.
type Gate struct {
	runs    atomic.Int64
	inForce atomic.Bool

	// load, if set, stands in for the runtime.
	load func() (procs, busy int)

	mu      sync.Mutex
	closed  bool
	bound   bound
	inside  int
	queue   list.List // of *ticket
	sampled time.Time
	lastRun time.Time   // the last sample that found a run
	timer   *time.Timer // samples while callers wait and none arrives
	census  platform.Census
}

// A ticket is one caller's passage. Its fields are under Gate.mu.
type ticket struct {
	gate   *Gate
	called chan struct{} // closed when a caller that had to wait is let in
	round  int
	inside bool
}

// Engage puts the gate in force until a matching Disengage. Neither blocks nor allocates.
func (g *Gate) Engage() {
	g.runs.Add(1)
	g.inForce.Store(true)
}

// Disengage undoes one Engage.
func (g *Gate) Disengage() { g.runs.Add(-1) }

// InForce reports whether Enter might wait.
func (g *Gate) InForce() bool { return g.inForce.Load() }

// Close lets in all callers, now and from now on.
func (g *Gate) Close() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.closed = true
	g.openLocked()
}

// Pass is the leave of a caller that was not counted.
func Pass() {}

// Enter waits for the caller's turn, or for ctx to end. Leave is never nil, and may be
// called more than once.
func (g *Gate) Enter(ctx context.Context) (leave func(), err error) {
	if err := ctx.Err(); err != nil || !g.inForce.Load() {
		return Pass, err
	}
	t := &ticket{gate: g}
	place := g.arrive(t)
	if place == nil {
		return t.leave, nil
	}
	select {
	case <-t.called:
		return t.leave, nil
	case <-ctx.Done():
	}
	g.mu.Lock()
	g.queue.Remove(place)
	g.mu.Unlock()
	t.leave() // if it was let in meanwhile
	return Pass, ctx.Err()
}

// arrive lets t in, or else returns its place in the queue.
func (g *Gate) arrive(t *ticket) *list.Element {
	g.mu.Lock()
	defer g.mu.Unlock()
	if now := time.Now(); g.closed || now.Sub(g.sampled) >= sampleEvery {
		g.sampleLocked(now)
	}
	if !g.inForce.Load() || g.closed || g.queue.Len() == 0 && g.inside < g.bound.limit() {
		g.admitLocked(t)
		return nil
	}
	t.called = make(chan struct{})
	if g.queue.Len() == 0 {
		g.armLocked()
	}
	return g.queue.PushBack(t)
}

func (t *ticket) leave() {
	g := t.gate
	g.mu.Lock()
	defer g.mu.Unlock()
	if t.inside {
		t.inside = false
		g.inside--
		g.bound.left(t.round)
		g.callLocked()
	}
}

func (g *Gate) admitLocked(t *ticket) {
	g.inside++
	t.inside, t.round = true, g.bound.entered()
}

// callLocked lets in as many from the queue as the bound allows.
func (g *Gate) callLocked() {
	for g.queue.Len() > 0 && g.inside < g.bound.limit() {
		g.callFirstLocked()
	}
}

func (g *Gate) callFirstLocked() {
	t := g.queue.Remove(g.queue.Front()).(*ticket)
	g.admitLocked(t)
	close(t.called)
}

// openLocked empties the queue, and takes the gate out of force unless a run has begun.
func (g *Gate) openLocked() {
	g.inForce.Store(false)
	if g.runs.Load() > 0 && !g.closed {
		g.inForce.Store(true)
		return
	}
	for g.queue.Len() > 0 {
		g.callFirstLocked()
	}
	if g.timer != nil {
		g.timer.Stop()
	}
}

func (g *Gate) sampleLocked(now time.Time) {
	g.sampled = now
	if g.runs.Load() > 0 {
		g.lastRun = now
	}
	if g.closed || now.Sub(g.lastRun) >= linger {
		g.openLocked()
	}
	s := sample{now: now, inside: g.inside, waiting: g.queue.Len()}
	s.procs, s.busy = g.loadLocked()
	g.bound.adjust(s)
	if s.waiting > 0 || s.bursting() {
		platform.ExpectBusy(s.bursting())
	}
	g.callLocked()
	if g.queue.Len() > 0 {
		g.armLocked()
	}
}

// armLocked sets the timer for later than the next sample is due, so that it does not
// wake a thread while arrivals take the samples.
func (g *Gate) armLocked() {
	if g.timer != nil {
		g.timer.Reset(2 * sampleEvery)
		return
	}
	g.timer = time.AfterFunc(2*sampleEvery, func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.sampleLocked(time.Now())
	})
}

// loadLocked counts the goroutines that compute, or would if they had a core.
func (g *Gate) loadLocked() (procs, busy int) {
	if g.load != nil {
		return g.load()
	}
	procs = platform.BaseProcs()
	busy = g.census.Busy(procs)
	if runtime.GOMAXPROCS(0) > procs && !platform.Collecting() {
		busy -= 2 // of the added Ps, one looks for work and one keeps sysmon alive
	}
	return procs, max(0, busy)
}
