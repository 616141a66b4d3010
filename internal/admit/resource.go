package admit

import (
	"fmt"
	"reflect"
	"time"

	"github.com/goirs/go-irs/internal/cpu"
	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/stats"
	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/sched"
	"github.com/goirs/go-irs/tpg"
)

// A resource is a local scheduler with its place in the allocator and its statistics.
type resource struct {
	local sched.Resource
	id    int
	stats *stats.Resource
	known lsa.Resource // what the allocator was last told

	load     float64 // over the last whole second
	loadFrom time.Time
	busyThen time.Duration

	// The rest is for a core.
	core   *cpu.Core
	prefix int // the allocator's group of this core and those before it
	// New graphs leave this much for the time that the machine takes away, and this much
	// to other schedulers of the process.
	lost, shared float64
	tried        float64 // the most that was withheld since demoted graphs were last tried
}

// Register adds a resource of the program's own, unless it is known.
func (c *Controller) Register(local sched.Resource) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, err := c.addLocked(local)
	return err
}

func (c *Controller) addLocked(local sched.Resource) (*resource, error) {
	if r := c.byLocal[local]; r != nil {
		return r, nil
	}
	known, err := describe(local)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", lsa.ErrInvalid, err)
	}
	id, err := c.alloc.Add(known)
	if err != nil {
		return nil, err
	}
	r := &resource{local: local, id: id, stats: &stats.Resource{Name: known.Name}, known: known, loadFrom: time.Now()}
	c.resources, c.byLocal[local], c.byID[id] = append(c.resources, r), r, r
	return r, nil
}

// addCoresLocked adds the pool's cores that are not known yet.
func (c *Controller) addCoresLocked() error {
	var ids []int
	for _, core := range c.cfg.Pool.Cores() {
		r, err := c.addLocked(core)
		if err != nil {
			return err
		}
		ids = append(ids, r.id)
		if r.core != nil {
			continue
		}
		r.prefix, err = c.alloc.AddGroup("cpu", ids...)
		if err != nil {
			return err
		}
		r.core, c.cores, c.freed = core, append(c.cores, r), true
	}
	return nil
}

func (c *Controller) resourceOfLocked(t *Task) (*resource, error) {
	local := t.Op.Resource()
	switch {
	case !t.Foreign:
		return c.addLocked(local)
	case local != nil && reflect.ValueOf(local).Comparable() && c.byLocal[local] != nil:
		return c.byLocal[local], nil
	}
	return nil, fmt.Errorf("%w: its resource is unknown: give it to Scheduler.Register first", lsa.ErrInvalid)
}

func describe(local sched.Resource) (r lsa.Resource, err error) {
	defer platform.Recover(&err)
	r = lsa.Resource{Name: local.Name(), Capacity: local.Capacity(), LeastDelay: local.LeastDelay(), Total: 1}
	if r.Capacity > 1 {
		return r, fmt.Errorf("%q has a capacity of %v, but a task takes its whole cost on one unit: give at most 1, and register each unit", r.Name, r.Capacity)
	}
	return r, nil
}

// refreshLocked brings the accounts up to date. It asks each local scheduler what it can
// do now; an answer that makes no sense leaves the last one in force.
func (c *Controller) refreshLocked() {
	_ = c.addCoresLocked() // a core's description is always valid
	for _, r := range c.resources {
		now, err := describe(r.local)
		if err != nil || now == r.known {
			continue
		}
		if err := c.alloc.Set(r.id, now); err != nil {
			continue
		}
		if now.Capacity != r.known.Capacity {
			c.cfg.Resized(now.Name, now.Capacity)
		}
		c.freed = c.freed || now.Capacity > r.known.Capacity || now.LeastDelay < r.known.LeastDelay
		r.known = now
	}
	c.settleAllLocked()
	for _, r := range c.cores {
		const worthATry = 0.01
		r.lost, r.shared = r.core.Withheld(), c.othersLocked(r)
		r.tried = max(r.tried, r.withheld())
		if r.withheld() < r.tried-worthATry {
			r.tried, c.freed = r.withheld(), true
		}
	}
	c.publishLoadsLocked()
}

