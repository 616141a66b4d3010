// Package sim is a simulated [platform.Platform], on which tests run the library's real threads in
// virtual time. It has several CPUs, preemption by priority, a watchdog, computing that takes
// time, and late wake-ups and stalls on demand.
//
// It lives in a testing/synctest bubble, so package time, channels and contexts work as ever. Go
// code takes no time: only [Machine.Compute] does, and waking. One thread runs Go code at once, in an
// order that depends on nothing but the test, so a run repeats exactly. The exception is in the
// order of ordinary goroutines that act at the same instant.
//
// A thread that waits for something of Go's, such as a channel, is asleep to the machine. It goes
// on without a CPU when that wait ends, and queues for one when it next computes or sleeps.
package sim

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/goirs/go-irs/internal/platform"
)

// Config describes a machine. The zero Config is a perfect one with two CPUs.
type Config struct {
	CPUs         int
	Unprivileged bool          // SCHED_FIFO is refused
	Latency      time.Duration // by which every timed wake-up is late
	WakeCost     time.Duration // CPU time that each wake-up takes
}

// A Machine is the platform of a simulated process.
type Machine struct {
	platform.Goroutines // has what is not simulated

	cfg         Config
	boot, start time.Time
	poke        chan struct{} // has the kernel look again

	mu       platform.Mutex // which, unlike sync's, its callers may take under their own
	limits   platform.Limits
	latency  time.Duration
	threads  []*thread
	running  []*thread // by CPU
	settled  time.Time // up to which their time has been counted
	arrivals int64
	stolen   []time.Duration // by CPU
	realTime []time.Duration // by CPU
	slices   []Slice
	wakeUps  int
	settling []chan struct{}
	over     bool
}

// Run calls test in a new bubble whose platform is a simulated machine. Neither t nor a parent may
// be parallel, and test calls time.Sleep rather than synctest.Wait, which is the machine's.
func Run(t *testing.T, cfg Config, test func(*testing.T, *Machine)) {
	t.Helper()
	t.Setenv("IRS_SIMULATED", "1") // refuses a parallel test
	if cfg.CPUs == 0 {
		cfg.CPUs = 2
	}
	synctest.Test(t, func(t *testing.T) {
		m := &Machine{
			cfg: cfg, boot: time.Now(), start: time.Now(), settled: time.Now(), poke: make(chan struct{}, 1), latency: cfg.Latency,
			limits: platform.Limits{RealTimeShare: 0.95}, running: make([]*thread, cfg.CPUs),
			stolen: make([]time.Duration, cfg.CPUs), realTime: make([]time.Duration, cfg.CPUs),
		}
		for cpu := range cfg.CPUs {
			m.limits.CPUs = append(m.limits.CPUs, cpu)
		}
		undo, halted := platform.Simulate(m), make(chan struct{})
		go func() {
			defer close(halted)
			m.schedule()
		}()
		t.Cleanup(func() { // after the test's own
			m.change(func() { m.over = true })
			<-halted
			undo()
		})
		test(t, m)
	})
}

// change alters the machine, and has the kernel act on that.
func (m *Machine) change(fn func()) {
	m.mu.Lock()
	m.settleLocked()
	fn()
	m.mu.Unlock()
	select {
	case m.poke <- struct{}{}:
	default:
	}
}

func read[T any](m *Machine, fn func() T) T {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.settleLocked()
	return fn()
}

// Now is the time since the machine started.
func (m *Machine) Now() time.Duration { return time.Since(m.start) }

// ResetClock has [Machine.Now] count from the next whole second, and sleeps until then.
func (m *Machine) ResetClock() {
	time.Sleep(time.Until(time.Now().Truncate(time.Second).Add(time.Second)))
	m.change(func() { m.start = time.Now() })
	m.Settle()
}

// Settle returns when all that happens at this instant has happened.
func (m *Machine) Settle() {
	settled := make(chan struct{})
	m.change(func() { m.settling = append(m.settling, settled) })
	<-settled
}

// Compute returns when the caller has had d of CPU time. An ordinary goroutine computes as a normal
// thread.
func (m *Machine) Compute(d time.Duration) { m.ComputeAs("", d) }

// ComputeAs is Compute with a label for [Machine.Slices].
func (m *Machine) ComputeAs(label string, d time.Duration) {
	m.onThread(func(t *thread) { t.compute(label, d) })
}

// Block has the caller sleep for d, as in a system call. It then needs a CPU to go on.
func (m *Machine) Block(d time.Duration) {
	m.onThread(func(t *thread) {
		t.enter(func() { t.state, t.until, t.sleeps = sleeping, time.Now().Add(d), t.sleeps+1 })
	})
}

