package cpu

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/internal/platform"
)

// A function that blocks keeps its worker's thread. When many do, a core would run out of them,
// and stop for everybody. So it keeps its last free workers back, and runs further functions on
// plain goroutines, which block at no cost. Nothing tells which of those will block, until one
// returns promptly. From then on that function gets a worker again.
type overflow struct {
	waiting   edf.Queue[*Func]
	running   int
	launching bool // a goroutine is in launch
}

// An overdraft is what the overflows of all cores have taken, since the room for threads is the process's.
type overdraft struct {
	running atomic.Int32
	extras  atomic.Int32 // of those, the ones that there was no room for
	calls   atomic.Int32 // see platform.Host.CallRoom; as it was before any of those began
}

// manyBlocked is how many functions have to be blocked for others not to wait for a new thread.
const manyBlocked = 4

// add queues f, ahead of those whose last call was not prompt if its own was.
func (o *overflow) add(f *Func) {
	e := &edf.Entry[*Func]{Value: f}
	if !f.prompt {
		e.Deadline = time.Now()
	}
	o.waiting.Push(e)
	f.stranded.Store(e)
}

func (o *overflow) remove(f *Func) { o.waiting.Remove(f.stranded.Swap(nil)) }

// mustOverflowLocked reports whether a free worker is to leave j to a goroutine. One worker
// has to stay free for releases, and a second for functions that are known to be prompt.
func (c *Core) mustOverflowLocked(j *job) bool {
	keep := 2
	if j.Value.fn.cleared {
		keep = 1
	}
	free := len(c.idle.Free()) - 1
	switch {
	case j.Value.fn.isTimer() || c.jobs.Elapsed:
		return false
	case c.jobs.Background > 0: // all that have begun may be waiting for this one
		return free == 0 && c.jobs.Blocked() > 0 && (c.full || len(c.workers) == maxBackgroundWorkers)
	}
	return free < keep && (c.jobs.Blocked() >= manyBlocked || c.full && free == 0)
}

func (c *Core) overflowAndUnlock(j *job) {
	c.jobs.Withdraw(j)
	c.overflow.add(j.Value.fn)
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
	const settle = 20 * time.Millisecond // for those to have blocked or returned
	for room := c.pool.launchRoom(); ; {
		c.mu.Lock()
		f, extra := c.takeOverflowLocked(room > 0)
		more := f != nil || c.overflow.waiting.Len() > 0
		c.overflow.launching = more
		c.mu.Unlock()
		switch {
		case f != nil:
			room--
			platform.Go(func(t *platform.Thread) { c.runOverflow(f, t, extra) })
		case more:
			time.Sleep(settle)
			room = c.pool.launchRoom()
		default:
			return
		}
	}
}

// launchRoom is how many functions may start now. Those that wait for a mutex or a channel take no
// thread, so one at a time may start without room, until a few are seen to have taken one.
func (p *Pool) launchRoom() int {
	const few = 8 // more than the count wavers by, as the library's threads sleep and wake
	room, calls := p.platform.CallRoom(p.limits.Load())
	room /= len(p.Cores()) // which may all be launching
	taken := &p.overdraft
	if taken.running.Load() == 0 {
		taken.calls.Store(int32(calls))
	}
	if calls < int(taken.calls.Load())+few {
		return max(1, room)
	}
	return room
}

// takeOverflowLocked returns the next function to start, or nil. One whose last call was prompt goes first, and a
// few of those go even if there is no room, as extras.
func (c *Core) takeOverflowLocked(room bool) (f *Func, extra bool) {
	const maxExtras = 4
	o, taken := &c.overflow, &c.pool.overdraft
	first := o.waiting.Head()
	if first == nil || !room && o.running > 0 && (!first.Value.prompt || taken.extras.Load() >= maxExtras) {
		return nil, false
	}
	f = first.Value
	o.remove(f)
	f.queuedOn.Store(nil)
	o.running++
	taken.running.Add(1)
	if !room {
		taken.extras.Add(1)
	}
	return f, !room
}

func (c *Core) runOverflow(f *Func, t *platform.Thread, extra bool) {
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.overflow.running--
		c.pool.overdraft.running.Add(-1)
		if extra {
			c.pool.overdraft.extras.Add(-1)
		}
	}()
	w := &worker{core: c, thread: t}
	w.blocked.Store(true)
	w.call(f, 0, func() {})
}

// Exhausted returns an error while blocked functions have taken a core's threads, so that others run
// on plain goroutines. [Func.Blocked] tells which they are.
func (p *Pool) Exhausted() error {
	for _, c := range p.Cores() {
		c.mu.Lock()
		blocked, overflowed, limited := c.jobs.Blocked(), c.overflow.running+c.overflow.waiting.Len(), c.threadLimitedLocked()
		c.mu.Unlock()
		if overflowed > 0 && (blocked > 0 || !limited) {
			return fmt.Errorf("%d functions have blocked on %s, which has run out of threads for them: "+
				"wait in read and write tasks, and share data through queues", blocked+overflowed, c.name)
		}
	}
	return nil
}
