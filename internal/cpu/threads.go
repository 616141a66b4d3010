package cpu

import (
	"math"
	"slices"
	"time"

	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/internal/platform"
)

const (
	// A core starts with a worker to run a function, and two that stand by for the next releases.
	// It spawns more as preemptions nest or functions block. Free ones beyond maxFreeWorkers end.
	minWorkers     = 2
	spareWorkers   = 2
	firstWorkers   = 1 + spareWorkers
	maxFreeWorkers = 8

	maxWorkers           = 64
	maxBackgroundWorkers = 256

	// maxProcs is how many of a core's workers bring a P of their own. Any more
	// are there because functions block, and those need none.
	maxProcs = 16

	// lowNice leaves a thread about a tenth of a contended core. With less it
	// would hold up the whole process each time the GC stops the world.
	lowNice = 10
)

// Start starts the core's threads, unless it has them. Otherwise its first request or timer
// has to wait for them. It blocks only if it starts them.
func (c *Core) Start() {
	if !c.started.Load() {
		c.spawning.Lock()
		defer c.spawning.Unlock()
		c.spawn()
	}
}

// Stop has the core's threads end, unless a request or a timer waits for them. The thread of a
// function that is running ends when that returns.
func (c *Core) Stop() {
	if c.started.Load() {
		c.stop()
	}
}

// stop returns the threads that will end soon.
func (c *Core) stop() (leaving []*platform.Thread) {
	c.spawning.Lock()
	defer c.spawning.Unlock()
	c.mu.Lock()
	if c.jobs.Head() == nil && c.timers.Head() == nil {
		leaving = c.retireLocked()
	}
	c.mu.Unlock()
	return leaving
}

// retireLocked has every thread end, and returns those that are not in a function. The caller
// holds spawning.
func (c *Core) retireLocked() (leaving []*platform.Thread) {
	c.started.Store(false)
	if c.searcher != nil {
		close(c.quit)
		leaving, c.searcher = append(leaving, c.searcher), nil
	}
	for _, w := range c.workers {
		w.spent = true
		c.idle.Leave(&w.sleeper)
		if !w.job.Begun() || w.finishing.Load() {
			leaving = append(leaving, w.thread)
		} else {
			w.settleLocked()
		}
		w.resume()
	}
	return leaving
}

// shortLocked reports whether the core wants more workers.
func (c *Core) shortLocked() bool {
	return len(c.idle.Free()) < spareWorkers && !c.full && c.inUseLocked()
}

func (c *Core) inUseLocked() bool {
	return c.started.Load() || c.jobs.Head() != nil || c.timers.Head() != nil
}

// growLocked has a goroutine start workers, which a real-time thread cannot do without blocking.
func (c *Core) growLocked() {
	if c.started.Load() {
		c.wanted = len(c.workers) - len(c.idle.Free()) + spareWorkers // the preemption may be over by then
	}
	if !c.growing && !c.closed {
		c.growing = true
		go c.grow()
	}
}

func (c *Core) grow() {
	c.spawning.Lock()
	defer c.spawning.Unlock()
	c.mu.Lock()
	wanted := c.inUseLocked()
	c.growing = false
	c.mu.Unlock()
	if wanted {
		c.spawn()
	}
}

// spawn starts threads until the core has enough, or there is no room for more. The caller holds spawning.
func (c *Core) spawn() {
	first, limit := firstWorkers, maxWorkers
	if c == c.pool.background {
		first, limit = minWorkers, maxBackgroundWorkers
	}
	if c.jobs.Elapsed {
		limit = math.MaxInt // they are goroutines
	}
	for {
		room := c.pool.platform.ThreadRoom(c.pool.limits.Load()) // other cores take from it too
		c.mu.Lock()
		n := len(c.workers)
		// A core leaves as much room as it takes, for other cores and for its overflow. But it cannot
		// do without a free worker.
		c.full = n >= limit || n >= minWorkers && n >= room && (len(c.idle.Free()) > 0 || c.jobs.Background > 0)
		wanted := min(max(first, c.wanted), maxFreeWorkers) // more would end as soon as they started
		enough := c.closed || c.full || n >= wanted && len(c.idle.Free()) >= spareWorkers
		if enough {
			c.wanted = 0
			c.started.Store(!c.closed)
			c.unlockAndWake(time.Now())
			return
		}
		c.mu.Unlock()

		cfg := c.thread
		cfg.KeepProcs = cfg.KeepProcs || n >= maxProcs
		c.startWorker(cfg)
	}
}

