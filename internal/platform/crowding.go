package platform

import (
	"runtime/metrics"
	"sync/atomic"
	"time"
)

var crowded atomic.Bool

// NoIdleP reports whether the program's goroutines take every P, however many there are.
// Priority then counts for little: a thread that wakes has to wait its turn in Go's scheduler.
func NoIdleP() bool { return crowded.Load() && !Virtual() }

// waits is a ring of the latest long waits for a P.
var waits struct {
	count atomic.Uint32
	ring  [16]struct {
		ended, length atomic.Int64 // the first is a Unix time
		duringGC      atomic.Bool
	}
}

// WaitedForP returns the longest that one of the library's threads has waited for a P since the
// given time, and the same among the waits that a GC overlapped. It never blocks.
func WaitedForP(since time.Time) (all, duringGC time.Duration) {
	for i := range waits.ring {
		if w := &waits.ring[i]; w.ended.Load() > since.UnixNano() {
			length := time.Duration(w.length.Load())
			if all = max(all, length); w.duringGC.Load() {
				duringGC = max(duringGC, length)
			}
		}
	}
	return all, duringGC
}

// suspicion wakes watchCrowding, which otherwise costs nothing.
var suspicion = make(chan struct{}, 1)

func noteWaitForP(d time.Duration, duringGC bool) { //nolint:unused,nolintlint // only Linux threads sleep without a P
	w := &waits.ring[waits.count.Add(1)%uint32(len(waits.ring))]
	w.length.Store(int64(d))
	w.duringGC.Store(duringGC)
	w.ended.Store(time.Now().UnixNano())
	select {
	case suspicion <- struct{}{}:
	default:
	}
}

// watchCrowding samples the run queues after a thread has waited for a P, and for as long as
// the process is crowded.
func (p *procsLoan) watchCrowding(quit <-chan struct{}, ended chan<- struct{}) {
	defer close(ended)
	samples := []metrics.Sample{{Name: "/sched/goroutines/running:goroutines"}, {Name: "/sched/goroutines/runnable:goroutines"}}
	timer := time.NewTimer(0)
	defer timer.Stop()
	var state crowding
	for wake, tick := suspicion, (<-chan time.Time)(nil); ; {
		select {
		case <-quit:
			return
		case <-wake:
		case <-tick:
		}
		metrics.Read(samples)
		others := int(samples[0].Value.Uint64()+samples[1].Value.Uint64()) - 1

		p.mu.Lock()
		next := state.observe(time.Now(), others >= p.baseLocked()+p.owed)
		if quit == p.quit && p.threads > 0 && crowded.Swap(state.crowded) != state.crowded {
			p.applyLocked()
		}
		p.mu.Unlock()

		if wake, tick = suspicion, nil; next > 0 {
			timer.Reset(next)
			wake, tick = nil, timer.C
		}
	}
}

// crowding decides from samples whether the process is crowded. It is quick to say so, since
// deadlines are being missed meanwhile, and slow to take it back, since each change stops the world.
type crowding struct {
	crowded   bool
	full      int // samples that found no P idle, less those that found one
	lastFull  time.Time
	lastQuiet time.Time     // when it last stopped being crowded
	hold      time.Duration // how long Ps must stay idle for that
}

const (
	fullSamples = 6
	minHold     = 500 * time.Millisecond
	maxHold     = 8 * time.Second
)

// observe takes a sample, and returns when to take the next, or 0 if there is no need.
func (c *crowding) observe(now time.Time, full bool) (next time.Duration) {
	switch {
	case full && c.crowded: // requests come in batches, so only a majority of full samples counts
		if c.full = min(c.full+1, 2*fullSamples); c.full == 2*fullSamples {
			c.lastFull = now
		}
	case full:
		c.full, c.lastFull = min(c.full+2, 2*fullSamples), now
	default:
		c.full = max(c.full-1, 0)
	}
	switch {
	case !c.crowded && c.full == 2*fullSamples:
		if now.Sub(c.lastQuiet) > maxHold {
			c.hold = 0
		}
		c.crowded, c.hold = true, min(max(2*c.hold, minHold), maxHold)
	case c.crowded && now.Sub(c.lastFull) >= c.hold:
		c.crowded, c.full, c.lastQuiet = false, 0, now
	}
	switch {
	case c.crowded:
		return 25 * time.Millisecond
	case c.full > 0:
		return 5 * time.Millisecond
	}
	return 0
}
