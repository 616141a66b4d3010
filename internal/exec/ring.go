package exec

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// spareSlots is how many values can be on their way in or out of a full ring before a
// put has to drop one early.
const spareSlots = 8

// A Ring is a bounded, lock-free queue for any number of producers and consumers, which
// drops its oldest value when it is full. A thread that stalls in it holds up no other.
//
// It holds no values, only the numbers of slots in an array of the caller's. A slot is
// in the ring, on the free list, or owned by one caller, who may then copy a value of
// any size. Each step moves a slot with a single compare-and-swap.
type Ring struct {
	// Position p is cell p%size. A cell holds the lap in which it was last written,
	// counting from 1, and 1 + a slot, or 0 once that is taken.
	cells []atomic.Uint64
	head  atomic.Uint64 // no value is at an earlier position
	tail  atomic.Uint64 // the next position to write, or the one before it

	stamps []atomicStamp // by slot

	free  atomic.Uint64   // a count of changes, against ABA, and 1 + the first free slot
	links []atomic.Uint32 // 1 + the next free slot

	length, dropped atomic.Int64
	reported        atomic.Int64 // the part of dropped that a Record has counted

	mu       sync.Mutex // for changes to watchers
	watchers atomic.Pointer[[]*triggers]
}

func pack(count, slot uint32) uint64       { return uint64(count)<<32 | uint64(slot) }
func unpack(v uint64) (count, slot uint32) { return uint32(v >> 32), uint32(v) }

// Init gives the ring room for size values, and returns how many slots the caller needs.
func (r *Ring) Init(size int) (slots int) {
	r.cells, r.links = make([]atomic.Uint64, size), make([]atomic.Uint32, size+spareSlots)
	r.stamps = make([]atomicStamp, len(r.links))
	for slot := range r.links {
		r.Free(slot)
	}
	return len(r.links)
}

// Size is the most values that the ring holds.
func (r *Ring) Size() int { return len(r.cells) }

// Len is how many values it holds. Calls in progress may or may not be counted.
func (r *Ring) Len() int { return int(min(max(r.length.Load(), 0), int64(r.Size()))) }

// Dropped counts the values that were lost because the ring was full.
func (r *Ring) Dropped() int64 { return r.dropped.Load() }

// Reserve returns a slot to fill and push. If none is free it drops the oldest value for
// it. If calls in progress hold every slot, it returns -1: the new value is dropped.
func (r *Ring) Reserve() (slot int, dropped bool) {
	for {
		old := r.free.Load()
		changes, first := unpack(old)
		if first == 0 {
			r.dropped.Add(1)
			return r.pop(), true
		}
		if r.free.CompareAndSwap(old, pack(changes+1, r.links[first-1].Load())) {
			return int(first - 1), false
		}
	}
}

// Free gives back a slot that Push or Pop returned.
func (r *Ring) Free(slot int) {
	for {
		old := r.free.Load()
		changes, first := unpack(old)
		r.links[slot].Store(first)
		if r.free.CompareAndSwap(old, pack(changes+1, uint32(slot+1))) {
			return
		}
	}
}

// cell returns the cell of a position, and the lap in which that position is written.
func (r *Ring) cell(position uint64) (*atomic.Uint64, uint32) {
	size := uint64(len(r.cells))
	return &r.cells[position%size], uint32(position/size) + 1
}

// Push appends a slot, and wakes the graphs that wait for it. It returns the slot of
// the value that was dropped to make room, or -1.
func (r *Ring) Push(slot int) (dropped int) {
	caller := callingJob()
	r.stamps[slot].store(newStamp(caller, instantOf(time.Now())))
	for pushed := false; !pushed; {
		tail := r.tail.Load()
		cell, lap := r.cell(tail)
		old := cell.Load()
		oldLap, oldSlot := unpack(old)
		if oldLap == lap-1 {
			pushed, dropped = cell.CompareAndSwap(old, pack(lap, uint32(slot+1))), int(oldSlot)-1
			if !pushed {
				continue
			}
		}
		r.tail.CompareAndSwap(tail, tail+1) // for whoever wrote the cell
	}
	if dropped < 0 {
		r.length.Add(1)
	} else {
		r.dropped.Add(1)
	}
	if watchers := r.watchers.Load(); watchers != nil {
		for _, w := range *watchers {
			w.onPut()
		}
	}
	if caller != nil {
		caller.exec.queues.register(r)
	}
	return dropped
}

