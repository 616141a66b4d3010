package ioloop

import (
	"sync"
	"time"

	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/internal/platform"
)

// A Loop is a thread that calls the function of each [Source] that is due, earliest deadline
// first. The thread starts when it is first needed.
type Loop struct {
	cfg     platform.Config
	core    Core
	virtual bool // it runs on a bubble's clock
	epoch   time.Time

	running chan struct{} // closed once thread and detach are set
	thread  *platform.Thread
	detach  func()

	event       platform.Event
	pollerUsers sync.WaitGroup // other threads, for whom the poller must stay open

	mu            platform.Mutex
	ready, timers edf.Queue[*Source]
	watched       watchList
	poller        *poller // nil until it could be opened
	sleep         sleep
	alarm         time.Time // when the sleep ends by itself; zero: never
	closed        bool

	// The thread's.
	polled, swept time.Time
	backoff       time.Duration // see timedPoll
	batch         []watch       // being swept
}

// sleep says how to wake a loop.
type sleep uint8

const (
	unstarted sleep = iota
	awake
	onEvent
	onPoller
)

// A Core keeps a thread on one processor, until detach is called.
type Core interface {
	Attach(*platform.Thread) (detach func())
}

// New returns a loop that runs on core, or anywhere if that is nil.
func New(cfg platform.Config, core Core) *Loop {
	return &Loop{cfg: cfg, core: core, virtual: platform.Virtual(), epoch: time.Now(), running: make(chan struct{})}
}

// Current reports whether the caller runs on any loop.
func Current() bool {
	self := platform.Self()
	if self == nil {
		return false
	}
	_, onLoop := self.Tag.(*Loop)
	return onLoop
}

// Start returns when the thread runs, so that no source has to wait for it.
func (l *Loop) Start() {
	l.mu.Lock()
	l.unlockAndWake()
	<-l.running
}

func (l *Loop) launch() {
	l.mu.Lock()
	_ = l.openPollerLocked() // a source that needs it tries again, and reports the failure
	l.mu.Unlock()
	l.thread, l.detach = platform.Start(l.cfg, l.run), func() {}
	if l.core != nil {
		l.detach = l.core.Attach(l.thread)
	}
	close(l.running)
}

// Close ends the thread, and with it all calls. It is not for a loop to call.
func (l *Loop) Close() {
	l.mu.Lock()
	started := l.sleep != unstarted
	l.closed = true
	l.unlockAndWake()
	if !started {
		close(l.running)
		return
	}
	<-l.running
	l.detach()
	l.thread.Wait()
	l.pollerUsers.Wait()
	if l.poller != nil {
		l.poller.close()
	}
}

// unlockAndWake wakes the thread after unlocking, or it would wake only to wait for the lock.
func (l *Loop) unlockAndWake() {
	was, closed := l.sleep, l.closed
	l.sleep = awake
	if was == onPoller {
		l.pollerUsers.Add(1)
	}
	l.mu.Unlock()
	switch {
	case was == unstarted && !closed:
		go l.launch() // which blocks
	case was == onEvent:
		l.event.Signal()
	case was == onPoller:
		l.poller.interrupt()
		l.pollerUsers.Done()
	}
}

func (l *Loop) run(self *platform.Thread) {
	self.Tag = l
	if !self.Plain() && !l.virtual {
		blockBrokenPipes()
	}
	for {
		self.Renew()
		now := time.Now()
		l.look(now)
		l.mu.Lock()
		l.sleep = awake
		s := l.nextLocked(now)
		switch {
		case l.closed:
			l.mu.Unlock()
			return
		case s == nil:
			l.sleepAndUnlock(now)
		default:
			l.mu.Unlock()
			l.backoff = 0
			s.fn()
		}
	}
}

// nextLocked takes the most urgent source that is due, or returns nil.
func (l *Loop) nextLocked(now time.Time) *Source {
	for first := l.timers.Head(); first != nil && !first.Deadline.After(now); first = l.timers.Head() {
		first.Value.readyLocked()
	}
	first := l.ready.Head()
	if first == nil {
		return nil
	}
	l.ready.Remove(first)
	first.Value.state = resting
	return first.Value
}

func (l *Loop) sleepAndUnlock(now time.Time) {
	how, until := onEvent, time.Time{}
	if first := l.timers.Head(); first != nil {
		until = first.Deadline
	}
	switch {
	case !l.watched.active.Load():
	case l.virtual: // a bubble's clock stands still while a goroutine sleeps in the kernel
		l.backoff = min(max(2*l.backoff, timedPoll), sweepEvery)
		until = edf.Sooner(until, now.Add(l.backoff))
	case platform.NoIdleP(): // back from the kernel it would wait behind every goroutine, but a timer goes first
		until = edf.Sooner(until, now.Add(timedPoll))
	default:
		how, until = onPoller, edf.Sooner(until, l.swept.Add(sweepEvery))
	}
	l.sleep, l.alarm = how, until
	l.mu.Unlock()

	switch {
	case how == onPoller:
		l.poll(time.Until(until))
	case until.IsZero():
		l.event.Wait()
	default:
		l.event.WaitUntil(until)
	}
}