// ThreadLimited reports whether the limit on threads leaves a core too few to nest preemptions, so that
// urgent functions may run on plain goroutines.
func (p *Pool) ThreadLimited() bool {
	return slices.ContainsFunc(p.Cores(), func(c *Core) bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		return c.threadLimitedLocked()
	})
}

func (c *Core) threadLimitedLocked() bool { return c.full && len(c.workers) < firstWorkers }

func (c *Core) startWorker(cfg platform.Config) {
	w := &worker{core: c}
	w.job.Value.worker, w.sleeper.Value = w, w
	var listed platform.Event
	w.thread = platform.Start(cfg, func(*platform.Thread) {
		listed.Wait()
		defer c.detach(w.attachment)
		w.loop()
	})
	w.attachment = c.attach(w.thread)
	c.pool.fallBack(w.thread.Refused())
	c.mu.Lock()
	if len(c.workers) == 0 {
		c.jobs.Levels = w.thread.Levels()
	}
	w.setLevelLocked(c.jobs.Top())
	c.workers = append(c.workers, w)
	c.idle.Join(&w.sleeper)
	listed.Signal() // before anybody can count on it
	c.mu.Unlock()
	c.checkFallback()
}

// dismissAndUnlock forgets a free worker that is about to end.
func (c *Core) dismissAndUnlock(w *worker, now time.Time) {
	c.idle.Leave(&w.sleeper)
	c.workers = slices.DeleteFunc(c.workers, func(o *worker) bool { return o == w })
	c.full = false
	c.unlockAndWake(now)
}

// check mends what others have done to the workers' priorities, and watches for neighbors.
func (c *Core) check(elapsed time.Duration) {
	c.spawning.Lock()
	defer c.spawning.Unlock()
	var room [maxWorkers]*worker
	c.mu.Lock()
	workers := append(room[:0], c.workers...)
	if c.threadLimitedLocked() || c.full && len(c.idle.Free()) < spareWorkers {
		c.growLocked() // there may be room again
	}
	if free := c.idle.Free(); len(free) > 0 && c.jobs.Levels > 0 { // only raising a priority needs permission
		free[0].Value.setLevelLocked(c.jobs.Top() - 1)
		free[0].Value.setLevelLocked(c.jobs.Top())
	}
	c.mu.Unlock()
	for _, w := range workers {
		c.pool.fallBack(w.thread.Refused())
	}
	c.checkFallback()
	if c.started.Load() && c.pool.measures() && c.pool.Fallback() == nil && elapsed > 0 {
		c.watchNeighbors(elapsed)
	}
}

// checkFallback has the core do without priorities if the pool has lost them. The caller holds spawning.
func (c *Core) checkFallback() {
	if c.thread.Class == platform.Ordinary || c.pool.Fallback() == nil {
		return
	}
	c.thread.Class = platform.Ordinary
	c.mu.Lock()
	c.jobs.Levels = 0
	for _, w := range c.workers {
		w.job.Level = edf.Normal
		w.settleLocked()
	}
	c.unlockAndWake(time.Now())
}

func (c *Core) close() {
	c.spawning.Lock()
	c.mu.Lock()
	c.closed, c.jobs.Levels = true, 0
	var dropped []*Func
	for e := c.overflow.waiting.Head(); e != nil; e = c.overflow.waiting.Head() {
		c.overflow.remove(e.Value)
		dropped = append(dropped, e.Value)
	}
	for j := c.jobs.Head(); j != nil; j = c.jobs.Head() {
		c.jobs.Withdraw(j)
		if !j.Value.fn.isTimer() {
			dropped = append(dropped, j.Value.fn)
		}
	}
	for _, f := range dropped {
		f.queuedOn.Store(nil)
	}
	leaving := c.retireLocked()
	c.mu.Unlock()
	c.spawning.Unlock()

	for _, f := range dropped {
		f.complete(Result{Err: ErrClosed})
	}
	for _, t := range leaving {
		t.Wait()
	}
}
