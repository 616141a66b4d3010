package ioloop

import (
	"slices"
	"sync"
	"time"

	"github.com/goirs/go-irs/internal/platform"
)

// A Call is work that may block, for as long as it likes.
type Call interface {
	// Do does the work, on a thread of the pool.
	Do()

	// Done follows on the same thread, and does not block. It is given the CPU time that the
	// thread has used since its last call's Do, which includes waking it.
	Done(cpu time.Duration)
}

// PoolConfig describes a [Pool].
type PoolConfig struct {
	Thread platform.Config
	Limit  int // on threads

	// Attach, if set, puts each thread on the core that is charged for the calls.
	Attach func(*platform.Thread) (detach func())
}

// idleLife is how long a thread other than a pool's first waits for a call before it ends.
const idleLife = 5 * time.Second

// A Pool makes calls that may block. It starts a thread when a call finds all of them busy, so
// one that is stuck holds up no other until the limit is reached.
type Pool struct {
	cfg     PoolConfig
	running sync.WaitGroup // the threads, and whoever starts one

	mu       platform.Mutex
	workers  []*worker // the oldest first, and those are preferred
	waiting  []waitingCall
	starting bool      // a thread has yet to join
	noRoom   time.Time // when the process last had no room for another
	closed   bool
}

type waitingCall struct {
	Call
	deadline time.Time
}

// A worker is a thread of a pool. The pool's mutex guards it.
type worker struct {
	event platform.Event
	idle  bool
	call  Call // given to it while it was idle
}

// NewPool returns a pool that has no thread yet.
func NewPool(cfg PoolConfig) *Pool { return &Pool{cfg: cfg} }

// Warm starts the first thread, so that no call has to wait for that. It blocks.
func (p *Pool) Warm() {
	p.mu.Lock()
	grows := len(p.workers) == 0 && !p.closed && p.claimGrowthLocked()
	p.mu.Unlock()
	if grows {
		p.grow(true)
	}
}

// Submit has c made soon. Calls that have to wait for a thread go in order of deadline, and those
// with none go last. Submit never blocks, and may be called with a [platform.Mutex] held, but not
// after Close.
func (p *Pool) Submit(c Call, deadline time.Time) {
	p.mu.Lock()
	if i := slices.IndexFunc(p.workers, func(w *worker) bool { return w.idle }); i >= 0 {
		w := p.workers[i]
		w.idle, w.call = false, c
		p.mu.Unlock()
		w.event.Signal() // outside the lock, since the thread may outrank the caller on its core
		return
	}
	at := len(p.waiting)
	for at > 0 && sooner(deadline, p.waiting[at-1].deadline) {
		at--
	}
	p.waiting = slices.Insert(p.waiting, at, waitingCall{c, deadline})
	first, grows := len(p.workers) == 0, p.claimGrowthLocked()
	p.mu.Unlock()
	if grows {
		go p.grow(first)
	}
}

func sooner(a, b time.Time) bool { return !a.IsZero() && (b.IsZero() || a.Before(b)) }

// Withdraw takes back a call that still waits for a thread, and reports whether it did.
func (p *Pool) Withdraw(c Call) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.IndexFunc(p.waiting, func(w waitingCall) bool { return w.Call == c })
	if i >= 0 {
		p.waiting = slices.Delete(p.waiting, i, i+1)
	}
	return i >= 0
}

// Close returns when every call has been made and the threads have ended.
func (p *Pool) Close() {
	p.mu.Lock()
	p.closed = true
	for _, w := range p.workers {
		w.event.Signal()
	}
	p.mu.Unlock()
	p.running.Wait()
}

// claimGrowthLocked reports whether the caller is to call grow. Threads start one at a time,
// so a burst of short calls is over before it has caused many.
func (p *Pool) claimGrowthLocked() bool {
	if p.starting || len(p.workers) >= p.cfg.Limit || time.Since(p.noRoom) < idleLife {
		return false
	}
	p.starting = true
	p.running.Add(1)
	return true
}

// grow starts a thread. Only the first has a P of its own, and starts however few threads the
// process has left: the others are there for calls that block.
func (p *Pool) grow(first bool) {
	if !first && !hasThreadRoom() {
		p.mu.Lock()
		p.starting, p.noRoom = false, time.Now()
		p.mu.Unlock()
		p.running.Done()
		return
	}
	cfg := p.cfg.Thread
	cfg.KeepProcs = cfg.KeepProcs || !first
	thread := platform.Start(cfg, func(thread *platform.Thread) { p.work(thread, first) })
	go func() {
		defer p.running.Done()
		thread.Wait()
	}()
}

func hasThreadRoom() bool {
	host := platform.Current()
	return host.ThreadRoom(new(host.ReadLimits())) > 0
}

func (p *Pool) work(thread *platform.Thread, first bool) {
	if p.cfg.Attach != nil {
		detach := p.cfg.Attach(thread)
		defer detach()
	}
	w := p.join()
	for charged := thread.Renew(); ; {
		c := p.next(w, first)
		if c == nil {
			return
		}
		thread.Renew()
		c.Do()
		cpu := thread.Renew()
		p.offer(w)
		c.Done(cpu - charged)
		charged = cpu
	}
}

// join adds the calling thread, and starts another if it is not enough.
func (p *Pool) join() *worker {
	w := new(worker)
	p.mu.Lock()
	p.workers, p.starting = append(p.workers, w), false
	grows := len(p.waiting) > 1 && p.claimGrowthLocked()
	p.mu.Unlock()
	if grows {
		go p.grow(false)
	}
	return w
}

// offer makes a thread available whose call has returned. Done often leads to another call, which
// should neither wake nor start a second thread.
func (p *Pool) offer(w *worker) {
	p.mu.Lock()
	defer p.mu.Unlock()
	w.idle = len(p.waiting) == 0
}

// next waits for a call. It returns nil if the thread is to end.
func (p *Pool) next(w *worker, first bool) (c Call) {
	retires := time.Now().Add(idleLife)
	p.mu.Lock()
	defer p.mu.Unlock()
	for {
		w.idle = false
		switch {
		case w.call != nil:
			c, w.call = w.call, nil
			return c
		case len(p.waiting) > 0:
			c = p.waiting[0].Call
			p.waiting = slices.Delete(p.waiting, 0, 1)
			return c
		case p.closed || !first && time.Until(retires) <= 0:
			p.workers = slices.DeleteFunc(p.workers, func(o *worker) bool { return o == w })
			return nil
		}
		w.idle = true
		p.mu.Unlock()
		if first {
			w.event.Wait()
		} else {
			w.event.WaitUntil(retires)
		}
		p.mu.Lock()
	}
}
