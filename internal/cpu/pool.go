package cpu

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/cost"
	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/internal/platform"
)

const maxBackground = 4

// Config describes a [Pool]. The zero value works.
type Config struct {
	// CPUs lists the cores to run on. The default is all that the process may
	// use but one, which is left to the runtime unless it is the only one, and
	// no more of them than a cgroup's CPU quota can fill. A core that the
	// process was not started on will do, if the kernel allows it.
	CPUs []int

	// Cores, if positive, is how many cores' worth may be reserved. It takes the place of CPURequest.
	Cores float64

	// Overhead is added to the cost of each task for releasing, switching to
	// and finishing it. By default the pool measures its costs instead.
	Overhead time.Duration

	// CPURequest limits capacity to the cgroup's CPU weight, which is how a container's CPU
	// request reaches the kernel.
	CPURequest bool

	Threads platform.Options
}

// A Pool is the local scheduler of a set of cores. Its threads start when a core
// is first used.
type Pool struct {
	cfg        Config
	platform   platform.Platform
	costs      cost.Model // at the start
	fallback   atomic.Pointer[error]
	background *Core
	unplaced   placement
	overdraft  overdraft
	maxCores   int // that the limit on threads had room for at the start

	placing sync.Mutex // held to change the next three, and the cores' CPUs
	limits  atomic.Pointer[platform.Limits]
	cores   atomic.Pointer[[]*Core]
	ranked  []int         // the allowed CPUs, the best first
	seed    atomic.Uint64 // of the last search; random, so that processes differ

	refreshing   sync.Mutex
	refreshed    time.Time
	steal        platform.StealMeter
	endKeepAlive func() // ends platform.SysmonKeepAlive; nil if that is not in force
	closed       bool

	closing sync.Once
}

// NewPool returns a pool, preemptive if the process is permitted SCHED_FIFO.
func NewPool(cfg Config) (*Pool, error) {
	if cfg.Overhead < 0 {
		return nil, fmt.Errorf("overhead %v is negative: give 0 for the default", cfg.Overhead)
	}
	fallback := errors.New("the configuration asks for ordinary threads: clear Threads.Ordinary")
	if !cfg.Threads.Ordinary {
		fallback = platform.RealTime()
	}
	limits := platform.ReadLimits()
	if err := checkCPUs(cfg.CPUs, limits); err != nil {
		return nil, err
	}
	if fallback != nil && len(cfg.CPUs) > 0 && limits.Unpinned {
		fallback = fmt.Errorf("%w; its threads are not pinned to Config.CPUs, since a seccomp filter may kill the process for that", fallback)
	}
	cfg.CPUs = slices.Clone(cfg.CPUs)
	p := &Pool{cfg: cfg, platform: platform.Current(), refreshed: time.Now()}
	p.costs.Task = cmp.Or(cfg.Overhead, nominalOverhead)
	if p.measures() {
		p.costs = probe(p.platform)
	}
	p.cores.Store(new([]*Core))
	p.seed.Store(rand.Uint64())
	p.fallBack(fallback)
	p.maxCores = max(1, p.platform.ThreadRoom(&limits)/minWorkers)
	p.setLimits(limits)
	p.unplaced.core = p.Cores()[0]
	p.setCapacities()
	p.readSteal()

	// SCHED_FIFO keeps background functions out of the way of others. Without it, they are niced.
	p.background = p.newCore("idle")
	p.background.jobs.Background, p.background.thread.Patient = min(len(limits.CPUs), maxBackground), true
	if p.Fallback() != nil {
		p.background.thread.Nice = lowNice
	}
	return p, nil
}

func (p *Pool) newCore(name string) *Core {
	c := &Core{pool: p, name: name, thread: platform.Config{Name: "irs-" + name, Pooled: true, Options: p.cfg.Threads}}
	c.jobs.Config, c.nextRelease = edf.Config{Elapsed: !p.platform.CPUClocks()}, c.timers.After
	return c
}

// Cores lists the pool's cores, the best first, in a slice that is not the caller's to change. It
// gets longer when the process is allowed more, and never shorter.
func (p *Pool) Cores() []*Core { return *p.cores.Load() }

// Fallback returns nil if the pool is preemptive. Otherwise it says why not, and
// how to change that. A pool also falls back, for good, if the process loses its
// permission to use SCHED_FIFO later.
func (p *Pool) Fallback() error {
	if err := p.fallback.Load(); err != nil {
		return *err
	}
	return nil
}

// Adaptations says what the pool's threads do to Go's runtime.
func (p *Pool) Adaptations() platform.Adaptations { return p.platform.Adapts(p.cfg.Threads) }

func (p *Pool) fallBack(why error) {
	if why != nil {
		p.fallback.CompareAndSwap(nil, new(why))
	}
}

// Rest is [Core.Stop] for every core, and waits for the threads to end.
func (p *Pool) Rest() {
	p.refreshing.Lock()
	p.keepAliveLocked(false)
	p.refreshing.Unlock()
	for _, c := range append(p.Cores(), p.background) {
		for _, t := range c.stop() {
			t.Wait()
		}
	}
}

// Close ends the requests that wait with [ErrClosed], and stops the threads. It
// does not wait for a function that is running, whose thread ends when it
// returns.
func (p *Pool) Close() {
	p.closing.Do(func() {
		p.refreshing.Lock()
		p.closed = true
		p.keepAliveLocked(false)
		p.refreshing.Unlock()
		for _, c := range append(p.Cores(), p.background) {
			c.close()
		}
	})
}
