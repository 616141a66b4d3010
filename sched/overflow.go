package sched

import (
	"fmt"
	"slices"
	"time"

	"github.com/goirs/go-irs/internal/rt"
)

// A function that blocks keeps its worker's thread. When many do, a core would run out of them,
// and stop for everybody. So it keeps its last free workers back, and runs further functions on
// plain goroutines, which block at no cost. Nothing tells which of those will block, until one
// returns promptly. From then on that function gets a worker again.
type overflow struct {
	waiting   []*Func
	running   int
	launching bool // a goroutine is in launch
}

// manyBlocked is how many functions have to be blocked for others not to wait for a new thread.
const manyBlocked = 4

func (o *overflow) remove(f *Func) {
	o.waiting = slices.DeleteFunc(o.waiting, func(w *Func) bool { return w == f })
}

// mustOverflowLocked reports whether a free worker is to leave j to a goroutine. One worker
// has to stay free for releases, and a second for functions that are known to be prompt.
func (c *Core) mustOverflowLocked(j *job) bool {
	keep := 2
	if j.Value.fn.prompt {
		keep = 1
	}
	free := len(c.standby.Free()) - 1
	return free < keep && c.jobs.Background == 0 && !c.jobs.Elapsed && (c.jobs.Blocked() >= manyBlocked || c.full && free == 0)
}

func (c *Core) overflowAndUnlock(j *job) {
	c.jobs.Withdraw(j)
	c.overflow.waiting = append(c.overflow.waiting, j.Value.fn)
	launching := c.overflow.launching
	c.overflow.launching = true
	c.mu.Unlock()
	if !launching {
		go c.launch()
	}
}

// launch starts the functions that have overflowed. One that blocks in a system call still takes
// a thread of the runtime's, so it starts no more at a time than there is room for.
func (c *Core) launch() {
	const settle = 20 * time.Millisecond // for the runtime to have made those threads
	threads := func() int { return max(0, c.pool.threadRoom()) + rt.IdleThreads() }
	for room := threads(); ; room-- {
		c.mu.Lock()
		if c.overflow.launching = len(c.overflow.waiting) > 0; !c.overflow.launching {
			c.mu.Unlock()
			return
		}
		if room <= 0 && c.overflow.running > 0 {
			c.mu.Unlock()
			time.Sleep(settle)
			room = threads() + 1
			continue
		}
		f := c.overflow.waiting[0]
		c.overflow.waiting = c.overflow.waiting[1:]
		c.overflow.running++
		f.queuedOn.Store(nil)
		c.mu.Unlock()

		rt.Go(func(t *rt.Thread) {
			defer func() {
				c.mu.Lock()
				c.overflow.running--
				c.mu.Unlock()
			}()
			w := &worker{core: c, thread: t}
			w.blocked.Store(true)
			w.call(f, 0, func() {})
		})
	}
}

// Starved returns an error while blocked functions have taken a core's threads, so that others run
// on plain goroutines. [Func.Blocked] tells which they are.
func (p *Pool) Starved() error {
	for _, c := range p.cores {
		c.mu.Lock()
		blocked, overflowed := c.jobs.Blocked(), c.overflow.running+len(c.overflow.waiting)
		c.mu.Unlock()
		if overflowed > 0 {
			return fmt.Errorf("%d functions have blocked on %s, which has run out of threads for them: "+
				"wait in read and write tasks, and share data through queues", blocked+overflowed, c.name)
		}
	}
	return nil
}
