package cause

import (
	"math"
	"runtime/metrics"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/platform"
)

// sampleEvery is a little under the monitor's period, so that several schedulers sample
// no more often than one.
const sampleEvery = 200 * time.Millisecond

// recent is what the last two samples found. Two, because a sample that falls between a
// disturbance and the miss that it causes must not wipe it out.
var recent struct {
	cooperative     atomic.Bool
	gcPause, stolen atomic.Int64
}

// sampler has the totals at the last sample, and what that sample found.
var sampler struct {
	sync.Mutex
	at     time.Time
	pauses [1]metrics.Sample
	counts []uint64
	steal  platform.StealMeter
	total  time.Duration // stolen

	gcPause, stolen time.Duration
}

func gather(release time.Time) evidence {
	if platform.Virtual() { // the real process has no part in what happens in virtual time
		return evidence{preemptive: true}
	}
	forP, inGC := platform.WaitedForP(release)
	return evidence{
		crowded: platform.NoIdleP(), collecting: platform.Collecting(), forP: forP, inGC: inGC,
		preemptive: !recent.cooperative.Load(), gcPause: time.Duration(recent.gcPause.Load()), stolen: time.Duration(recent.stolen.Load()),
	}
}

// Sample renews the evidence. Call it a few times a second, on a normal goroutine.
// Preemptive says whether the library's threads have real-time priority.
func Sample(preemptive bool) {
	if platform.Virtual() {
		return
	}
	recent.cooperative.Store(!preemptive)
	s := &sampler
	s.Lock()
	defer s.Unlock()
	age := time.Since(s.at)
	if age < sampleEvery {
		return
	}
	s.pauses[0].Name = "/sched/pauses/total/gc:seconds"
	metrics.Read(s.pauses[:])
	pauses, total := s.pauses[0].Value.Float64Histogram(), time.Duration(0)
	platform.Current().Stolen(&s.steal, func(_ int, stolen, _ time.Duration) { total += stolen })
	gcPause, stolen := longestSince(s.counts, pauses), max(0, total-s.total)
	if age > 10*sampleEvery { // the differences are from too long ago
		gcPause, stolen, s.gcPause, s.stolen = 0, 0, 0, 0
	}
	recent.gcPause.Store(int64(max(gcPause, s.gcPause)))
	recent.stolen.Store(int64(stolen + s.stolen))
	s.at, s.counts, s.total, s.gcPause, s.stolen = time.Now(), append(s.counts[:0], pauses.Counts...), total, gcPause, stolen
}

// longestSince returns the floor of the highest bucket of h that has grown.
func longestSince(before []uint64, h *metrics.Float64Histogram) time.Duration {
	for i := len(before) - 1; i >= 0; i-- {
		if h.Counts[i] > before[i] {
			return time.Duration(math.Max(0, h.Buckets[i]) * float64(time.Second))
		}
	}
	return 0
}
