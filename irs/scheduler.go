package irs

import (
	"context"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/disk"
	"github.com/goirs/go-irs/internal/admit"
	"github.com/goirs/go-irs/internal/cause"
	"github.com/goirs/go-irs/internal/cpu"
	"github.com/goirs/go-irs/internal/gate"
	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/stats"
	"github.com/goirs/go-irs/sched"
	"github.com/goirs/go-irs/sched/link"
)

// A Scheduler admits graphs and runs them on its cores, disks and links. Make one with
// [New]. It is safe for concurrent use.
//
// A process should have one. Schedulers that share a core leave each other's reservations
// free, but do not order their tasks by each other's deadlines, and say so with an
// [EventDefeated]. They know nothing of each other's use of disks and links.
type Scheduler struct {
	cfg     Config
	started time.Time
	virtual bool // it was made in a synctest bubble
	lastID  atomic.Int64

	pool  *cpu.Pool
	disks *disk.Scheduler
	links *link.Scheduler
	gate  gate.Gate

	events *events
	trace  *stats.Trace
	judge  cause.Judge
	totals stats.Totals

	admission *admit.Controller

	// mu orders admissions with closing, and guards the guarantor and the apps' endpoints. It is
	// taken before any other lock.
	mu        sync.Mutex
	guarantor *guarantor
	groups    []*Group

	holds holds

	drain, abort sync.Once
	draining     chan struct{} // closed: no more admissions or periods
	aborting     chan struct{} // closed: running periods are cut short
	closed       chan struct{}
	closeErr     error
}

// New returns a scheduler. Unless the configuration says otherwise it raises
// GOMAXPROCS for its threads, and uses SCHED_FIFO if the process may. Close undoes
// both. It takes about 3 ms, to measure the library's costs.
//
// Called inside a testing/synctest bubble, it returns a scheduler that runs on the
// bubble's clock, and must be used and closed there.
func New(cfg Config) (*Scheduler, error) {
	s, err := newScheduler(cfg)
	if err == nil {
		s.hold()
	}
	return s, err
}

// newScheduler returns a scheduler that nothing holds.
func newScheduler(cfg Config) (*Scheduler, error) {
	cfg, err := cfg.complete()
	if err != nil {
		return nil, packageError(err)
	}
	s := &Scheduler{
		cfg: cfg, virtual: platform.Virtual(), started: time.Now(), events: newEvents(cfg.OnEvent, cfg.Logger),
		holds: holds{lock: make(chan struct{}, 1)}, draining: make(chan struct{}), aborting: make(chan struct{}), closed: make(chan struct{}),
	}
	s.trace, s.judge.Virtual = stats.NewTrace(cfg.TraceSpans, s.started), s.virtual
	s.judge.Sample()
	if err := s.open(); err != nil {
		return nil, packageError(errors.Join(err, s.closeParts()))
	}
	s.guarantor.updateLocked()
	s.admission.Round() // there are no graphs to admit anew
	return s, nil
}

// open creates the scheduler's parts.
func (s *Scheduler) open() (err error) {
	cfg := s.cfg
	s.pool, err = cpu.NewPool(cpu.Config{CPUs: cfg.CPUs, Overhead: cfg.Overhead, CPURequest: cfg.CPURequest, Cores: cfg.Cores, Threads: platform.Options(cfg.Threads)})
	if err != nil { // mistakes have been ruled out
		return &machineError{ErrUnavailable, err}
	}
	s.guarantor = &guarantor{pool: s.pool, events: s.events, virtual: s.virtual, required: cfg.RequirePreemption}
	if err := s.guarantor.check(); err != nil {
		return err
	}
	if s.links, err = link.New(s.linkConfig()); err != nil {
		return invalid("%w", err)
	}
	if s.disks, err = disk.New(cfg.Disk); err != nil {
		return invalid("%w", err)
	}
	s.admission, err = admit.New(s.admissionConfig())
	s.guarantor.admission = s.admission
	return err
}

// process joins the schedulers that run on the machine's own cores.
var process admit.Process

func (s *Scheduler) admissionConfig() admit.Config {
	p, m := s.cfg.Probation, s.cfg.Monitor
	cfg := admit.Config{
		Pool: s.pool, Process: &process, Periods: p.Periods, Quantile: p.Quantile, Margin: p.Margin,
		Strikes: m.Strikes, Policy: admit.Policy(m.Policy), ReclaimBelow: m.ReclaimBelow,
		Resized: func(resource string, capacity float64) {
			s.events.send(Event{Kind: EventCapacity, Resource: resource, Capacity: capacity})
		},
	}
	if s.virtual {
		cfg.Process = new(admit.Process)
	}
	return cfg
}

