package cpu

import (
	"slices"

	"github.com/goirs/go-irs/internal/edf"
)

// A place is where a thread of a core may run.
type place int32

const (
	home     place = iota // on the core's CPU
	away                  // on any other that the pool may use, so that it leaves at once
	anywhere              // on either
)

// places lists the CPUs of each place.
type places [anywhere + 1][]int

// maxAwayGoroutines is how many functions may go on side by side where a core cannot tell whether
// they compute or wait.
const maxAwayGoroutines = 64

// updatePlaces follows changes of the core's CPU and of the pool's. The caller holds pinning.
func (c *Core) updatePlaces() {
	all := c.pool.cfg.CPUs
	if len(all) == 0 {
		all = c.pool.limits.Load().CPUs
	}
	if p := c.places.Load(); p == nil || p[home][0] != c.CPU() || !slices.Equal(p[anywhere], all) {
		c.places.Store(&places{home: {c.CPU()}, away: without(all, c.CPU()), anywhere: all})
	}

	// The cores in use divide the CPUs that they leave. With priorities, each can also send a function
	// to another's idle time, where it is in nobody's way.
	before, inUse := 0, 1
	for _, o := range c.pool.Cores() {
		if o == c {
			before = inUse - 1
		} else if len(o.attached()) > 0 {
			inUse++
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch share := (len(all) - 1 - before) / inUse; {
	case c.jobs.Background > 0:
	case c.jobs.Elapsed:
		c.jobs.MaxAway = maxAwayGoroutines
	case c.pool.Fallback() == nil:
		c.jobs.MaxAway = max(share, min(1, len(all)-1))
	default:
		c.jobs.MaxAway = share
	}
}

// follow pins a thread to its place, and repeats until the kernel has the latest of concurrent changes.
func (c *Core) follow(t *attachment) (allowed bool) {
	if !c.pinned || c.homeless.Load() {
		return true
	}
	for {
		places, at := c.places.Load(), t.place.Load()
		allowed = t.Pin(places[at]) || place(at) != home
		if places == c.places.Load() && at == t.place.Load() {
			return allowed
		}
	}
}

// settleLocked gives the worker's thread the level and the place of its job. A thread must not be on the
// core without priority, where it might wait for long. So it leaves first, and returns last.
func (w *worker) settleLocked() {
	to := home
	switch {
	case w.spent && w.job.Begun(): // or the other threads could not end before its function does
		to, w.job.Level = anywhere, edf.Normal
	case w.job.Away && w.job.Exhausted():
		to = anywhere
	case w.job.Away:
		to = away
	}
	if to != away {
		w.thread.SetLevel(w.job.Level)
	}
	if t := w.attachment; place(t.place.Load()) != to {
		t.place.Store(int32(to))
		w.core.follow(t)
	}
	if to == away {
		w.thread.SetLevel(w.job.Level)
	}
}

// setLevelLocked puts the worker on its core, at a level.
func (w *worker) setLevelLocked(level int) {
	w.job.Level, w.job.Away = level, false
	w.settleLocked()
}

// restoreLocked readies a free worker for anything, if its last job had no priority.
func (w *worker) restoreLocked() {
	if w.job.Level == edf.Normal {
		w.setLevelLocked(w.core.jobs.Top())
	}
}
