package cpu

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/cost"
	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/internal/platform"
)

// nominalOverhead is charged for each task where there is no CPU clock to measure it with.
const nominalOverhead = 10 * time.Microsecond

func (p *Pool) measures() bool { return p.cfg.Overhead == 0 && p.platform.CPUClocks() }

// Costs is what the pool costs on this machine, as measured at its start and since, with a
// margin. With [Config.Overhead] it is just that for each task.
func (p *Pool) Costs() cost.Model {
	if !p.measures() {
		return p.costs
	}
	var m cost.Model
	for _, c := range p.Cores() {
		if c.started.Load() {
			c.mu.Lock()
			m = m.Max(c.meter.Model())
			c.mu.Unlock()
		}
	}
	if m == (cost.Model{}) {
		m = p.costs
	}
	return m.Padded()
}

// Overhead is what the pool itself spends on a request.
func (p *Pool) Overhead() time.Duration { return p.Costs().Task }

// probed keeps the process's one result with priorities, and its one without.
var probed [2]probing

type probing struct {
	once  sync.Once
	model cost.Model
}

// probe runs empty periods on a pool of its own, for about 10 ms.
func probe(cfg Config, limits platform.Limits, fallback error) cost.Model {
	result := &probed[0]
	if fallback != nil {
		result = &probed[1]
	}
	if platform.Virtual() { // each simulated machine has its own costs
		result = new(probing)
	}
	result.once.Do(func() {
		cfg.Threads.KeepGOMAXPROCS, cfg.Overhead = true, nominalOverhead
		p := newPool(cfg, fallback)
		p.open(limits)
		defer p.Close()
		result.model = measure(p, p.Cores()[0])
	})
	return result.model
}

// measure releases a batch of empty functions again and again, and takes medians.
func measure(p *Pool, c *Core) cost.Model {
	const (
		rounds, batch = 33, 8
		period        = 300 * time.Microsecond

		// The probe's periods have no graph behind them, and run from a warm cache. The meter
		// corrects this allowance for both as soon as real ones run.
		allowance = 4
	)
	var (
		due                   time.Time
		fired, began          [batch]time.Time
		late, releases, tasks []time.Duration
		timers                [batch]edf.Entry[func()]
		left                  atomic.Int32
		over                  = make(chan struct{})
	)
	arm := func() {
		left.Store(batch)
		due = time.Now().Add(period)
		for i := range timers {
			c.Arm(&timers[i], due)
		}
	}
	done := func() {
		if left.Add(-1) > 0 {
			return
		}
		late = append(late, fired[0].Sub(due))
		releases = append(releases, fired[batch-1].Sub(fired[0]).Abs()/(batch-1))
		if tasks = append(tasks, began[batch-1].Sub(began[0]).Abs()/(batch-1)); len(tasks) < rounds {
			arm()
		} else {
			close(over)
		}
	}
	for i := range timers {
		f := p.Func(func() error { began[i] = time.Now(); return nil })
		f.Place(c, period)
		timers[i].Value = func() {
			fired[i] = time.Now()
			f.Start(due.Add(time.Second), false, done)
		}
	}
	arm()
	<-over
	median := func(times []time.Duration) time.Duration {
		slices.Sort(times)
		return times[len(times)/2]
	}
	return cost.Probed(allowance*median(tasks), allowance*median(releases), median(late))
}