// Background calls fn in time that admitted graphs leave idle, and returns its
// error. It is the place for heavy work in the same process: as many busy
// goroutines as GOMAXPROCS can delay any deadline, while only a few background
// functions run at once.
//
// Priority is from -10 to 10. Higher goes first, but each 100 ms of waiting counts
// as one step, so nothing starves. A long function should call yield now and then to
// take turns with others. If ctx ends before fn has begun, it is not called. Like a
// compute function, fn runs locked to a thread.
func (s *Scheduler) Background(ctx context.Context, priority int, fn func(yield func()) error) error {
	if err := s.checkClock(); err != nil {
		return packageError(err)
	}
	switch {
	case ctx == nil || fn == nil:
		return packageError(invalid("background work needs a context and a function: give both"))
	case isClosed(s.draining):
		return packageError(ErrClosed)
	}
	if err := within("priority", priority, -sched.MaxPriority, sched.MaxPriority); err != nil {
		return packageError(err)
	}
	s.hold()
	defer s.release()
	return s.pool.Background(ctx, priority, fn)
}

// Open returns a regular file as an io.ReaderAt and io.WriterAt that take the time
// which admitted graphs leave on its disk. It is the place for heavy I/O in the same
// process. Close the result before f.
func (s *Scheduler) Open(f *os.File) (*disk.File, error) {
	if err := s.checkClock(); err != nil {
		return nil, packageError(err)
	}
	return s.disks.Open(f)
}

// Shutdown stops admitting graphs and releasing periods, waits for the periods in
// progress and for the backlogs of [Average] writes, and then closes the scheduler. Its error counts
// the bytes that those could not deliver. Run and Exec return [ErrClosed]. A period that
// is stuck is waited for until ctx ends, so give ctx a deadline. Shutdown then does what
// [Scheduler.Close] does, and returns the context's error with Close's. It does not wait
// for background functions.
func (s *Scheduler) Shutdown(ctx context.Context) error {
	if err := s.checkCloser(); err != nil {
		return err
	}
	if ctx == nil {
		return packageError(invalid("the context is nil: give context.Background()"))
	}
	apps := s.beginDrain()
	drained := func() error {
		for _, a := range apps {
			idle := a.driver
			if a.group != nil {
				idle = nil // it closes once its members' last calls and writes are over
			}
			select {
			case idle <- struct{}{}:
				a.leave()
			case <-a.closed:
			case <-ctx.Done():
				return errors.Join(ctx.Err(), s.Close())
			}
		}
		return s.Close()
	}
	if s.calledBack() {
		go drained() //nolint:errcheck // the caller is among what is waited for
		return nil
	}
	return drained()
}

// Close cuts short the periods in progress, closes every app, and ends the scheduler's
// threads. It gives up after a second on tasks that do not end, such as a function that
// ignores its context or a write to a frozen file system, and its error names them. A disk
// that stops answering meanwhile, and an event handler that does not return, can each take
// one second more. It does not wait for background functions.
//
// Close may be called again, and from a compute function or an event handler, where it
// does not wait.
func (s *Scheduler) Close() error {
	if err := s.checkCloser(); err != nil {
		return err
	}
	s.abort.Do(func() {
		s.hold() // the monitor's goroutine does the closing
		close(s.aborting)
	})
	s.drain.Do(func() { close(s.draining) }) // second, or a run would take this for Shutdown
	if s.calledBack() {
		return nil
	}
	<-s.closed
	return s.closeErr
}

// checkCloser is checkClock, but lets a bubble close a scheduler from outside it.
func (s *Scheduler) checkCloser() error {
	if s != nil && s.pool != nil && !s.virtual {
		return nil
	}
	return packageError(s.checkClock())
}

// beginDrain stops admissions, and returns the apps that are left.
func (s *Scheduler) beginDrain() []*App {
	s.drain.Do(func() { close(s.draining) })
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.apps()
}

func (s *Scheduler) tearDown() {
	s.gate.Close()
	apps := s.beginDrain()
	for _, a := range apps {
		a.beginClose(ErrClosed)
	}
	var errs []error
	for _, a := range apps {
		if err := a.Close(); err != nil {
			errs = append(errs, err)
		}
	}
	s.admission.Close()
	s.closeErr = errors.Join(append(errs, packageError(s.closeParts()))...)
	close(s.closed)
}

// closeParts closes whatever open has created.
func (s *Scheduler) closeParts() (err error) {
	if s.disks != nil {
		err = s.disks.Close()
	}
	if s.links != nil {
		s.links.Close()
	}
	if s.pool != nil {
		s.pool.Close()
	}
	s.events.close()
	return err
}

// calledBack reports whether the caller is one of this scheduler's tasks or event
// handlers, which closing waits for.
func (s *Scheduler) calledBack() bool {
	a := callingApp()
	return a != nil && a.sched == s || s.events.calling()
}
