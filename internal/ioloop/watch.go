package ioloop

import (
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// pollEvery is how often a loop that is too busy to sleep asks which descriptors are ready.
	pollEvery = 100 * time.Microsecond

	// timedPoll is how often one asks that may not sleep in the kernel. In a bubble that doubles
	// up to sweepEvery while nothing happens.
	timedPoll = time.Millisecond

	// Every sweepEvery, a loop checks up to sweepBatch watched descriptors for one that its owner
	// has closed, which the kernel drops from a poller without a word. Keeping a duplicate open
	// instead would hide the close from the peer.
	sweepEvery = 20 * time.Millisecond
	sweepBatch = 256
)

// A Descriptor is one direction of a file that stays its owner's, and is borrowed for each use.
type Descriptor struct {
	raw    syscall.RawConn
	slot   int32 // twice the descriptor, plus 1 for writing
	arming       //nolint:unused,nolintlint // it is empty in the portable build
}

// NewDescriptor returns the descriptor fd, which raw controls.
func NewDescriptor(raw syscall.RawConn, fd int, writes bool) *Descriptor {
	d := &Descriptor{raw: raw, slot: int32(2 * fd)}
	if writes {
		d.slot++
	}
	return d
}

// A watchList holds the sources that wait for descriptors.
type watchList struct {
	all    []watch
	bySlot []*Source   // the first of those that wait for each descriptor and direction
	cursor int         // where the next sweep begins
	added  bool        // since the last sweep
	active atomic.Bool // the loop polls and sweeps; it stops after a sweep's time with no source
}

type watch struct {
	source     *Source
	descriptor *Descriptor
}

// watching is a source's place in the list.
type watching struct {
	index      int // 1 + its index in all, or 0
	prev, next *Source
}

func (w *watchList) add(s *Source, d *Descriptor) {
	if missing := int(d.slot) + 1 - len(w.bySlot); missing > 0 {
		w.bySlot = append(w.bySlot, make([]*Source, missing)...)
	}
	first := &w.bySlot[d.slot]
	w.all, w.added = append(w.all, watch{s, d}), true
	s.watch = watching{index: len(w.all), next: *first}
	if *first != nil {
		(*first).watch.prev = s
	}
	*first = s
}

// remove leaves the poller armed: at worst that wakes the loop once for nothing.
func (w *watchList) remove(s *Source) {
	at := s.watch
	if at.index == 0 {
		return
	}
	if at.prev != nil {
		at.prev.watch.next = at.next
	} else {
		w.bySlot[w.all[at.index-1].descriptor.slot] = at.next
	}
	if at.next != nil {
		at.next.watch.prev = at.prev
	}
	last := len(w.all) - 1
	w.all[at.index-1], w.all[last].source.watch.index = w.all[last], at.index
	w.all[last], s.watch = watch{}, watching{}
	w.all = w.all[:last]
}

// Watch has the source fire if d is ready, and each time that it gets more input or room or is
// closed, until Forget. Until then further calls do nothing, so a descriptor that seems ready for
// good, as a pipe does without a writer, is not spun on. Calls for one d must not overlap.
func (s *Source) Watch(d *Descriptor) error {
	l := s.loop
	l.mu.Lock()
	if s.watch.index > 0 || l.closed {
		l.mu.Unlock()
		return nil
	}
	if err := l.openPollerLocked(); err != nil {
		l.mu.Unlock()
		return explain(err)
	}
	l.watched.add(s, d)
	polling := l.watched.active.Swap(true) && !l.virtual
	l.pollerUsers.Add(1)
	l.mu.Unlock()

	err := l.poller.arm(d)
	l.pollerUsers.Done()
	if !polling {
		l.mu.Lock()
		l.unlockAndWake()
	}
	return err
}

// Fired reports whether the descriptor has woken the source since the last call.
func (s *Source) Fired() bool { return s.fired.Swap(false) }

func (l *Loop) openPollerLocked() (err error) {
	if l.poller == nil {
		l.poller, err = newPoller()
	}
	return err
}

// look polls and sweeps, if it is time to.
func (l *Loop) look(now time.Time) {
	if !l.watched.active.Load() {
		return
	}
	if now.Sub(l.polled) >= pollEvery || l.virtual {
		l.poll(0)
	}
	if now.Sub(l.swept) >= sweepEvery {
		l.swept = now
		l.sweep()
	}
}

// poll fires the sources whose descriptors are ready, waiting at most timeout for the first.
func (l *Loop) poll(timeout time.Duration) {
	slots := l.poller.wait(timeout)
	l.polled = time.Now()
	if len(slots) == 0 {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, slot := range slots {
		if l.watched.bySlot[slot] == nil {
			l.poller.disarm(slot) // so that a flood that nobody waits for costs nothing
		}
		for s := l.watched.bySlot[slot]; s != nil; s = s.watch.next {
			s.fired.Store(true)
			s.readyLocked()
		}
	}
}

// sweep fires those of the next sources whose descriptors are closed.
func (l *Loop) sweep() {
	w := &l.watched
	l.mu.Lock()
	w.active.Store(w.added || len(w.all) > 0)
	w.added = false
	for range min(len(w.all), sweepBatch) {
		w.cursor = (w.cursor + 1) % len(w.all)
		l.batch = append(l.batch, w.all[w.cursor])
	}
	l.mu.Unlock()
	for _, b := range l.batch {
		if b.descriptor.raw.Control(func(uintptr) {}) != nil {
			b.source.fired.Store(true)
			b.source.Wake()
		}
	}
	clear(l.batch)
	l.batch = l.batch[:0]
}