// Pop removes the oldest value and returns its slot, or -1 if there is none. A period that
// takes the value dates from its origin, unless other queues trigger the graph.
func (r *Ring) Pop() int {
	slot := r.pop()
	if slot < 0 {
		return slot
	}
	if caller := callingJob(); caller != nil {
		e := caller.exec
		e.queues.register(r)
		if len(e.queues.triggering) == 0 || slices.Contains(e.queues.triggering, r) {
			e.lowerOrigin(r.stamps[slot].origin.Load())
		}
	}
	return slot
}

func (r *Ring) pop() int {
	for {
		cell, v := r.oldest()
		if cell == nil {
			return -1
		}
		if lap, slot := unpack(v); cell.CompareAndSwap(v, pack(lap, 0)) {
			r.length.Add(-1)
			return int(slot - 1)
		}
	}
}

// Ready reports whether Pop would find a value.
func (r *Ring) Ready() bool { return r.peek() != noStamp }

// peek dates the oldest value, or a later one if that is taken meanwhile. It returns noStamp if
// there is none.
func (r *Ring) peek() stamp {
	cell, v := r.oldest()
	if cell == nil {
		return noStamp
	}
	_, slot := unpack(v)
	return r.stamps[slot-1].load()
}

// oldest returns the cell of the oldest value and what it holds, or nil.
func (r *Ring) oldest() (*atomic.Uint64, uint64) {
	for size := uint64(len(r.cells)); size > 0; {
		head := r.head.Load()
		if tail := r.tail.Load(); tail > head+size { // those have been overwritten
			r.head.CompareAndSwap(head, tail-size)
			continue
		}
		cell, want := r.cell(head)
		v := cell.Load()
		switch lap, slot := unpack(v); {
		case lap == want-1:
			return nil, 0
		case lap == want && slot != 0:
			return cell, v
		}
		r.head.CompareAndSwap(head, head+1)
	}
	return nil, 0
}

// unreported returns the drops that no earlier call has returned.
func (r *Ring) unreported() int64 {
	before, now := r.reported.Load(), r.dropped.Load()
	if now <= before || !r.reported.CompareAndSwap(before, now) {
		return 0
	}
	return now - before
}

// watch adds s to those that Push wakes, or removes it.
func (r *Ring) watch(s *triggers, on bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	var watchers []*triggers
	if old := r.watchers.Load(); old != nil {
		watchers = slices.DeleteFunc(slices.Clone(*old), func(w *triggers) bool { return w == s })
	}
	if on {
		watchers = append(watchers, s)
	}
	r.watchers.Store(&watchers)
}

// MaxUsedQueues is how many queues a graph's statistics show beside those that trigger it.
const MaxUsedQueues = 8

// queues are the rings that a graph's statistics show.
type queues struct {
	triggering []*Ring
	used       [MaxUsedQueues]atomic.Pointer[Ring]
}

// register has the ring show in the graph's statistics, if there is room.
func (q *queues) register(r *Ring) {
	if slices.Contains(q.triggering, r) {
		return
	}
	for i := range q.used {
		if q.used[i].Load() == nil {
			q.used[i].CompareAndSwap(nil, r)
		}
		if q.used[i].Load() == r {
			return
		}
	}
}

// Queues yields the rings that trigger the graph, and then those that its functions have
// been seen to use.
func (e *Executor) Queues(yield func(*Ring) bool) {
	for _, r := range e.queues.triggering {
		if !yield(r) {
			return
		}
	}
	for i := range e.queues.used {
		if r := e.queues.used[i].Load(); r == nil || !yield(r) {
			return
		}
	}
}
