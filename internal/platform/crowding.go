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

// Collecting reports whether the GC is known to be marking.
func Collecting() bool { return marking() && !Virtual() }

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
	if Virtual() {
		return 0, 0
	}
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
	suspect()
}

func suspect() {
	select {
	case suspicion <- struct{}{}:
	default:
	}
}

// A Census counts goroutines. The zero Census is ready, and is for one caller at a time.
type Census struct{ samples [2]metrics.Sample }

// Busy is how many goroutines other than the caller compute, or would if they had a P. Base is [BaseProcs].
func (c *Census) Busy(base int) int {
	collecting := marking()
	running, runnable := c.read("/sched/goroutines/running:goroutines", "/sched/goroutines/runnable:goroutines")
	return countBusy(int(running), int(runnable), base, collecting || marking())
}

// read returns two metrics, without allocating.
func (c *Census) read(first, second string) (uint64, uint64) {
	c.samples[0].Name, c.samples[1].Name = first, second
	metrics.Read(c.samples[:])
	return c.samples[0].Value.Uint64(), c.samples[1].Value.Uint64()
}

// countBusy corrects the runtime's counts. That takes each P which is not idle for a running
// goroutine, and the collector puts a worker on every idle P. Those yield to any goroutine. How
// many there are is not told, so no more goroutines are taken to run than the program has Ps.
func countBusy(running, runnable, base int, collecting bool) int {
	running--
	if collecting {
		running = min(running, base)
	}
	return running + runnable
}

// atMemoryLimit reports whether the heap has so little room that one collection follows another.
func (c *Census) atMemoryLimit() bool {
	goal, live := c.read("/gc/heap/goal:bytes", "/gc/heap/live:bytes")
	return goal < live+live/16
}

// watchCrowding takes a sample after a thread has waited for a P, and more for as long as the
// process is short of Ps or of memory.
func (p *procsLoan) watchCrowding(quit <-chan struct{}, ended chan<- struct{}) {
	defer close(ended)
	timer := time.NewTimer(0)
	defer timer.Stop()
	var census Census
	var goroutines, heap crowding
	for wake, tick := suspicion, (<-chan time.Time)(nil); ; {
		select {
		case <-quit:
			return
		case <-wake:
		case <-tick:
		}
		p.mu.Lock()
		base, spare := p.baseLocked(), p.owedLocked()
		if marking() {
			spare = max(spare, 2) // its workers and this goroutine displace as many, where no P is added
		}
		goroutines.patient = p.bursts.Load()
		next := max(goroutines.observe(time.Now(), census.Busy(base) >= base+spare), heap.observe(time.Now(), census.atMemoryLimit()))
		if goroutines.full >= fullSamples && spare == 0 { // halfway to a crowd, which one more P may avert
			p.need(1)
		}
		if quit == p.quit && p.threads > 0 {
			crowded.Store(goroutines.crowded)
			p.rationed.Store(p.underQuota || heap.crowded)
			p.applyLocked()
		}
		p.mu.Unlock()

		wake, tick = suspicion, nil
		if next > 0 {
			timer.Reset(next)
			wake, tick = nil, timer.C
		}
	}
}

// crowding decides from samples whether the process is crowded. It is quick to say so, since
// deadlines are being missed meanwhile, and slow to take it back, since each change stops the world.
type crowding struct {
	patient   bool // the goroutines are behind a gate, which ends a burst by itself within maxBurstLength
	crowded   bool
	lastRoom  time.Time // when most samples last found a P idle
	full      int       // samples that found no P idle, less those that found one
	lastFull  time.Time
	lastQuiet time.Time     // when it last stopped being crowded
	hold      time.Duration // how long Ps must stay idle for that
}

const (
	fullSamples = 6
	minHold     = 500 * time.Millisecond
	maxHold     = 8 * time.Second

	maxBurstLength = time.Second
)

// observe takes a sample, and returns when to take the next, or 0 if there is no need.
func (c *crowding) observe(now time.Time, full bool) (next time.Duration) {
	switch {
	case full && c.crowded: // requests come in batches, so only a majority of full samples counts
		c.full = min(c.full+1, 2*fullSamples)
		if c.full == 2*fullSamples {
			c.lastFull = now
		}
	case full:
		c.full, c.lastFull = min(c.full+2, 2*fullSamples), now
	default:
		c.full = max(c.full-1, 0)
	}
	if c.full < fullSamples {
		c.lastRoom = now
	}
	switch {
	case c.patient && !c.crowded && now.Sub(c.lastRoom) < maxBurstLength:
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
