package admit

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/goirs/go-irs/internal/cpu"
	"github.com/goirs/go-irs/internal/transfer"
	"github.com/goirs/go-irs/lsa"
	"github.com/goirs/go-irs/sched"
	"github.com/goirs/go-irs/tpg"
)

// A Demand is what a graph asks for.
type Demand struct {
	Period     time.Duration
	Deadline   time.Duration // 0: the period
	Importance int
	Unphased   bool
	KeepPhase  bool // a change is refused rather than given another phase, or demoted
	BestEffort bool
	Tasks      []Task

	overhead overhead
}

// A Task is a part of a [Demand]: either a function or a request to some other resource.
type Task struct {
	Name     string
	Children []tpg.ID
	Jitter   time.Duration

	Func    *cpu.Func
	Cost    time.Duration // the function's floor; 0 has it measured
	Yields  time.Duration
	Elastic bool

	Op       sched.Task
	Timeout  time.Duration
	Foreign  bool // its resource is the program's own
	Declares bool // the program has said what CPU time it takes, which counts even where nothing is measured

	cost     time.Duration // that is reserved: for a function at least Cost, or 0 in probation
	core     *cpu.Core     // where the function runs
	on       *resource     // Op's
	cpu      time.Duration // that is charged for each of its requests
	costlier bool          // Op needs more than the one that was priced
}

// An overhead is what the library itself costs a graph. The estimates wander, so it stays as it
// is until the graph asks for more.
type overhead struct {
	task    time.Duration // CPU time for each function
	release time.Duration // CPU time to start a period
	wake    time.Duration // CPU time to wake the core, which graphs released together share
	latency time.Duration // from the release until a task can begin
}

// Declare sets a function's cost, in place of any that was measured.
func (t *Task) Declare(cost time.Duration) { t.Cost, t.cost = cost, cost }

// Bind gives the task another Op, and reports whether that needs more than the last one did.
func (t *Task) Bind(op sched.Task) (costlier bool) {
	costlier = op.Resource() != t.Op.Resource() || op.Cost() > t.Op.Cost() ||
		blocking(op) > blocking(t.Op) || cpuCost(op, 0) > cpuCost(t.Op, 0)
	t.Op, t.costlier = op, costlier
	return costlier
}

func blocking(op sched.Task) time.Duration {
	if b, ok := op.(transfer.Blocker); ok {
		return b.Blocking()
	}
	return 0
}

// cpuCost is the CPU time of one request, or otherwise if op does not say.
func cpuCost(op sched.Task, otherwise time.Duration) time.Duration {
	if c, ok := op.(transfer.CPUCoster); ok {
		return c.CPUCost()
	}
	return otherwise
}

func (d *Demand) clone() Demand {
	c := *d
	c.Tasks = slices.Clone(d.Tasks)
	return c
}

func (d *Demand) deadline() time.Duration { return cmp.Or(d.Deadline, d.Period) }

func (t *Task) onProbation() bool { return t.Func != nil && t.cost == 0 }

func (d *Demand) onProbation() bool {
	return slices.ContainsFunc(d.Tasks, func(t Task) bool { return t.onProbation() })
}

// floor returns d without the raises that the monitor has granted.
func (d *Demand) floor() Demand {
	f := d.clone()
	for i := range f.Tasks {
		t := &f.Tasks[i]
		t.cost = cmp.Or(t.Cost, t.cost)
	}
	return f
}

// covers reports whether g's reservation has all that d needs.
func (g *Graph) covers(d *Demand) bool {
	if g == nil || g.reservation == nil || d.Period < g.demand.Period || d.deadline() < g.demand.deadline() {
		return false
	}
	for i := range d.Tasks {
		if t, had := &d.Tasks[i], &g.demand.Tasks[i]; t.cost > had.cost || t.Foreign && t.cpu > had.cpu || t.on != had.on || t.costlier {
			return false
		}
	}
	return true
}

// underpriced reports whether the task's requests have come to take far more CPU time than they
// are charged, as those of a writer do that encrypts or compresses.
func (t Task) underpriced() bool { return t.cpu > 0 && farAbove(cpuCost(t.Op, 0), t.cpu) }

func (t Task) overpriced() bool {
	return t.cpu > 0 && farAbove(t.cpu, cmp.Or(cpuCost(t.Op, 0), t.cpu))
}

func farAbove(a, b time.Duration) bool {
	const noise = 20 * time.Microsecond
	return a > b+b/2+noise
}

