package link

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/linkq"
	"github.com/goirs/go-irs/internal/rt"
	"github.com/goirs/go-irs/sched"
)

// A link is the side of a link that other goroutines see. They post events to
// its inbox, and its driver does all the rest.
//
// No lock in this package is taken while another rt.Mutex is held.
type link struct {
	name     string
	overhead time.Duration
	threads  sched.Threads
	queue    *linkq.Queue[*Task] // the driver's, but for Chunk and Time
	buffers  buffers

	// Set by start.
	thread   *rt.Thread
	threadID atomic.Int64
	poller   *poller
	relays   sync.WaitGroup // relay goroutines that were not abandoned

	bell    rt.Bell
	ringers sync.WaitGroup // who is about to ring the poller, which must stay open

	mu      rt.Mutex
	inbox   []*Task // the tasks with events
	sleep   sleep
	closing bool
	tasks   map[int32]*Task
	lastID  int32
}

// sleep says how to wake the driver.
type sleep uint8

const (
	awake sleep = iota
	onBell
	onPoller
)

// events is a set of things that have happened to a task.
type events uint8

const (
	started events = 1 << iota
	canceled
	closed
	ready // its endpoint or its turn may be; a false alarm does no harm
)

func newLink(name string, bandwidth float64, overhead time.Duration, threads sched.Threads) *link {
	return &link{
		name:     name,
		overhead: overhead,
		threads:  threads,
		queue:    linkq.New[*Task](bandwidth),
		tasks:    map[int32]*Task{},
	}
}

// Name implements [sched.Resource].
func (l *link) Name() string { return l.name }

// Capacity implements [sched.Resource].
func (l *link) Capacity() float64 { return linkq.Capacity }

// LeastDelay is the time of one chunk. For larger datagrams, see [Task.Blocking].
func (l *link) LeastDelay() time.Duration { return l.cost(l.queue.Chunk()) }

func (l *link) cost(bytes int) time.Duration { return l.overhead + l.queue.Time(bytes) }

// start starts the driver, unless it runs already.
func (l *link) start() (err error) {
	if l.thread != nil {
		return nil
	}
	if l.poller, err = newPoller(); err != nil {
		return fmt.Errorf("starting %s: %w: raise the limit on open files", l.name, err)
	}
	cfg := rt.Config{Name: "irs-link", Class: rt.IO, KeepProcs: l.threads.KeepGOMAXPROCS}
	if l.threads.Ordinary {
		cfg.Class = rt.Ordinary
	}
	l.thread = rt.Start(cfg, func(thread *rt.Thread) {
		l.threadID.Store(int64(rt.ThreadID()))
		(&driver{link: l, self: thread}).run()
		l.threadID.Store(0)
		l.ringers.Wait()
		l.poller.close()
	})
	return nil
}

// onThread reports whether the caller is the driver, by way of a request's Done.
func (l *link) onThread() bool { return l.threadID.Load() == int64(rt.ThreadID()) }

func (l *link) add(t *Task) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.lastID++; l.tasks[l.lastID] != nil; { // the numbers wrap
		l.lastID++
	}
	t.id, l.tasks[l.lastID] = l.lastID, t
}

func (l *link) remove(t *Task) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.tasks, t.id)
}

// post puts t in the inbox. The caller holds l.mu, and ends with unlockAndWake.
func (l *link) post(t *Task, e events) {
	if !t.posted {
		t.posted = true
		l.inbox = append(l.inbox, t)
	}
	t.events |= e
}

// unlockAndWake rings after unlocking, or the driver would wake only to wait
// for the lock.
func (l *link) unlockAndWake() {
	was := l.sleep
	if l.sleep = awake; was == onPoller {
		l.ringers.Add(1)
	}
	l.mu.Unlock()
	switch was {
	case onBell:
		l.bell.Ring()
	case onPoller:
		l.poller.ring()
		l.ringers.Done()
	}
}

// close tells the driver to close every task and then end.
func (l *link) close() {
	l.mu.Lock()
	l.closing = true
	for _, t := range l.tasks {
		t.closed = true
		l.post(t, closed)
	}
	l.unlockAndWake()
}

// wait follows close.
func (l *link) wait() {
	if l.thread != nil && !l.onThread() {
		l.thread.Wait()
		l.relays.Wait()
	}
}
