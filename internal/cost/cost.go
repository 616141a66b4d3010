// Package cost estimates what the library itself costs on this machine, and what the machine
// takes away. It is pure: observations go in, and estimates come out.
package cost

import "time"

// A Model is what admission adds to a graph's declared costs.
type Model struct {
	Task     time.Duration // CPU time to start and finish a compute task
	Release  time.Duration // CPU time to start a period
	Wake     time.Duration // CPU time to wake a core, which releases at one instant share
	Transfer time.Duration // CPU time of a read or a write that does not give its own
	Latency  time.Duration // from a release until the core runs
}

// Max returns the higher of each cost.
func (m Model) Max(o Model) Model {
	return Model{max(m.Task, o.Task), max(m.Release, o.Release), max(m.Wake, o.Wake), max(m.Transfer, o.Transfer), max(m.Latency, o.Latency)}
}

// Padded adds half to the costs that recur with every task and period. They are mostly cache
// misses, which vary by that much with what else the machine is doing.
func (m Model) Padded() Model {
	m.Task, m.Release = m.Task+m.Task/2, m.Release+m.Release/2
	return m
}

// A Mean follows the mean of about the last 256 samples. One that is over four times the mean
// counts as just that, since it was most likely interrupted by something that pays for itself.
type Mean struct {
	value float64
	n     int
}

// Add takes a sample.
func (m *Mean) Add(sample time.Duration) {
	const memory, floor = 256, float64(time.Microsecond)
	v := float64(max(0, sample))
	if m.n > 0 {
		v = min(v, 4*max(m.value, floor))
	}
	m.n = min(m.n+1, memory)
	m.value += (v - m.value) / float64(m.n)
}

// Value is the estimate.
func (m *Mean) Value() time.Duration { return time.Duration(m.value) }

// A Median follows the median of its samples, by a small step towards each.
type Median struct{ value float64 }

// Add takes a sample.
func (m *Median) Add(sample time.Duration) {
	const step = 1.01
	if float64(sample) > m.value {
		m.value = max(m.value*step, 100)
	} else {
		m.value /= step
	}
}

// A Meter learns a core's Model as the core runs.
type Meter struct {
	task, release, wake Mean
	latency             Median

	unexplained time.Duration // CPU time of the core's threads, since the last sample of wake
}

// latencyFactor takes the median latency of a wake-up to about its 99th percentile, which could
// only be measured directly in thousands of them.
const latencyFactor = 3

// Probed returns a first Model, from how late a nap ended and how much CPU time it took.
func Probed(late, cpu time.Duration) Model {
	const (
		// A thread that is later than this has waited for other processes, and a worker need not.
		lateAtMost = 100 * time.Microsecond

		// The library's steps take this at least, and otherwise are as much slower as the machine's
		// wake-ups are. The meter corrects that as soon as periods run.
		step, stepsPerWake = 2 * time.Microsecond, 8
	)
	late = min(late, lateAtMost)
	wake := min(max(cpu, late), 2*cpu) // the thread's own clock misses the interrupt, and lateness includes waiting
	return Model{Task: max(step, wake/stepsPerWake), Release: max(step, wake/stepsPerWake), Wake: 2 * wake, Transfer: 2 * wake, Latency: latencyFactor * late}
}

// NewMeter returns a meter that starts from m, and needs many samples to leave it.
func NewMeter(m Model) *Meter {
	const weight = 32
	return &Meter{
		task: Mean{float64(m.Task), weight}, release: Mean{float64(m.Release), weight}, wake: Mean{float64(m.Wake), weight},
		latency: Median{float64(m.Latency) / latencyFactor},
	}
}

// Task records the time from one function's end to the next one's start.
func (m *Meter) Task(d time.Duration) { m.task.Add(d) }

// Release records the time of a release that was not the first since a wake-up.
func (m *Meter) Release(d time.Duration) { m.release.Add(d) }

// Woke records how late a thread woke for a release.
func (m *Meter) Woke(late time.Duration) { m.latency.Add(late) }

// Slept records what a thread did between two sleeps: cpu is its CPU time outside functions and
// transfers. Whatever the tasks and releases do not explain is the cost of waking, which so
// includes cold caches, and the wake-ups that found nothing to do.
func (m *Meter) Slept(cpu time.Duration, tasks, releases int) {
	m.unexplained += cpu - time.Duration(tasks)*m.task.Value() - time.Duration(releases)*m.release.Value()
	if tasks+releases > 0 {
		m.wake.Add(m.unexplained)
		m.unexplained = 0
	}
}

// Idle records a time without wake-ups. No sample would then correct a latency that a busy spell has
// raised, and so that goes back to the first.
func (m *Meter) Idle(first Model) {
	m.latency.value = min(m.latency.value, float64(first.Latency)/latencyFactor)
}

// Lead is how much sooner a thread should ask to be woken, to be on time every other time.
func (m *Meter) Lead() time.Duration {
	const atMost = 40 * time.Microsecond // it spins for what is left
	return min(time.Duration(m.latency.value), atMost)
}

// Model returns the estimates.
func (m *Meter) Model() Model {
	return Model{
		Task: m.task.Value(), Release: m.release.Value(), Wake: m.wake.Value(), Transfer: m.wake.Value(),
		Latency: time.Duration(m.latency.value * latencyFactor),
	}
}
