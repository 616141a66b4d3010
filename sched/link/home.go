package link

import (
	"math/bits"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/ioloop"
	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/transfer"
)

// A home is what the tasks of one core share, whatever their links.
type home struct {
	core    transfer.Core   // nil for the tasks that have none
	ranker  transfer.Ranker // core, if it is one
	loop    *ioloop.Loop
	buffers buffers

	// finishing counts the calls of Done in progress. A request that starts
	// meanwhile goes to the loop, or a chain of them would overflow the stack.
	finishing atomic.Int32

	// From the scheduler's epoch.
	lastMove atomic.Int64
	nextSlot atomic.Int64 // see Task.takeSlot
}

func (h *home) finish(done func()) {
	h.finishing.Add(1)
	defer h.finishing.Add(-1)
	done()
}

// A place is a task's part of its home.
type place struct {
	*home
	*ioloop.Source
}

func (s *Scheduler) placeLocked(t *Task, core transfer.Core) *place {
	h := s.homes[core]
	if h == nil {
		cfg := platform.Config{Name: "irs-link", Class: platform.IO, Options: platform.Options(s.threads)}
		if s.threads.Ordinary {
			cfg.Class = platform.Ordinary
		}
		h = &home{core: core, loop: ioloop.New(cfg, core)}
		h.ranker, _ = core.(transfer.Ranker)
		s.homes[core] = h
	}
	return &place{h, h.loop.Source(func() { t.run(onLoop) })}
}

// Place has the task's transfers made on the core that they are charged to. It is for package irs.
// If the task is likely to wait, Place starts the core's loop, and may block for that.
func (t *Task) Place(core transfer.Core) {
	s := t.scheduler
	s.mu.Lock()
	_, open := s.tasks[t]
	moves := open && t.placed.Load().core != core
	if moves {
		t.placed.Store(s.placeLocked(t, core))
	}
	s.mu.Unlock()
	if moves && t.likelyToWait() {
		t.placed.Load().loop.Start()
	}
}

// likelyToWait is false for a task whose requests are small, and outrun by its link.
func (t *Task) likelyToWait() bool {
	return t.endpoint.kind == viaRelay || t.endpoint.Pace > 0 || t.wakeUps() >= 1 || t.Cost() > t.CPUCost()
}

// follow moves the task to where it was last placed.
func (t *Task) follow() {
	if placed := t.placed.Load(); placed != t.place {
		t.forget()
		t.place = placed
	}
}

// wakeAt has the task run at the given time, unless it runs before.
func (t *Task) wakeAt(at time.Time) {
	t.armed = true
	t.place.WakeAt(at)
}

// watch has the task run when its descriptor is ready.
func (t *Task) watch() error {
	t.armed = true
	return t.place.Watch(t.endpoint.descriptor)
}

// forget undoes wakeAt, watch and yield.
func (t *Task) forget() {
	t.stopYielding()
	if t.armed {
		t.armed = false
		t.place.Forget()
	}
}

// buffers lends memory to relays for as long as they hold bytes, so that an idle task holds none.
// A sync.Pool would not do, as it takes a sync.Mutex after each collection.
type buffers struct {
	mu   platform.Mutex
	free [bits.UintSize][][]byte // by sizeClass
}

// sizeClass is the exponent of the least power of two that holds size.
func sizeClass(size int) int { return bits.Len(uint(size - 1)) }

// take returns a free buffer for the given size, or nil.
func (b *buffers) take(size int) (buf []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	free := &b.free[sizeClass(size)]
	if last := len(*free) - 1; last >= 0 {
		buf, (*free)[last], *free = (*free)[last][:size], nil, (*free)[:last]
	}
	return buf
}

func (b *buffers) put(buf []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	free := &b.free[sizeClass(cap(buf))]
	*free = append(*free, buf)
}
