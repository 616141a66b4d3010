package link

import "time"

const (
	// pollEvery is how often a driver that is too busy to sleep asks which
	// descriptors have become ready.
	pollEvery = 100 * time.Microsecond

	// Every sweepEvery, the driver checks up to sweepBatch watched descriptors for
	// one that its owner has closed, which the kernel drops from a poller without a
	// word. Keeping a duplicate open instead would hide the close from the peer.
	sweepEvery = 20 * time.Millisecond
	sweepBatch = 256

	// maxBalks is how often in a row a descriptor may move nothing before it is
	// left for the sweep. Some poll as ready for good, such as a datagram socket
	// that is shut down for reading, and a real-time thread must not spin.
	maxBalks = 16
)

// A watchList holds the tasks that wait for their descriptors.
type watchList struct {
	tasks  []*Task
	bySlot []*Task // the first of the tasks that wait for each descriptor and direction
	cursor int     // where the next sweep begins
	active bool    // the driver polls and sweeps; it stops after a sweep's time with no task
	added  bool    // since the last sweep
}

// watching is a task's place in the list.
type watching struct {
	index      int // 1 + index in tasks, or 0
	prev, next *Task
	unarmed    bool // only the sweep wakes it
}

// reserve makes room for a new task's slot.
func (w *watchList) reserve(slot int32) {
	if missing := int(slot) + 1 - len(w.bySlot); missing > 0 {
		w.bySlot = append(w.bySlot, make([]*Task, missing)...)
	}
}

func (w *watchList) add(t *Task, unarmed bool) {
	w.remove(t)
	first := &w.bySlot[t.endpoint.file.slot]
	w.tasks, w.active, w.added = append(w.tasks, t), true, true
	if t.watch = (watching{index: len(w.tasks), next: *first, unarmed: unarmed}); *first != nil {
		(*first).watch.prev = t
	}
	*first = t
}

// remove leaves the poller armed: at worst it wakes the driver once for nothing.
func (w *watchList) remove(t *Task) {
	at := t.watch
	if at.index == 0 {
		return
	}
	if at.prev != nil {
		at.prev.watch.next = at.next
	} else {
		w.bySlot[t.endpoint.file.slot] = at.next
	}
	if at.next != nil {
		at.next.watch.prev = at.prev
	}
	last := len(w.tasks) - 1
	w.tasks[at.index-1], w.tasks[last].watch.index = w.tasks[last], at.index
	w.tasks[last], t.watch = nil, watching{}
	w.tasks = w.tasks[:last]
}

// Watch has ready called once, when a read would find input, the end of input or
// an error. The call comes on the link's thread or before Watch returns, and must
// not block. Watch is for a task that reads and has no request outstanding. Start
// and Watch(nil) withdraw it, though a call that is under way may still arrive.
//
// A reader that is called on a goroutine can only be watched by reading from it.
// The bytes go to the next request.
func (t *Task) Watch(ready func()) {
	if !t.setWatch(ready) {
		ready()
	}
}

// setWatch reports false if there is nothing to wait for.
func (t *Task) setWatch(onReady func()) bool {
	l := t.link
	l.mu.Lock()
	switch {
	case t.outstanding:
		l.mu.Unlock()
		return true
	case onReady == nil || t.closed || t.endpoint.writes || t.endpoint.kind == inMemory:
		t.onReady = nil
		l.watched.remove(t)
		l.mu.Unlock()
		return onReady == nil
	}
	if t.onReady = onReady; t.relayed {
		l.postLocked(t, ready)
		l.unlockAndWake()
		return true
	}
	polling := l.watched.active && !l.virtual
	t.events &^= ready
	l.watched.add(t, false)
	l.pollerUsers.Add(1)
	l.mu.Unlock()
	err := l.poller.watch(t.endpoint.file)
	l.pollerUsers.Done()
	switch {
	case err != nil:
		t.wake() // the read will report it
	case !polling:
		l.mu.Lock()
		l.unlockAndWake()
	}
	return true
}

// announce calls the function given to Watch, if an idle task has input.
func (d *driver) announce(t *Task) {
	d.mu.Lock()
	onReady := t.onReady
	if t.relayed { // only the driver uses such a port
		d.mu.Unlock()
		if !t.port.idle(onReady != nil) {
			return
		}
		d.mu.Lock()
		onReady = t.onReady
	}
	if t.onReady = nil; onReady != nil {
		d.watched.remove(t)
	}
	d.mu.Unlock()
	if onReady != nil {
		onReady()
	}
}

// watch has a request wait for its descriptor.
func (d *driver) watch(t *Task) {
	if t.balks++; t.balks <= maxBalks {
		if err := d.poller.watch(t.endpoint.file); err != nil {
			t.transfer.Err = err
			d.end(t)
			return
		}
	}
	d.mu.Lock()
	d.watched.add(t, t.balks > maxBalks)
	d.mu.Unlock()
}

// poll posts an event for each task whose descriptor is ready, waiting at most
// timeout for the first.
func (d *driver) poll(timeout time.Duration) {
	slots := d.poller.wait(timeout)
	if d.polled = time.Now(); len(slots) == 0 {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, slot := range slots {
		for t := d.watched.bySlot[slot]; t != nil; t = t.watch.next {
			d.postLocked(t, ready)
		}
	}
}

// sweep wakes those of the next watched tasks that the poller never will.
func (d *driver) sweep(now time.Time) {
	d.swept = now
	w := &d.watched
	d.mu.Lock()
	w.active, w.added = w.added || len(w.tasks) > 0, false
	for range min(len(w.tasks), sweepBatch) {
		w.cursor = (w.cursor + 1) % len(w.tasks)
		if t := w.tasks[w.cursor]; t.watch.unarmed {
			t.balks = 0
			d.postLocked(t, ready)
		} else {
			d.batch = append(d.batch, t)
		}
	}
	d.mu.Unlock()
	for _, t := range d.batch {
		if t.endpoint.file.closed() {
			t.wake()
		}
	}
	clear(d.batch)
	d.batch = d.batch[:0]
}
