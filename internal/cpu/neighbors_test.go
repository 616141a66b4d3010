package cpu

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/platform/sim"
)

// A process is a pool that is refreshed as a scheduler's is. To each other, two on one machine are
// as foreign as any.
type process struct {
	*Pool
	m    *sim.Machine
	late atomic.Int64 // periods
}

func startProcess(t *testing.T, m *sim.Machine, cfg Config) *process {
	pool, err := NewPool(cfg)
	require.NoError(t, err)
	t.Cleanup(pool.Close)
	time.Sleep(time.Nanosecond) // so that each has a seed of its own, and a run repeats
	pool.seed.Store(uint64(m.Now()) << 20)
	go func() {
		for tick := time.Tick(250 * time.Millisecond); ; {
			select {
			case <-tick:
				pool.Refresh()
			case <-t.Context().Done():
				return
			}
		}
	}()
	return &process{Pool: pool, m: m}
}

// loop computes for cost in every period, on the pool's core of that index. It skips the periods that it is too late for.
func (p *process) loop(index int, cost, period time.Duration) *Core {
	core, release := p.Cores()[index], time.Now().Truncate(period).Add(period)
	f := p.Func(func() error { p.m.Compute(cost); return nil })
	f.Place(core, cost)
	timer := new(edf.Entry[func()])
	timer.Value = func() {
		f.Start(release.Add(period), false, func() {
			for release = release.Add(period); release.Before(time.Now()); release = release.Add(period) {
				p.late.Add(1)
			}
			core.Arm(timer, release)
		})
	}
	core.Arm(timer, release)
	return core
}

// lateIn returns how many periods the processes lose in the time that follows.
func lateIn(d time.Duration, processes ...*process) (late int64) {
	for _, p := range processes {
		p.late.Store(0)
	}
	time.Sleep(d)
	for _, p := range processes {
		late += p.late.Load()
	}
	return late
}

func TestTwoProcessesThatStartTogetherMoveApart(t *testing.T) {
	const ms = time.Millisecond
	for name, loads := range map[string][2][2]time.Duration{
		"alike":  {{6500 * time.Microsecond, 10 * ms}, {6500 * time.Microsecond, 10 * ms}},
		"unlike": {{ms / 2, 5 * ms}, {30 * ms, 100 * ms}},
	} {
		t.Run(name, func(t *testing.T) {
			sim.Run(t, sim.Config{}, func(t *testing.T, m *sim.Machine) {
				m.Process(0, time.Second, time.Second) // normal work takes no CPU from anybody
				a, b := startProcess(t, m, Config{}), startProcess(t, m, Config{})
				x, y := a.loop(0, loads[0][0], loads[0][1]), b.loop(0, loads[1][0], loads[1][1])
				require.Equal(t, x.CPU(), y.CPU())
				time.Sleep(2 * time.Second)
				settled := x.CPU()
				assert.Zero(t, lateIn(2*time.Second, a, b))
				assert.Equal(t, []int{settled, 1 - settled}, []int{x.CPU(), y.CPU()})
				assert.NoError(t, a.Contended())
				assert.NoError(t, b.Contended())
				assert.Less(t, m.Threads(), 2*firstWorkers+1, "a scout is still out")
			})
		})
	}
}

func TestEveryStartSettlesWithinASecond(t *testing.T) {
	slow := 0
	for seed := range uint64(20) {
		sim.Run(t, sim.Config{}, func(t *testing.T, m *sim.Machine) {
			var cores []*Core
			for i := range uint64(2) {
				p := startProcess(t, m, Config{})
				p.seed.Store((2*seed + i) << 20)
				cores = append(cores, p.loop(0, 6500*time.Microsecond, 10*time.Millisecond))
			}
			time.Sleep(time.Second)
			if cores[0].CPU() == cores[1].CPU() {
				slow++
			}
		})
	}
	assert.Zero(t, slow)
}

