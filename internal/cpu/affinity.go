package cpu

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/cost"
	"github.com/goirs/go-irs/internal/platform"
)

// An affinity ties a [Core] to a CPU. The core keeps its name, its queue and its reservations when
// it moves to another: only its threads are pinned anew.
type affinity struct {
	cpu      atomic.Int32
	homeless atomic.Bool // the process has no CPU for it
	pinned   bool        // otherwise the kernel places its threads
	isolated bool        // its CPU is outside those that the process started with

	pinning sync.Mutex // held to pin the threads, or change their list
	threads atomic.Pointer[[]*attachment]
	places  atomic.Pointer[places]

	taken     atomic.Uint64 // the bits of [Core.Taken]
	searching atomic.Bool

	// Under spawning.
	usualWaiting float64          // threads that wait for the CPU, on average
	searcher     *platform.Thread // the goroutine of the last search, unless that was told to quit
	quit         chan struct{}
}

// An attachment is a thread of a core, with its times at the last Refresh.
type attachment struct {
	*platform.Thread
	place       atomic.Int32
	ran, waited time.Duration
}

// CPU is the number of the CPU that the core is on.
func (c *Core) CPU() int { return int(c.cpu.Load()) }

// Attach keeps a thread on the core's CPU, wherever the core moves, and has its time count as the
// core's own rather than a neighbor's. Call detach before the thread ends.
func (c *Core) Attach(t *platform.Thread) (detach func()) {
	a := c.attach(t)
	return func() { c.detach(a) }
}

func (c *Core) attach(t *platform.Thread) *attachment {
	a := &attachment{Thread: t, waited: t.Waited()}
	c.pinning.Lock()
	c.threads.Store(new(append(slices.Clone(c.attached()), a)))
	c.pinning.Unlock()
	c.pin()
	if len(c.attached()) == 1 { // the others have a CPU less to share
		for _, o := range c.pool.Cores() {
			o.pin()
		}
	}
	return a
}

func (c *Core) detach(a *attachment) {
	c.pinning.Lock()
	defer c.pinning.Unlock()
	c.threads.Store(new(without(c.attached(), a)))
}

func (c *Core) attached() []*attachment {
	if threads := c.threads.Load(); threads != nil {
		return *threads
	}
	return nil
}

// pin puts the core's threads on its CPU, and reports whether the kernel allows that.
func (c *Core) pin() (allowed bool) {
	c.pinning.Lock()
	defer c.pinning.Unlock()
	allowed = true
	c.updatePlaces()
	for _, t := range c.attached() {
		allowed = c.follow(t) && allowed
	}
	return allowed
}

func (c *Core) moveTo(cpu int) {
	if cpu == c.CPU() {
		return
	}
	c.mu.Lock()
	c.cpu.Store(int32(cpu))
	c.loss = cost.Loss{} // it was the other CPU's
	c.mu.Unlock()
	c.pin()
}

// checkCPUs returns an error unless the process can use each of the CPUs that the program names.
func checkCPUs(cpus []int, limits platform.Limits) error {
	for i, cpu := range cpus {
		if !slices.Contains(limits.CPUs, cpu) && !platform.Current().CanPin(cpu) {
			return fmt.Errorf("CPU %d is not available to this process: choose among %v", cpu, limits.CPUs)
		}
		if slices.Contains(cpus[:i], cpu) {
			return fmt.Errorf("CPU %d is listed twice: list each once", cpu)
		}
	}
	return nil
}

func (p *Pool) addCore(cpu int) {
	c := p.newCore("cpu " + strconv.Itoa(cpu))
	c.cpu.Store(int32(cpu))
	c.isolated = !slices.Contains(p.limits.Load().CPUs, cpu)
	// A normal thread does better where the kernel may move it to a freer CPU.
	c.pinned = p.Fallback() == nil || len(p.cfg.CPUs) > 0
	if p.Fallback() == nil {
		c.thread.Class = platform.Worker
	}
	if p.measures() {
		c.meter = cost.NewMeter(p.costs)
	}
	p.cores.Store(new(slices.Clip(append(p.Cores(), c))))
}

