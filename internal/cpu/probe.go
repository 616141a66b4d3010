package cpu

import (
	"slices"
	"time"

	"github.com/goirs/go-irs/internal/cost"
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

// probe guesses the first costs from a few naps of the calling thread. It starts no thread and lets
// go of no P, so busy goroutines can neither hold it up nor mislead it.
func probe(p platform.Platform) cost.Model {
	const (
		naps, length = 9, 300 * time.Microsecond
		atMost       = 10 * time.Millisecond // other processes can keep the thread waiting
	)
	var late, cpu []time.Duration
	for end := time.Now().Add(atMost); len(late) == 0 || len(late) < naps && time.Now().Before(end); {
		l, c := p.(platform.Napper).Nap(length)
		late, cpu = append(late, l), append(cpu, c)
	}
	slices.Sort(late)
	slices.Sort(cpu)
	return cost.Probed(late[len(late)/3], cpu[len(cpu)/2])
}