func TestProcessesSpreadOver64CPUs(t *testing.T) {
	sim.Run(t, sim.Config{CPUs: 64}, func(t *testing.T, m *sim.Machine) {
		var processes []*process
		var cores []*Core
		for range 4 {
			p := startProcess(t, m, Config{})
			require.Len(t, p.Cores(), 63)
			processes = append(processes, p)
		}
		for _, p := range processes {
			for i := range 2 {
				cores = append(cores, p.loop(i, 30*time.Millisecond, 50*time.Millisecond))
			}
		}
		time.Sleep(3 * time.Second)
		assert.Zero(t, lateIn(time.Second, processes...))
		cpus := map[int]bool{}
		for _, c := range cores {
			cpus[c.CPU()] = true
		}
		assert.Len(t, cpus, len(cores))
		for _, p := range processes {
			assert.Len(t, placed(p.Pool), 63, "each core has a CPU of its own")
		}
	})
}

// placed returns the capacities of the cores that have one, by CPU.
func placed(p *Pool) map[int]float64 {
	capacities := map[int]float64{}
	for _, c := range p.Cores() {
		if c.Capacity() > 0 {
			capacities[c.CPU()] = c.Capacity()
		}
	}
	return capacities
}

func TestCoreWithNowhereToGoCountsTheTimeAsTaken(t *testing.T) {
	for remedy, cfg := range map[string]Config{"no other CPU is free": {}, "Config.CPUs": {CPUs: []int{1}}} {
		t.Run(remedy, func(t *testing.T) {
			sim.Run(t, sim.Config{}, func(t *testing.T, m *sim.Machine) {
				if len(cfg.CPUs) == 0 {
					m.Process(50, 3*time.Millisecond, 20*time.Millisecond, 0)
				}
				stop := m.Process(50, 7*time.Millisecond, 20*time.Millisecond, 1)
				p := startProcess(t, m, cfg)
				core := p.loop(0, time.Millisecond, 7*time.Millisecond)
				for range 20 {
					time.Sleep(50 * time.Millisecond)
					require.Equal(t, 1, core.CPU())
				}
				assert.InDelta(t, 0.35, core.Taken(), 0.05)
				assert.GreaterOrEqual(t, core.Withheld(), core.Taken())
				assert.ErrorContains(t, p.Contended(), remedy)

				stop()
				time.Sleep(2 * time.Second)
				assert.NoError(t, p.Contended())
				assert.Equal(t, 1, core.CPU())
			})
		})
	}
}

func TestCoreLeavesACPUThatItNeverGets(t *testing.T) {
	sim.Run(t, sim.Config{CPUs: 4}, func(t *testing.T, m *sim.Machine) {
		p := startProcess(t, m, Config{})
		core := p.loop(0, time.Millisecond, 10*time.Millisecond)
		time.Sleep(time.Second)
		m.Process(50, time.Second, time.Second, 1)
		m.Process(50, time.Second, time.Second, 2)
		time.Sleep(2 * time.Second)
		assert.Contains(t, []int{0, 3}, core.CPU())
		assert.Zero(t, lateIn(time.Second, p))
		assert.Len(t, placed(p.Pool), 3)
		assert.NotContains(t, placed(p.Pool), 1, "the CPU that it left is the last choice")
	})
}

func TestOwnPreemptionsAndStallsAreNoNeighbor(t *testing.T) {
	sim.Run(t, sim.Config{Latency: 50 * time.Microsecond, WakeCost: 5 * time.Microsecond}, func(t *testing.T, m *sim.Machine) {
		p := startProcess(t, m, Config{})
		core := p.loop(0, 40*time.Millisecond, 100*time.Millisecond)
		p.loop(0, 2*time.Millisecond, 10*time.Millisecond)
		for range 40 {
			time.Sleep(47 * time.Millisecond)
			m.Stall(1, 8*time.Millisecond)
			require.Equal(t, 1, core.CPU())
			require.Zero(t, core.Taken())
		}
	})
}

func TestSearchTrustsNoSingleLook(t *testing.T) {
	s := search{untried: []int{2, 3}}
	assert.Equal(t, lookHome, s.sawHome(0.5))
	assert.Equal(t, lookAway, s.sawHome(0.5))
	assert.False(t, s.sawAway(0.15, 1))
	assert.Zero(t, s.taken, "the neighbor may be the one that has gone to that CPU")
	assert.Equal(t, lookAway, s.sawHome(0.5))
	assert.Equal(t, 0.5, s.taken)
	assert.True(t, s.sawAway(0.1, 1))
	assert.Equal(t, []int{1}, s.untried)
	assert.Zero(t, s.taken)
	for range freeLooks - 1 {
		assert.Equal(t, lookHome, s.sawHome(0))
	}
	assert.Equal(t, finish, s.sawHome(0))
}

