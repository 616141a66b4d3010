package link

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/linkq"
	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/sched"
)

const (
	// The caller of Start moves at most so many bytes and packets itself. They
	// take it some tens of microseconds.
	maxInline = 16 << 10
	maxTrain  = 16

	// wakeLatency is how long the link's thread takes to get to a new request.
	wakeLatency = 10 * time.Microsecond
)

// A link is the side of a link that other goroutines see. They serve a small
// request themselves if it need not wait. For all else they post events to the
// link's inbox, and its driver does the work.
//
// No lock in this package is taken while another platform.Mutex is held.
type link struct {
	name        string
	threads     sched.Threads
	shared      *shared
	inlineBytes int
	buffers     buffers

	// Set by start.
	thread  *platform.Thread
	virtual bool // it runs in a synctest bubble
	poller  *poller
	relays  sync.WaitGroup // relay goroutines that were not abandoned

	bell        platform.Event
	pollerUsers sync.WaitGroup // other threads, for whom the poller must stay open

	// finishing counts the calls of Done in progress. A request that starts
	// meanwhile goes to the driver, or a chain of them would overflow the stack.
	finishing atomic.Int32

	mu       platform.Mutex
	queue    *linkq.Queue[*Task] // Chunk and Time need no lock
	lastMove time.Time
	inbox    []*Task // the tasks with events
	watched  watchList
	sleep    sleep
	closing  bool
	tasks    map[*Task]struct{}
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

func newLink(name string, bandwidth float64, threads sched.Threads, s *shared) *link {
	l := &link{name: name, threads: threads, shared: s, queue: linkq.New[*Task](bandwidth), tasks: map[*Task]struct{}{}}
	l.inlineBytes = min(l.queue.Chunk(), maxInline)
	return l
}

// Name implements [sched.Resource].
func (l *link) Name() string { return l.name }

// Capacity implements [sched.Resource].
func (l *link) Capacity() float64 { return linkq.Capacity }

// LeastDelay is the time of one chunk, on the wire or in its system call, and of
// waking the link's thread. For larger datagrams, see [Task.Blocking].
func (l *link) LeastDelay() time.Duration {
	chunk := l.queue.Chunk()
	return max(l.queue.Time(chunk), time.Duration(chunk/bytesPerNano)) + wakeLatency
}

// start starts the driver, unless it runs already.
func (l *link) start() (err error) {
	if l.thread != nil {
		return nil
	}
	if l.poller, err = newPoller(); err != nil {
		return fmt.Errorf("starting %s: %w: raise the limit on open files", l.name, err)
	}
	cfg := platform.Config{Name: "irs-link", Class: platform.IO, Options: platform.Options(l.threads)}
	if l.threads.Ordinary {
		cfg.Class = platform.Ordinary
	}
	l.virtual = platform.Virtual()
	l.thread = platform.Start(cfg, func(thread *platform.Thread) {
		if !thread.Plain() {
			l.poller.adopt()
		}
		(&driver{link: l, self: thread}).run()
		l.pollerUsers.Wait()
		l.poller.close()
	})
	return nil
}

// postLocked puts t in the inbox. The caller ends with unlockAndWake.
func (l *link) postLocked(t *Task, e events) {
	if t.events |= e; !t.posted && !t.inline {
		t.posted = true
		l.inbox = append(l.inbox, t)
	}
}

// unlockAndWake rings after unlocking, or the driver would wake only to wait
// for the lock.
func (l *link) unlockAndWake() {
	was := l.sleep
	if l.sleep = awake; was == onPoller {
		l.pollerUsers.Add(1)
	}
	l.mu.Unlock()
	switch was {
	case onBell:
		l.bell.Signal()
	case onPoller:
		l.poller.ring()
		l.pollerUsers.Done()
	}
}

// finish calls a request's Done.
func (l *link) finish(done func()) {
	l.finishing.Add(1)
	defer l.finishing.Add(-1)
	done()
}

// close tells the driver to close every task and then end.
func (l *link) close() {
	l.mu.Lock()
	l.closing = true
	for t := range l.tasks {
		t.closed = true
		l.postLocked(t, closed)
	}
	l.unlockAndWake()
}

// wait follows close.
func (l *link) wait() {
	if l.thread != nil && !l.thread.Current() {
		l.thread.Wait()
		l.relays.Wait()
	}
}
