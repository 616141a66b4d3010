package sched

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/rt"
)

const (
	// reservable is the part of the available time that may be reserved. The
	// rest pays for the tolerance that a function has before it is demoted.
	reservable = 0.95
	// ordinaryShare leaves as much of a core to the rest of the process without
	// SCHED_FIFO as the kernel leaves by default with it.
	ordinaryShare = 0.95

	defaultOverhead = 10 * time.Microsecond
	maxLaneWidth    = 4
)

// PoolConfig describes a [Pool]. The zero value works.
type PoolConfig struct {
	// CPUs lists the cores to run on. The default is all that the process may
	// use but the first, which is left to the runtime unless it is the only
	// one, and no more of them than a cgroup's CPU quota can fill.
	CPUs []int

	// Overhead is added to the cost of each task for releasing, switching to
	// and finishing it. The default is 10 µs.
	Overhead time.Duration

	Threads Threads
}

// A Pool is the local scheduler of a set of cores. Its threads start when a core
// is first used.
type Pool struct {
	cfg        PoolConfig
	fallback   atomic.Pointer[error]
	cores      []*Core
	unreserved *Core
	background *Core

	refreshing sync.Mutex
	limits     rt.Limits

	hire    chan *Core // cores that are short of workers
	quit    chan struct{}
	hiring  sync.WaitGroup
	closing sync.Once
}

// NewPool returns a pool, preemptive if the process is permitted SCHED_FIFO.
func NewPool(cfg PoolConfig) (*Pool, error) {
	limits := rt.ReadLimits()
	if cfg.Overhead < 0 {
		return nil, fmt.Errorf("overhead %v is negative: give 0 for the default", cfg.Overhead)
	}
	cpus, err := chooseCPUs(cfg.CPUs, limits)
	if err != nil {
		return nil, err
	}
	cfg.CPUs, cfg.Overhead = cpus, cmp.Or(cfg.Overhead, defaultOverhead)

	p := &Pool{cfg: cfg, hire: make(chan *Core, len(cpus)+2), quit: make(chan struct{})}
	if cfg.Threads.Ordinary {
		p.fallBack(errors.New("the configuration asks for ordinary threads: clear Threads.Ordinary"))
	} else {
		p.fallBack(rt.RealTime())
	}
	for _, cpu := range cpus {
		c := p.newCore("cpu "+strconv.Itoa(cpu), []int{cpu})
		if p.Fallback() == nil {
			c.thread.Class = rt.Worker
		}
		p.cores = append(p.cores, c)
	}
	p.unreserved, p.background = p.newLane("spare", limits.CPUs), p.newLane("idle", limits.CPUs)
	p.background.thread.Patient = true
	p.setCapacity(limits)
	p.hiring.Go(p.hireWorkers)
	return p, nil
}

func chooseCPUs(asked []int, limits rt.Limits) ([]int, error) {
	if len(asked) == 0 {
		n := max(1, len(limits.CPUs)-1)
		if limits.Quota > 0 {
			n = min(n, int(math.Ceil(limits.Quota)))
		}
		return limits.CPUs[len(limits.CPUs)-n:], nil
	}
	for i, cpu := range asked {
		if !slices.Contains(limits.CPUs, cpu) {
			return nil, fmt.Errorf("CPU %d is not available to this process: choose among %v", cpu, limits.CPUs)
		}
		if slices.Contains(asked[:i], cpu) {
			return nil, fmt.Errorf("CPU %d is listed twice: list each once", cpu)
		}
	}
	return slices.Clone(asked), nil
}

func (p *Pool) newCore(name string, cpus []int) *Core {
	return &Core{pool: p, name: name, width: 1, thread: rt.Config{Name: "irs-" + name, CPUs: cpus, KeepProcs: p.cfg.Threads.KeepGOMAXPROCS}}
}

// newLane returns a place for work that has no reservation. SCHED_FIFO keeps it
// out of the way of reserved work; without that it stays off the pool's cores,
// or if there are no others, runs niced.
func (p *Pool) newLane(name string, allowed []int) *Core {
	c := p.newCore(name, allowed)
	c.lane = true
	if p.Fallback() != nil {
		others := slices.DeleteFunc(slices.Clone(allowed), func(cpu int) bool { return slices.Contains(p.cfg.CPUs, cpu) })
		if len(others) > 0 {
			c.thread.CPUs = others
		} else {
			c.thread.Nice = lowNice
		}
	}
	c.width = min(len(c.thread.CPUs), maxLaneWidth)
	return c
}

// Cores lists the pool's cores, each a [Resource].
func (p *Pool) Cores() []*Core { return slices.Clone(p.cores) }

// Fallback returns nil if the pool is preemptive. Otherwise it says why not, and
// how to change that. A pool also falls back, for good, if the process gives up its
// right to SCHED_FIFO later.
func (p *Pool) Fallback() error {
	if err := p.fallback.Load(); err != nil {
		return *err
	}
	return nil
}

func (p *Pool) fallBack(why error) {
	if why != nil {
		p.fallback.CompareAndSwap(nil, new(why))
	}
}

// Refresh brings the cores' capacities up to date with the allowed CPUs, the
// cgroup's quota and the kernel's limit on real-time threads, and notices a lost right
// to SCHED_FIFO.
func (p *Pool) Refresh() {
	p.refreshing.Lock()
	defer p.refreshing.Unlock()
	if p.limits.Stale() {
		p.setCapacity(rt.ReadLimits())
	}
	for _, c := range p.cores {
		c.staffing.Lock()
		c.checkRights()
		c.staffing.Unlock()
	}
}

func (p *Pool) setCapacity(limits rt.Limits) {
	p.limits = limits
	share := ordinaryShare
	if p.Fallback() == nil {
		share = min(share, limits.RealTimeShare)
	}
	if limits.Quota > 0 {
		share = min(share, limits.Quota/float64(len(p.cores)))
	}
	for _, c := range p.cores {
		capacity := 0.0
		if slices.Contains(limits.CPUs, c.CPU()) {
			capacity = share * reservable
		}
		if was := c.capacity.Swap(math.Float64bits(capacity)); was == 0 && capacity > 0 {
			c.repin() // the kernel may have moved the threads off a core that was taken away
		}
	}
}

// hireWorkers starts threads for the cores that ask, which a real-time thread
// cannot do itself without blocking.
func (p *Pool) hireWorkers() {
	for {
		select {
		case c := <-p.hire:
			c.mu.Lock()
			c.hiring = false
			c.mu.Unlock()
			c.staff()
		case <-p.quit:
			return
		}
	}
}

// Close ends the requests that wait with [ErrClosed], and stops the threads. It
// does not wait for a function that is running, whose thread ends when it
// returns.
func (p *Pool) Close() {
	p.closing.Do(func() {
		close(p.quit)
		p.hiring.Wait()
		for _, c := range append(p.Cores(), p.unreserved, p.background) {
			c.close()
		}
	})
}
