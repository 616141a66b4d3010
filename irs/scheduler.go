package irs

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/disk"
	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/internal/gate"
	"github.com/goirs/go-irs/internal/rt"
	"github.com/goirs/go-irs/internal/stats"
	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/sched"
	"github.com/goirs/go-irs/sched/link"
)

// A Scheduler admits graphs and runs them on its cores, disks and links. It is safe
// for concurrent use. Schedulers do not know of each other's reservations, so a
// process should have one, or give each cores of its own.
type Scheduler struct {
	cfg     Config
	started time.Time
	pool    *sched.Pool
	disks   *disk.Scheduler
	links   *link.Scheduler
	events  *events
	trace   *stats.Trace // nil: off
	totals  stats.Totals
	virtual bool // it was made in a synctest bubble
	lastID  atomic.Int64
	gate    gate.Gate

	// mu is for ordinary goroutines only. It is taken before any rt.Mutex.
	mu         sync.Mutex
	alloc      *lsa.Allocator
	anyCore    int             // the allocator's group of all cores
	resources  []*resource     // in order of first use
	spare      *stats.Resource // where unreserved compute tasks are counted
	grids      map[time.Duration]*exec.Grid
	apps       []*App // in order of admission
	uncalm     func() // ends rt.Calm; nil if that is not in force
	fellBack   bool   // from preemption, and reported
	retryAfter int64  // the demoted graph that was tried last, if others are still to be
	roomier    bool   // capacity was freed since demoted graphs were last tried

	drain, abort sync.Once
	draining     chan struct{} // closed: no more admissions or periods
	aborting     chan struct{} // closed: running periods are cut short
	monitored    chan struct{} // closed: the monitor has returned
	closed       chan struct{}
	closeErr     error
}

// New returns a scheduler. Unless the configuration says otherwise it raises
// GOMAXPROCS for its threads, and uses SCHED_FIFO if the process may. Close undoes
// both.
func New(cfg Config) (*Scheduler, error) {
	cfg, err := cfg.complete()
	if err != nil {
		return nil, fmt.Errorf("irs: %w", err)
	}
	s := &Scheduler{
		cfg: cfg, virtual: rt.Virtual(), started: time.Now(), grids: map[time.Duration]*exec.Grid{},
		draining: make(chan struct{}), aborting: make(chan struct{}),
		monitored: make(chan struct{}), closed: make(chan struct{}),
	}
	s.trace = stats.NewTrace(cfg.TraceSpans, s.started)
	if err := s.open(); err != nil {
		s.closeLocals()
		return nil, fmt.Errorf("irs: %w", err)
	}
	s.events = newEvents(cfg.OnEvent, cfg.Logger)
	s.checkGuarantee()
	go s.monitor()
	return s, nil
}

// open creates the local schedulers, the allocator and the clock.
func (s *Scheduler) open() (err error) {
	cfg := s.cfg
	if s.pool, err = sched.NewPool(sched.PoolConfig{CPUs: cfg.CPUs, Overhead: cfg.Overhead, Threads: cfg.Threads}); err != nil {
		return invalid("%w", err)
	}
	if err := s.meetsRequirement(); err != nil {
		return err
	}
	if s.links, err = link.New(link.Config{Bandwidth: cfg.Links, Threads: cfg.Threads}); err != nil {
		return invalid("%w", err)
	}
	if s.disks, err = disk.New(cfg.Disk); err != nil {
		return invalid("%w", err)
	}
	if s.alloc, err = lsa.New(lsa.Config{Policy: lsa.Phased, DemandBound: true}); err != nil {
		return err
	}
	var cores []int
	for _, core := range s.pool.Cores() {
		r, err := s.resourceFor(core)
		if err != nil {
			return err
		}
		cores = append(cores, r.id)
	}
	s.spare = &stats.Resource{Name: "cpu, unreserved"}
	if s.anyCore, err = s.alloc.AddGroup("cpu", cores...); err != nil {
		return err
	}
	return nil
}

// Background calls fn in time that admitted graphs leave idle, and returns its
// error. It is the place for heavy work in the same process: busy goroutines can
// hold every P and delay any deadline, while only a few background functions run at
// once.
//
// Priority is from -10 to 10. Higher goes first, but each 100 ms of waiting counts
// as one step, so nothing starves. A long function should call yield now and then to
// take turns with others. If ctx ends before fn has begun, it is not called. Like a
// compute function, fn runs locked to a thread.
func (s *Scheduler) Background(ctx context.Context, priority int, fn func(yield func()) error) error {
	switch {
	case ctx == nil || fn == nil:
		return fmt.Errorf("irs: %w", invalid("background work needs a context and a function: give both"))
	case isClosed(s.draining):
		return fmt.Errorf("irs: %w", ErrClosed)
	}
	if err := within("priority", priority, -sched.MaxPriority, sched.MaxPriority); err != nil {
		return fmt.Errorf("irs: %w", err)
	}
	return s.pool.Background(ctx, priority, fn)
}

// Open returns a regular file as an io.ReaderAt and io.WriterAt that take the time
// which admitted graphs leave on its disk. It is the place for heavy I/O in the same
// process. Close the result before f.
func (s *Scheduler) Open(f *os.File) (*disk.File, error) { return s.disks.Open(f) }

// Shutdown stops admitting graphs and releasing periods, waits for the periods in
// progress, and then closes the scheduler. Run and Exec return [ErrClosed]. If ctx
// ends first, Shutdown closes the scheduler at once and returns the context's error.
// It does not wait for background functions.
func (s *Scheduler) Shutdown(ctx context.Context) error {
	if ctx == nil {
		return fmt.Errorf("irs: %w", invalid("the context is nil: give context.Background()"))
	}
	apps := s.beginDrain()
	drained := func() error {
		for _, a := range apps {
			select {
			case a.driver <- struct{}{}:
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

// Close cuts short the periods in progress, closes every app, and ends the
// scheduler's threads. It waits a second at most for compute functions, and its
// error names those that did not return. It does not wait for background functions.
//
// Close may be called again, and from a compute function or an event handler, where it
// does not wait.
func (s *Scheduler) Close() error {
	s.abort.Do(func() {
		apps := s.beginDrain()
		close(s.aborting)
		s.gate.Close()
		for _, a := range apps {
			a.beginClose(ErrClosed)
		}
		go s.tearDown(apps)
	})
	if s.calledBack() {
		return nil
	}
	<-s.closed
	return s.closeErr
}

// beginDrain stops admissions, and returns the apps that are left.
func (s *Scheduler) beginDrain() []*App {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.drain.Do(func() { close(s.draining) })
	return slices.Clone(s.apps)
}

func (s *Scheduler) tearDown(apps []*App) {
	for _, a := range apps {
		s.closeErr = errors.Join(s.closeErr, a.Close())
	}
	<-s.monitored
	if s.uncalm != nil { // nothing is left that could change it
		s.uncalm()
	}
	s.closeLocals()
	s.events.close()
	close(s.closed)
}

func (s *Scheduler) closeLocals() {
	if s.disks != nil {
		_ = s.disks.Close() // every write is already complete
	}
	if s.links != nil {
		s.links.Close()
	}
	if s.pool != nil {
		s.pool.Close()
	}
}

// calledBack reports whether the caller is one of this scheduler's tasks or event
// handlers, which closing waits for.
func (s *Scheduler) calledBack() bool {
	a := callingApp()
	return a != nil && a.sched == s || s.events.calling()
}