// priceLocked fills in what d's requests and the library's own work cost at present.
func (c *Controller) priceLocked(d *Demand) (err error) {
	m := c.cfg.Pool.Costs()
	d.overhead = overhead{task: m.Task, release: m.Release, wake: m.Wake, latency: m.Latency}
	for i := range d.Tasks {
		t := &d.Tasks[i]
		if t.Func != nil {
			t.cost = max(t.cost, t.Cost)
			continue
		}
		t.on, err = c.resourceOfLocked(t)
		if err != nil {
			return fmt.Errorf("task %q: %w", t.Name, err)
		}
		t.cost = t.Op.Cost()
		if measured := m.Transfer > 0; measured || t.Declares {
			t.cpu = cmp.Or(cpuCost(t.Op, 0), m.Transfer)
		}
	}
	return nil
}

// work is the CPU time in each period that belongs to no function.
func (d *Demand) work() time.Duration {
	work := d.overhead.release
	for i := range d.Tasks {
		work += d.Tasks[i].cpu
	}
	return work
}

// cpuShare is about how much of a core d takes.
func (d *Demand) cpuShare() float64 {
	work := d.work().Seconds()
	for i := range d.Tasks {
		if t := &d.Tasks[i]; t.Func != nil {
			work += t.cost.Seconds() + d.overhead.task.Seconds()
		}
	}
	return work / d.Period.Seconds()
}

// A question is put to the allocator.
type question func(*tpg.Graph, []lsa.Option) error

// askLocked puts a question about d, which is to replace what g has; g may be nil. It asks about
// as few cores as have ample room, and only then about all.
func (c *Controller) askLocked(g *Graph, d *Demand, ask question) error {
	if err := c.priceLocked(d); err != nil {
		return err
	}
	covered := g.covers(d)
	if covered {
		d.overhead = g.demand.overhead
	}
	for i := range d.Tasks {
		t := &d.Tasks[i]
		t.costlier = false
		if covered {
			t.cpu = min(t.cpu, g.demand.Tasks[i].cpu)
		}
	}
	few, all := c.lastCoreLocked(g, d), c.cores[len(c.cores)-1]
	err := c.askOnLocked(few, covered, d, ask)
	if few != all && errors.Is(err, lsa.ErrRejected) {
		return c.askOnLocked(all, covered, d, ask)
	}
	return err
}

// askOnLocked is askLocked for a demand that has been priced, and the cores up to last. What is
// withheld is open only to a demand that its present reservation covers.
func (c *Controller) askOnLocked(last *resource, covered bool, d *Demand, ask question) error {
	shape, opts, err := d.request(last.prefix, c.cfg.Pool.Fallback() == nil)
	if err != nil {
		return err
	}
	if covered {
		return ask(shape, opts)
	}
	defer c.withholdLocked()()
	err = ask(shape, opts)
	if short, ok := errors.AsType[*lsa.RejectedError](err); ok {
		return c.byID[short.Resource].explain(err)
	}
	return err
}

// request puts d in the allocator's terms, with its functions on a group of cores. All work is
// in seconds.
func (d *Demand) request(cores int, preemptive bool) (*tpg.Graph, []lsa.Option, error) {
	o := d.overhead
	opts := []lsa.Option{lsa.Charge(lsa.Overhead{Resource: cores, Work: d.work().Seconds(), Wake: o.wake.Seconds(), Latency: o.latency})}
	if d.Deadline != 0 {
		opts = append(opts, lsa.Deadline(d.Deadline))
	}
	if d.Unphased {
		opts = append(opts, lsa.Unphased())
	}
	if d.KeepPhase {
		opts = append(opts, lsa.KeepPhase())
	}
	shape, err := d.shape(func(id tpg.ID, t *Task) tpg.Task {
		if t.Jitter > 0 {
			opts = append(opts, lsa.Jitter(id, t.Jitter))
		}
		if t.Func == nil {
			opts = append(opts, lsa.Blocking(id, blocking(t.Op)), lsa.Wait(id, t.Timeout))
			return tpg.Task{Name: t.Name, Resource: t.on.id, Work: t.cost.Seconds()}
		}
		if !preemptive {
			opts = append(opts, lsa.Blocking(id, min(t.cost, cmp.Or(t.Yields, t.cost))))
		}
		return tpg.Task{Name: t.Name, Resource: cores, Work: t.cost.Seconds() + max(1, o.task).Seconds()}
	})
	return shape, opts, err
}

func (d *Demand) shape(node func(tpg.ID, *Task) tpg.Task) (*tpg.Graph, error) {
	g := new(tpg.Graph)
	for i := range d.Tasks {
		g.Add(node(tpg.ID(i), &d.Tasks[i]))
	}
	for i := range d.Tasks {
		for _, child := range d.Tasks[i].Children {
			if err := g.Depend(child, tpg.ID(i)); err != nil {
				return nil, fmt.Errorf("%w: %w", lsa.ErrInvalid, err)
			}
		}
	}
	return g, nil
}

// Shape returns the graph's tasks, by name, and the order among them.
func (c *Controller) Shape(g *Graph) (*tpg.Graph, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return g.demand.shape(named)
}

func named(_ tpg.ID, t *Task) tpg.Task { return tpg.Task{Name: t.Name} }