// onThread calls fn with the caller's thread, or with one that lasts for the call.
func (m *Machine) onThread(fn func(*thread)) {
	if self := platform.Self(); self != nil {
		if t, ok := self.Control.(*thread); ok {
			fn(t)
			return
		}
	}
	t := m.newThread(0, nil)
	defer t.exit()
	fn(t)
}

// Process starts a thread of another process, at a SCHED_FIFO priority or with 0 as a normal one,
// on the given CPUs or on any. It computes for run in every period, until stop is called or the test
// ends. With a run of the whole period it never sleeps.
func (m *Machine) Process(priority int, run, period time.Duration, cpus ...int) (stop func()) {
	t, stopped := m.newThread(priority, cpus), false
	t.foreign = true
	go func() {
		defer t.exit()
		for next := time.Now(); !read(m, func() bool { return stopped || m.over }); {
			t.compute("", run)
			if next = next.Add(period); time.Until(next) > 0 {
				t.enter(func() { t.state, t.until = sleeping, next })
			}
		}
	}()
	return func() { m.change(func() { stopped = true }) }
}

// Stall takes a CPU from every thread for d, from now, as a hypervisor does.
func (m *Machine) Stall(cpu int, d time.Duration) {
	const hypervisor = 100
	t := m.newThread(hypervisor, []int{cpu})
	t.foreign = true
	m.change(func() { m.stolen[cpu] += d })
	go func() {
		defer t.exit()
		t.compute("stall", d)
	}()
}

// SetLatency changes [Config.Latency] for the sleeps that begin from now on.
func (m *Machine) SetLatency(d time.Duration) { m.change(func() { m.latency = d }) }

// SetLimits changes what the process is allowed. Threads that are left with no CPU get all that
// the process has, as under a cpuset.
func (m *Machine) SetLimits(edit func(*platform.Limits)) {
	m.change(func() {
		m.limits.CPUs = slices.Clone(m.limits.CPUs)
		edit(&m.limits)
		for _, t := range m.threads {
			if !t.foreign && !slices.ContainsFunc(t.cpus, m.allowsLocked) {
				t.cpus = nil
			}
		}
	})
}

func (m *Machine) allowsLocked(cpu int) bool { return slices.Contains(m.limits.CPUs, cpu) }

// A Slice is a stretch of time for which a labeled computation had a CPU.
type Slice struct {
	Label    string
	CPU      int
	From, To time.Duration // since the machine started
	Normal   bool          // it had no real-time priority
}

// Slices returns those since the last call, in the order in which they began.
func (m *Machine) Slices() []Slice {
	return read(m, func() []Slice {
		taken := m.slices
		m.slices = nil
		return taken
	})
}

// RealTimeOn is how long the process's real-time threads have had a CPU.
func (m *Machine) RealTimeOn(cpu int) time.Duration {
	return read(m, func() time.Duration { return m.realTime[cpu] })
}

// WakeUps counts the times that the process's threads have woken.
func (m *Machine) WakeUps() int { return read(m, func() int { return m.wakeUps }) }

// Threads counts the threads that the process has started, and that have not ended.
func (m *Machine) Threads() int {
	return read(m, func() (n int) {
		for _, t := range m.threads {
			if t.spawned {
				n++
			}
		}
		return n
	})
}

// RealTime implements [platform.Platform], as the methods below do.
func (m *Machine) RealTime() error {
	if m.cfg.Unprivileged {
		return errors.New("SCHED_FIFO refused: the simulated process has no privilege")
	}
	return nil
}

// CPUClocks is true.
func (*Machine) CPUClocks() bool { return true }

// ReadLimits returns those of [Machine.SetLimits].
func (m *Machine) ReadLimits() platform.Limits {
	return read(m, func() platform.Limits { return m.limits })
}

// Nap takes no time, and gives what [Config] says.
func (m *Machine) Nap(time.Duration) (late, cpu time.Duration) {
	return read(m, func() time.Duration { return m.latency }) + m.cfg.WakeCost, m.cfg.WakeCost
}

// Stale is true, since the limits are cheap to read.
func (*Machine) Stale(*platform.Limits) bool { return true }

// Stolen counts the calls of [Machine.Stall].
func (m *Machine) Stolen(_ *platform.StealMeter, each func(cpu int, stolen, total time.Duration)) {
	const uptime = time.Hour // when the process started
	for cpu, stolen := range read(m, func() []time.Duration { return slices.Clone(m.stolen) }) {
		each(cpu, stolen, uptime+time.Since(m.boot))
	}
}