func TestCoresFollowTheCpuset(t *testing.T) {
	sim.Run(t, sim.Config{CPUs: 8}, func(t *testing.T, m *sim.Machine) {
		allow := func(cpus ...int) {
			m.SetLimits(func(l *platform.Limits) { l.CPUs = cpus })
			time.Sleep(300 * time.Millisecond)
		}
		allow(0, 1, 2)
		p := startProcess(t, m, Config{})
		first, second := p.loop(0, time.Millisecond, 10*time.Millisecond), p.loop(1, time.Millisecond, 10*time.Millisecond)

		allow(2, 3, 4, 5, 6)
		assert.Equal(t, []int{3, 2}, []int{first.CPU(), second.CPU()}, "only the one that has lost its CPU moves")
		assert.Len(t, placed(p.Pool), 4)
		before := m.RealTimeOn(3)
		assert.Zero(t, lateIn(time.Second, p))
		assert.InDelta(t, 100*time.Millisecond, m.RealTimeOn(3)-before, float64(5*time.Millisecond))

		allow(6, 7)
		assert.Len(t, placed(p.Pool), 2, "no CPU is left to the runtime at the price of a core in use")
		allow(7)
		assert.Equal(t, 7, first.CPU())
		assert.Zero(t, second.Capacity())
	})
}

func TestFastWholeCoresComeFirst(t *testing.T) {
	sim.Run(t, sim.Config{CPUs: 6}, func(t *testing.T, m *sim.Machine) {
		m.SetLimits(func(l *platform.Limits) { l.Grades = map[int]int{0: 10, 3: 10, 1: 4} })
		var cpus []int
		for _, c := range startProcess(t, m, Config{}).Cores() {
			cpus = append(cpus, c.CPU())
		}
		assert.Equal(t, []int{2, 4, 5, 1, 3}, cpus)
	})
}

func TestMoreQuotaMakesNoCoreSmaller(t *testing.T) {
	sim.Run(t, sim.Config{CPUs: 8}, func(t *testing.T, m *sim.Machine) {
		byQuota, byRequest := startProcess(t, m, Config{}), startProcess(t, m, Config{CPURequest: true})
		var before map[int]float64
		for _, quota := range []float64{0.3, 1, 1.01, 1.1, 2, 2.01, 3.5, 4, 20} {
			m.SetLimits(func(l *platform.Limits) { l.Quota, l.Request = 0, quota })
			byRequest.Refresh()
			capacities := placed(byRequest.Pool)
			assert.Equal(t, capacities, placed(startProcess(t, m, Config{Cores: quota}).Pool))
			m.SetLimits(func(l *platform.Limits) { l.Quota = quota })
			byQuota.Refresh()
			assert.Equal(t, capacities, placed(byQuota.Pool))

			sum := 0.0
			for cpu, capacity := range capacities {
				assert.GreaterOrEqual(t, capacity, before[cpu], "CPU %d under a quota of %v", cpu, quota)
				sum += capacity
			}
			assert.InDelta(t, 0.9*min(quota, 7), sum, 0.05*quota, fmt.Sprint(quota))
			before = capacities
		}
	})
}

func TestThreadsStartWhenNeededAndEndWhenNot(t *testing.T) {
	sim.Run(t, sim.Config{CPUs: 64}, func(t *testing.T, m *sim.Machine) {
		p := startProcess(t, m, Config{})
		assert.Zero(t, m.Threads())
		busy, idle := p.loop(0, time.Millisecond, 10*time.Millisecond), p.Cores()[1]
		idle.Start()
		time.Sleep(1005 * time.Millisecond)
		assert.Equal(t, 6, m.Threads())

		busy.Stop()
		idle.Stop()
		assert.Zero(t, lateIn(time.Second, p))
		assert.Equal(t, 3, m.Threads(), "a core with a timer keeps its threads")

		fired := make(chan struct{})
		idle.Arm(&edf.Entry[func()]{Value: func() { close(fired) }}, time.Now())
		<-fired
		require.NoError(t, p.Background(t.Context(), 0, func(func()) error { return nil }))
		time.Sleep(10 * time.Millisecond)
		p.Rest()
		assert.Equal(t, 3, m.Threads())
	})
}
