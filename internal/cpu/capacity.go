package cpu

import (
	"cmp"
	"math"
	"time"

	"github.com/goirs/go-irs/internal/platform"
)

const (
	// normalShare leaves as much of a core to the rest of the process without
	// SCHED_FIFO as the kernel leaves by default with it.
	normalShare = 0.95

	// Of the time that is available, reservations get the first part, and the pool's jobs in
	// all the second. The rest pays for the tolerance on costs, and for bursts.
	reservable, usable = 0.95, 0.97

	// keepAliveFrom is the number of wake-ups a second from which [platform.Runtime.SysmonKeepAlive] is worth its cost.
	keepAliveFrom = 50
)

// Capacity is the part of the core that may be reserved. It is zero while the process has no CPU
// or no quota for the core.
func (c *Core) Capacity() float64 { return math.Float64frombits(c.capacity.Load()) }

// Withheld is the part of the core that new reservations should leave free, to make up for
// stolen time and stalls, or for other real-time work.
func (c *Core) Withheld() float64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.meter == nil {
		return 0
	}
	return max(c.loss.Withheld(), c.Taken())
}

// Refresh brings the cores and their capacities up to date with the allowed CPUs, the cgroup's
// quota, the kernel's limit on real-time threads and stolen time. It pins threads again that were
// moved, and notices other real-time work and a lost permission to use SCHED_FIFO. Call it a few
// times a second.
func (p *Pool) Refresh() {
	p.refreshing.Lock()
	defer p.refreshing.Unlock()
	if p.closed {
		return
	}
	if p.platform.Stale(p.limits.Load()) {
		p.setLimits(p.platform.ReadLimits())
	}
	releases := 0
	for _, c := range p.Cores() {
		c.check(time.Since(p.refreshed))
		c.mu.Lock()
		if c.meter != nil && c.releases == 0 {
			c.meter.Idle(p.costs)
		}
		releases, c.releases = releases+c.releases, 0
		c.mu.Unlock()
	}
	p.setCapacities()
	p.readSteal()
	now := time.Now()
	rate := float64(releases) / now.Sub(p.refreshed).Seconds()
	p.refreshed = now
	p.keepAliveLocked(p.Fallback() == nil && !p.cfg.Threads.KeepGOMAXPROCS && (rate >= keepAliveFrom || p.endKeepAlive != nil && rate >= keepAliveFrom/2))
}

// quota is how many cores' worth of time the pool may use. It may be infinite.
func (cfg Config) quota(limits *platform.Limits) float64 {
	own := cfg.Cores
	if own == 0 && cfg.CPURequest {
		own = limits.Request
	}
	return min(cmp.Or(own, math.Inf(1)), cmp.Or(limits.Quota, math.Inf(1)))
}

// coresFor is how many cores a pool has that chooses its own.
func (cfg Config) coresFor(limits *platform.Limits) int {
	const sliver = 0.05 // of a core, which is not worth its threads
	return int(max(1, min(float64(len(limits.CPUs)-1), math.Ceil(cfg.quota(limits)-sliver))))
}

// setCapacities shares out the quota. Cores that the program has named get equal parts. Otherwise
// the first are whole and the last has the rest, so that more quota never makes a core smaller.
func (p *Pool) setCapacities() {
	limits, whole := p.limits.Load(), normalShare
	if p.Fallback() == nil {
		whole = min(whole, limits.RealTimeShare)
	}
	quota := p.cfg.quota(limits)
	if n := len(p.cfg.CPUs); n > 0 {
		whole, quota = min(whole, quota/float64(n)), math.Inf(1)
	}
	for _, c := range p.Cores() {
		share := min(whole, quota)
		if share <= 0 || c.homeless.Load() || !c.pin() {
			c.capacity.Store(0)
			continue
		}
		quota--
		c.mu.Lock()
		c.jobs.Share = share * usable
		c.mu.Unlock()
		c.capacity.Store(math.Float64bits(share * reservable))
	}
}

func (p *Pool) readSteal() {
	if !p.measures() {
		return
	}
	p.platform.Stolen(&p.steal, func(cpu int, stolen, total time.Duration) {
		for _, c := range p.Cores() {
			if c.CPU() == cpu {
				c.mu.Lock()
				c.loss.Read(stolen, total)
				c.mu.Unlock()
			}
		}
	})
}

func (p *Pool) keepAliveLocked(on bool) {
	switch {
	case on && p.endKeepAlive == nil:
		p.endKeepAlive = p.platform.SysmonKeepAlive(p.cfg.Threads)
	case !on && p.endKeepAlive != nil:
		p.endKeepAlive()
		p.endKeepAlive = nil
	}
}
