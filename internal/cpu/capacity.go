package cpu

import (
	"math"
	"slices"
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

	// calmFrom is the number of wake-ups a second from which [platform.Runtime.SysmonKeepAlive] is worth its cost.
	calmFrom = 50
)

// Refresh brings the cores' capacities up to date with the allowed CPUs, the cgroup's quota,
// the kernel's limit on real-time threads and stolen time. It pins threads again that were
// moved, and notices a lost permission to use SCHED_FIFO. Call it a few times a second.
func (p *Pool) Refresh() {
	p.refreshing.Lock()
	defer p.refreshing.Unlock()
	if p.closed {
		return
	}
	if p.platform.Stale(p.limits.Load()) {
		p.limits.Store(new(p.platform.ReadLimits()))
	}
	if p.measures() {
		p.readSteal()
	}
	releases := 0
	for _, c := range p.cores {
		// A core that the process had and lost is left alone, even if the kernel would allow it.
		p.setCapacity(c, (c.isolated || slices.Contains(p.limits.Load().CPUs, c.cpu)) && c.check())
		c.mu.Lock()
		releases, c.releases = releases+c.releases, 0
		c.mu.Unlock()
	}
	now := time.Now()
	rate := float64(releases) / now.Sub(p.refreshed).Seconds()
	p.refreshed = now
	p.setCalmLocked(p.Fallback() == nil && !p.cfg.Threads.KeepGOMAXPROCS && (rate >= calmFrom || p.uncalm != nil && rate >= calmFrom/2))
}

// quota is how many cores' worth of time the pool may use, or 0 if there is no limit.
func (cfg Config) quota(limits *platform.Limits) float64 {
	if cfg.CPURequest && limits.Request > 0 && (limits.Quota == 0 || limits.Request < limits.Quota) {
		return limits.Request
	}
	return limits.Quota
}

func (p *Pool) setCapacity(c *Core, allowed bool) {
	limits, share := p.limits.Load(), normalShare
	if p.Fallback() == nil {
		share = min(share, limits.RealTimeShare)
	}
	if quota := p.cfg.quota(limits); quota > 0 {
		share = min(share, quota/float64(len(p.cores)))
	}
	c.mu.Lock()
	c.jobs.Share = share * usable
	c.mu.Unlock()
	if !allowed {
		share = 0
	}
	c.capacity.Store(math.Float64bits(share * reservable))
}

func (p *Pool) readSteal() {
	p.platform.Stolen(&p.steal, func(cpu int, stolen, total time.Duration) {
		if i := slices.IndexFunc(p.cores, func(c *Core) bool { return c.cpu == cpu }); i >= 0 {
			c := p.cores[i]
			c.mu.Lock()
			c.loss.Read(stolen, total)
			c.mu.Unlock()
		}
	})
}

func (p *Pool) setCalmLocked(calm bool) {
	switch {
	case calm && p.uncalm == nil:
		p.uncalm = p.platform.SysmonKeepAlive()
	case !calm && p.uncalm != nil:
		p.uncalm()
		p.uncalm = nil
	}
}
