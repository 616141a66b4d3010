package cpu

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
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
	// use but the first, which is left to the runtime unless it is the only
	// one, and no more of them than a cgroup's CPU quota can fill. A core that
	// the process was not started on will do, if the kernel allows it.
	CPUs []int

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
	cores      []*Core
	background *Core
	unplaced   placement
	limits     atomic.Pointer[platform.Limits]

	refreshing sync.Mutex
	refreshed  time.Time
	steal      platform.StealMeter
	uncalm     func() // ends platform.SysmonKeepAlive; nil if that is not in force
	closed     bool

	grow    chan *Core // cores that are short of workers
	quit    chan struct{}
	growing sync.WaitGroup
	closing sync.Once

	undoProcs func() // nil if GOMAXPROCS was left alone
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
	cpus, err := chooseCPUs(cfg, limits)
	if err != nil {
		return nil, err
	}
	p := newPool(cfg, cpus, limits, fallback)
	if !cfg.Threads.KeepGOMAXPROCS {
		p.undoProcs = p.platform.AddProc()
	}
	if p.measures() {
		p.costs = probe(cfg, cpus[0], limits, fallback)
		for _, c := range p.cores {
			c.meter = cost.NewMeter(p.costs)
		}
		p.readSteal()
	}
	return p, nil
}

func newPool(cfg Config, cpus []int, limits platform.Limits, fallback error) *Pool {
	p := &Pool{cfg: cfg, platform: platform.Current(), grow: make(chan *Core, len(cpus)+1), quit: make(chan struct{}), refreshed: time.Now()}
	if p.costs.Task = cfg.Overhead; cfg.Overhead == 0 {
		p.costs.Task = nominalOverhead
	}
	p.fallBack(fallback)
	for _, cpu := range cpus {
		c := p.newCore("cpu " + strconv.Itoa(cpu))
		c.cpu, c.isolated = cpu, !slices.Contains(limits.CPUs, cpu)
		if fallback == nil {
			c.thread.Class = platform.Worker
		}
		// A normal thread does better where the kernel may move it to a freer CPU.
		if fallback == nil || len(cfg.CPUs) > 0 {
			c.thread.CPUs = []int{cpu}
		}
		p.cores = append(p.cores, c)
	}
	p.unplaced.core = p.cores[0]

	// SCHED_FIFO keeps background functions out of the way of others. Without it, they are niced.
	p.background = p.newCore("idle")
	p.background.jobs.Background, p.background.thread.Patient = min(len(limits.CPUs), maxBackground), true
	if p.background.thread.CPUs = limits.CPUs; fallback != nil {
		p.background.thread.Nice = lowNice
	}

	p.limits.Store(&limits)
	for _, c := range p.cores {
		p.setCapacity(c, true)
	}
	p.growing.Go(p.spawnWorkers)
	return p
}

func chooseCPUs(cfg Config, limits platform.Limits) ([]int, error) {
	if len(cfg.CPUs) == 0 {
		n := max(1, len(limits.CPUs)-1)
		if quota := cfg.quota(&limits); quota > 0 {
			n = min(n, int(math.Ceil(quota)))
		}
		return limits.CPUs[len(limits.CPUs)-n:], nil
	}
	for i, cpu := range cfg.CPUs {
		if !slices.Contains(limits.CPUs, cpu) && !platform.Current().CanPin(cpu) {
			return nil, fmt.Errorf("CPU %d is not available to this process: choose among %v", cpu, limits.CPUs)
		}
		if slices.Contains(cfg.CPUs[:i], cpu) {
			return nil, fmt.Errorf("CPU %d is listed twice: list each once", cpu)
		}
	}
	return slices.Clone(cfg.CPUs), nil
}

func (p *Pool) newCore(name string) *Core {
	c := &Core{pool: p, name: name, thread: platform.Config{Name: "irs-" + name, KeepProcs: p.cfg.Threads.KeepGOMAXPROCS}}
	c.jobs.Config, c.nextRelease = edf.Config{Elapsed: !p.platform.CPUClocks()}, c.timers.After
	return c
}

// Cores lists the pool's cores.
func (p *Pool) Cores() []*Core { return slices.Clone(p.cores) }

// Fallback returns nil if the pool is preemptive. Otherwise it says why not, and
// how to change that. A pool also falls back, for good, if the process loses its
// permission to use SCHED_FIFO later.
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

func (p *Pool) spawnWorkers() {
	for {
		select {
		case c := <-p.grow:
			c.mu.Lock()
			c.growing = false
			c.mu.Unlock()
			c.spawn()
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
		p.growing.Wait()
		p.refreshing.Lock()
		p.closed = true
		p.setCalmLocked(false)
		p.refreshing.Unlock()
		for _, c := range append(p.Cores(), p.background) {
			c.close()
		}
		if p.undoProcs != nil {
			p.undoProcs()
		}
	})
}
