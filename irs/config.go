package irs

import (
	"cmp"
	"log/slog"
	"math"
	"slices"
	"time"

	"github.com/goirs/go-irs/disk"
	"github.com/goirs/go-irs/internal/admit"
	"github.com/goirs/go-irs/sched"
)

// Config describes a [Scheduler]. The zero Config works.
type Config struct {
	// CPUs lists the cores that compute tasks run on. A core that the process cannot
	// use gives [ErrUnavailable]. The default is all that the process may use but
	// one, which is left to the Go runtime, with fast, whole cores first. Only then
	// do tasks move to another CPU when theirs is taken away, or taken by another
	// real-time process.
	CPUs []int

	// RequirePreemption makes [New] and Admit fail with [ErrNoPreemption], which says
	// how to permit SCHED_FIFO, instead of falling back to the weaker [Guarantee].
	RequirePreemption bool

	// Threads can forgo SCHED_FIFO, or keep GOMAXPROCS from being raised.
	Threads sched.Threads

	// Overhead fixes the CPU time that is charged for scheduling each compute task, on
	// top of its cost, and nothing else is then charged. That makes admission repeatable,
	// as tests want: stolen time and other real-time processes are not looked for either.
	// By default the library measures what it spends on each release, task, read and
	// write on this machine, and charges that.
	Overhead time.Duration

	// Disk can give device profiles, which are otherwise measured. If its Threads
	// field is zero, the one above applies.
	Disk disk.Config

	// Links gives the bandwidth of network links in bytes per second, by the
	// name that [OnLink] uses. A link named "default" always exists.
	Links map[string]float64

	Probation Probation
	Monitor   Monitor

	// OnEvent and Logger, if set, receive every [Event], one at a time, on a
	// goroutine of their own. They may call the scheduler. If they fall behind,
	// events are dropped and counted; periods never wait for them.
	OnEvent func(Event)
	Logger  *slog.Logger

	// TraceSpans is how many of the latest task runs are kept for
	// [Scheduler.WriteTrace], at 96 bytes each. The default is 4096, the limit
	// 1<<22, and a negative number turns the recorder off. [Scheduler.Incidents] keeps up to 4096 more.
	TraceSpans int

	// PeriodDeadlines schedules every task by its graph's deadline and not by its
	// own window. Admission's promise then no longer holds; it is there to
	// measure what the windows are worth.
	PeriodDeadlines bool

	// CPURequest limits the capacity of the cores to the CPU request of the container,
	// which the kernel knows as cpu.weight or cpu.shares. Without SCHED_FIFO, that is all
	// the CPU time that the process is sure to get when its neighbors are busy.
	CPURequest bool

	// Cores, if positive, is the most cores' worth of CPU time that is reserved, as a quota
	// of that size would have it. It takes the place of CPURequest. In a pod, give it the
	// CPU request from the Downward API.
	Cores float64
}

// Probation says how the cost of a compute task is measured, when it is declared as 0 or
// keeps being overrun. By default it is the 98th percentile of 50 periods, plus 25 %.
type Probation struct {
	Periods  int     // how many periods are measured; default 50, at most 10,000
	Quantile float64 // which measurement is taken, up to 1; default 0.98
	Margin   float64 // the part that is added to it, up to 10; default 0.25
}

// NoMargin is the [Probation.Margin] that adds nothing. A Margin of 0 means the default.
const NoMargin = math.SmallestNonzeroFloat64

// Monitor says when a graph misbehaves, and what is done about it.
type Monitor struct {
	// Strikes is how many of its last 64 periods a graph may miss or overrun in
	// before it is reported and Policy applies. The default is 16.
	Strikes int

	Policy Policy

	// ReclaimBelow demotes misbehaving graphs whenever less than this part of a
	// resource's capacity is free. At the default of 0 that is when capacity has
	// fallen below what is reserved, and then graphs go in order of [Importance]:
	// among equals, first those that misbehave, and then the newest. They are promoted
	// again when there is room.
	ReclaimBelow float64
}

// A Policy is what the monitor does with a graph that misbehaves.
type Policy int

// The policies.
const (
	// Remeasure measures the compute tasks again, and raises their costs if that fits.
	// Otherwise the graph keeps what it has, and takes the rest from idle time. A raised
	// cost comes down again when use does, though not below what was declared.
	Remeasure = Policy(admit.Remeasure)
	// Demote takes the reservation away until [App.Change] asks for it again.
	Demote = Policy(admit.Demote)
	// Evict ends the graph with [ErrRejected]. One that is [BestEffort] is treated as under Demote.
	Evict = Policy(admit.Evict)
	// Report only sends the event.
	Report = Policy(admit.Report)
)

const (
	maxProbation  = 10_000
	maxTraceSpans = 1 << 22
)

// complete fills in the defaults, and checks what the local schedulers do not.
func (c Config) complete() (Config, error) {
	p, m := &c.Probation, &c.Monitor
	p.Periods, p.Quantile, p.Margin = cmp.Or(p.Periods, 50), cmp.Or(p.Quantile, 0.98), cmp.Or(p.Margin, 0.25)
	m.Strikes = cmp.Or(m.Strikes, 16)
	c.TraceSpans = max(0, cmp.Or(c.TraceSpans, 4096))
	c.Disk.Threads = cmp.Or(c.Disk.Threads, c.Threads)

	for _, err := range []error{
		within("Probation.Periods", p.Periods, 1, maxProbation),
		fraction("Probation.Quantile", p.Quantile, 1, "or 0 for the default"),
		fraction("Probation.Margin", p.Margin, 10, "0 for the default, or NoMargin"),
		within("Monitor.Strikes", m.Strikes, 1, admit.Window),
		within("Monitor.Policy", m.Policy, Remeasure, Report),
		within("Monitor.ReclaimBelow", m.ReclaimBelow, 0, 1),
		within("TraceSpans", c.TraceSpans, 0, maxTraceSpans),
		c.checkPool(),
	} {
		if err != nil {
			return c, err
		}
	}
	return c, nil
}

// checkPool finds what the pool would refuse on any machine.
func (c Config) checkPool() error {
	if c.Overhead < 0 {
		return invalid("the overhead is %v: give a positive time, or 0 to have it measured", c.Overhead)
	}
	if c.Cores < 0 || math.IsNaN(c.Cores) || math.IsInf(c.Cores, 0) {
		return invalid("Cores is %v: give a positive number, or 0 for no limit", c.Cores)
	}
	for i, cpu := range c.CPUs {
		switch {
		case cpu < 0:
			return invalid("there is no CPU %d: cores are numbered from 0", cpu)
		case slices.Contains(c.CPUs[:i], cpu):
			return invalid("CPU %d is listed twice: list each once", cpu)
		}
	}
	return nil
}

func fraction(name string, v, high float64, otherwise string) error {
	if v > 0 && v <= high {
		return nil
	}
	return invalid("%s is %v: give a positive value up to %v, %s", name, v, high, otherwise)
}

func within[T cmp.Ordered](name string, v, low, high T) error {
	if v >= low && v <= high {
		return nil
	}
	return invalid("%s is %v: give a value from %v to %v", name, v, low, high)
}
