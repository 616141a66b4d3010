package disk

import (
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/cost"
	"github.com/goirs/go-irs/internal/platform"
)

// An activity takes CPU time. Each op is one: that of a thread which serves a piece.
type activity uint8

const (
	copyingOut = activity(ops) + iota // of a ring
	copyingIn                         // to the page cache
	activities
)

// A stream's copying is measured once in sampleEvery requests, which spares it a shared lock.
const sampleEvery = 15

// doubling is how many bytes take an activity as long as its calls themselves do.
var doubling = [activities]float64{opRead: 256 << 10, opWrite: 128 << 10, opSync: 256 << 10, copyingOut: 8 << 10, copyingIn: 32 << 10}

// A cpuMeter follows the CPU time that each activity takes with no bytes.
type cpuMeter struct {
	mu    platform.Mutex
	means [activities]cost.Mean
}

// init starts from what a virtual machine of 2025 takes.
func (m *cpuMeter) init() {
	const us, weight = time.Microsecond, 16
	for a, guess := range [activities]time.Duration{opRead: 35 * us, opWrite: 50 * us, opSync: 100 * us, copyingOut: 2 * us, copyingIn: 30 * us} {
		for range weight {
			m.means[a].Add(guess)
		}
	}
}

func (m *cpuMeter) add(a activity, bytes int, cpu time.Duration) {
	if a != copyingOut && !platform.Current().CPUClocks() { // the time of a call that blocks would count
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.means[a].Add(scale(cpu, 1/(1+float64(bytes)/doubling[a])))
}

func (m *cpuMeter) estimate(a activity, bytes int) time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	return scale(m.means[a].Value(), 1+float64(bytes)/doubling[a])
}

// excuseCaller keeps the time that Start has taken from counting as the cost of scheduling. It is in
// the task's CPUCost, also where a thread of the pool has preempted the caller.
func excuseCaller(since time.Time) {
	if thread := platform.Self(); thread != nil {
		thread.Transfers += time.Since(since)
	}
}

// A stopwatch times a thread's system calls, one lot after another.
type stopwatch struct {
	began   time.Time
	took    time.Duration
	running atomic.Int64 // began as a Unix time, for other threads; zero between calls
}

func (s *stopwatch) start() {
	s.began = time.Now()
	s.running.Store(s.began.UnixNano())
}

func (s *stopwatch) stop() {
	s.took = time.Since(s.began)
	s.running.Store(0)
}

// since returns when the running call began, if one is running.
func (s *stopwatch) since() (began time.Time, running bool) {
	nanos := s.running.Load()
	return time.Unix(0, nanos), nanos != 0
}

// overrun is how much of the time since from the running call has taken beyond what is allowed.
func (s *stopwatch) overrun(from time.Time, allowed time.Duration) time.Duration {
	began, running := s.since()
	if !running {
		return 0
	}
	return max(min(time.Since(began)-allowed, time.Since(from)), 0)
}