// publishLoadsLocked tells each core what it must keep from functions that overrun.
func (c *Controller) publishLoadsLocked() {
	for _, r := range c.cores {
		r.core.SetReserved(c.alloc.Reserved(r.id) + r.shared)
	}
}

// othersLocked returns what the process's other controllers have reserved on a core.
func (c *Controller) othersLocked(r *resource) (sum float64) {
	for _, other := range c.cfg.Process.controllers {
		for _, theirs := range other.cores {
			if other != c && theirs.core.CPU() == r.core.CPU() {
				sum += other.alloc.Reserved(theirs.id)
			}
		}
	}
	return sum
}

// Shared names a core on which both this controller and another have graphs, or returns "".
func (c *Controller) Shared() string {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, r := range c.cores {
		if c.othersLocked(r) > 0 && c.alloc.Reserved(r.id) > 0 {
			return r.known.Name
		}
	}
	return ""
}

// withholdLocked lowers the cores' capacities to what new graphs may reserve, until restore
// is called.
func (c *Controller) withholdLocked() (restore func()) {
	for _, r := range c.cores {
		lowered := r.known
		// Capacity 0 would mean that the core is gone.
		lowered.Capacity = max(r.known.Capacity-r.withheld(), r.known.Capacity*1e-6)
		_ = c.alloc.Set(r.id, lowered) // it is as valid as known is
	}
	return func() {
		for _, r := range c.cores {
			_ = c.alloc.Set(r.id, r.known)
		}
	}
}

func (r *resource) withheld() float64 { return min(r.lost+r.shared, r.known.Capacity) }

// explain adds to a refusal by a core that seems to have room.
func (r *resource) explain(refusal error) error {
	const noticeable = 0.005
	switch {
	case r.shared >= noticeable:
		return fmt.Errorf("%w (other schedulers of this process hold %.1f%% of it)", refusal, 100*r.shared)
	case r.lost >= noticeable && r.core.Taken() > 0:
		return fmt.Errorf("%w (other real-time work takes %.1f%% of it)", refusal, 100*r.lost)
	case r.lost >= noticeable:
		return fmt.Errorf("%w (%.1f%% of it is withheld, because the machine has lately stolen time or stalled)", refusal, 100*r.lost)
	}
	return refusal
}

// lastCoreLocked returns the last of the cores that d should be tried on first. Each core in
// use takes threads and wake-ups, and a full one makes its graphs wait. So the next is opened
// when those before it would be over half full. A graph may stay where it is.
func (c *Controller) lastCoreLocked(g *Graph, d *Demand) (last *resource) {
	share, ample := d.cpuShare(), false
	for _, r := range c.cores {
		if !ample || g.holds(r) {
			last = r
		}
		taken, open := c.alloc.Reserved(r.id), r.known.Capacity-r.withheld()
		ample = ample || taken+share <= open/2 || taken == 0 && share <= open
	}
	return last
}

// holds reports whether a part of g's reservation is on r.
func (g *Graph) holds(r *resource) bool {
	if g == nil || g.reservation == nil {
		return false
	}
	for i := range g.demand.Tasks {
		if g.reservation.Resource(tpg.ID(i)) == r.id {
			return true
		}
	}
	return g.reservation.Home() == r.id && g.demand.work() > 0
}

// sample works out how busy the resource was in the last second.
func (r *resource) sample(now time.Time) {
	if elapsed := now.Sub(r.loadFrom); elapsed >= time.Second {
		busy := r.stats.Busy()
		r.load, r.loadFrom, r.busyThen = float64(busy-r.busyThen)/float64(elapsed), now, busy
	}
}

// Resources calls report for the cores, and then for the others in order of first use. Load is
// the share that graphs used in the last second.
func (c *Controller) Resources(report func(r *stats.Resource, capacity, reserved, withheld, load float64)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.settleAllLocked()
	for _, cores := range []bool{true, false} {
		for _, r := range c.resources {
			if (r.core != nil) == cores {
				report(r.stats, r.known.Capacity, c.alloc.Reserved(r.id), r.withheld(), r.load)
			}
		}
	}
}