// setLimits finds the cores their CPUs under new limits.
func (p *Pool) setLimits(limits platform.Limits) {
	p.placing.Lock()
	defer p.placing.Unlock()
	if old := p.limits.Swap(&limits); old == nil || !slices.Equal(old.CPUs, limits.CPUs) {
		p.ranked = rank(limits)
	}
	if len(p.cfg.CPUs) == 0 {
		p.placeLocked()
		return
	}
	for _, cpu := range p.cfg.CPUs[len(p.Cores()):] {
		p.addCore(cpu)
	}
	for _, c := range p.Cores() {
		// A CPU that the process had and lost is left alone, even if the kernel would allow it.
		c.homeless.Store(!c.isolated && !slices.Contains(limits.CPUs, c.CPU()))
	}
}

// rank orders the allowed CPUs, the best first. The one with the lowest number takes most
// interrupts, and so goes last among its equals.
func rank(limits platform.Limits) []int {
	cpus := slices.Concat(limits.CPUs[1:], limits.CPUs[:1])
	slices.SortStableFunc(cpus, func(a, b int) int { return cmp.Compare(limits.Grades[a], limits.Grades[b]) })
	return cpus
}

// placeLocked gives out the ranked CPUs. A core that is in use keeps its CPU if it can, and
// otherwise has the first choice. The others get what is left, as far as the pool is to have
// cores, and more are added if they are too few.
func (p *Pool) placeLocked() {
	free, wanted := p.ranked, min(p.cfg.coresFor(p.limits.Load()), p.maxCores)
	var displaced, idle []*Core
	for _, c := range p.Cores() {
		switch {
		case !c.started.Load():
			idle = append(idle, c)
		case c.homeless.Load() || !slices.Contains(free, c.CPU()):
			displaced = append(displaced, c)
		default:
			free = without(free, c.CPU())
		}
	}
	short := func() bool { return len(p.ranked)-len(free) < wanted }
	for i, c := range append(displaced, idle...) {
		placed := short() || i < len(displaced) && len(free) > 0
		c.homeless.Store(!placed)
		if placed {
			c.moveTo(free[0])
			free = free[1:]
		}
	}
	for ; short(); free = free[1:] {
		p.addCore(free[0])
	}
}

// vacancies lists the CPUs that a core may move to, the best first. Equals are in random order, so
// that processes which look at once look at different ones.
func (p *Pool) vacancies(random *rand.Rand) []int {
	if len(p.cfg.CPUs) > 0 {
		return nil
	}
	limits := *p.limits.Load()
	cpus := slices.DeleteFunc(slices.Clone(limits.CPUs), p.inUse)
	random.Shuffle(len(cpus), func(i, j int) { cpus[i], cpus[j] = cpus[j], cpus[i] })
	slices.SortStableFunc(cpus, func(a, b int) int { return cmp.Compare(limits.Grades[a], limits.Grades[b]) })
	return cpus
}

func (p *Pool) inUse(cpu int) bool {
	return slices.ContainsFunc(p.Cores(), func(c *Core) bool { return c.CPU() == cpu && c.started.Load() && !c.homeless.Load() })
}

// move takes a core to a CPU, if that is still vacant. The one that it leaves has a neighbor, and
// so becomes the last choice.
func (p *Pool) move(c *Core, cpu int) {
	p.placing.Lock()
	defer p.placing.Unlock()
	if p.inUse(cpu) || !slices.Contains(p.ranked, cpu) || c.homeless.Load() {
		return
	}
	p.ranked = append(without(p.ranked, c.CPU()), c.CPU())
	c.moveTo(cpu)
	p.placeLocked()
}

func without[T comparable](list []T, v T) []T {
	return slices.DeleteFunc(slices.Clone(list), func(other T) bool { return other == v })
}
