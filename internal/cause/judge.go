package cause

import (
	"math"
	"runtime/metrics"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/platform"
)

// A Judge finds the causes of misses. The zero Judge is ready.
type Judge struct {
	// Virtual says that time is, so that Go's runtime has no part in what happens.
	Virtual bool

	// What the last two samples found. Two, because a sample that falls between a disturbance and
	// the miss that it causes must not wipe it out.
	gcPause, stolen atomic.Int64

	// Sample's own.
	pauses    [1]metrics.Sample
	counts    []uint64
	lastPause time.Duration

	mu            sync.Mutex // real-time threads only try it
	steal         platform.StealMeter
	addUp         func(cpu int, stolen, total time.Duration) // into sum; made once
	sum           time.Duration
	read, sampled time.Time
	totals        [2]time.Duration // stolen by the sample before last, and by the last
}

// Of returns the likeliest cause of a miss. It neither blocks nor allocates.
func (j *Judge) Of(m *Miss) Verdict {
	var e evidence
	if !j.Virtual {
		e = evidence{noIdleP: platform.NoIdleP(), collecting: platform.Collecting(), gcPause: time.Duration(j.gcPause.Load())}
		e.forP, e.inGC = platform.WaitedForP(m.Since)
	}
	return judge(m, e, j.stolenLately)
}

// stolenLately looks afresh, since the miss comes right after the theft. But one theft makes many
// graphs miss, and one look serves them all.
func (j *Judge) stolenLately() time.Duration {
	const fresh = 5 * time.Millisecond
	if locked := j.mu.TryLock(); locked {
		if time.Since(j.read) >= fresh {
			j.readStealLocked()
		}
		j.mu.Unlock()
	}
	return time.Duration(j.stolen.Load())
}

func (j *Judge) readStealLocked() (total time.Duration) {
	const stale = 2 * time.Second
	if j.addUp == nil {
		j.addUp = func(_ int, stolen, _ time.Duration) { j.sum += stolen }
	}
	j.sum = 0
	platform.Current().Stolen(&j.steal, j.addUp)
	total, j.read = j.sum, time.Now()
	if j.read.Sub(j.sampled) > stale { // there is nothing recent to compare with
		j.totals = [2]time.Duration{total, total}
	}
	j.stolen.Store(int64(total - j.totals[0]))
	return total
}

// Sample renews the evidence. Call it at the start and then a few times a second, on one normal
// goroutine.
func (j *Judge) Sample() {
	j.pauses[0].Name = "/sched/pauses/total/gc:seconds"
	metrics.Read(j.pauses[:])
	pauses := j.pauses[0].Value.Float64Histogram()
	pause := longestSince(j.counts, pauses)
	j.gcPause.Store(int64(max(pause, j.lastPause)))
	j.counts, j.lastPause = append(j.counts[:0], pauses.Counts...), pause

	j.mu.Lock()
	defer j.mu.Unlock()
	total := j.readStealLocked()
	j.totals, j.sampled = [2]time.Duration{j.totals[1], total}, j.read
	j.stolen.Store(int64(total - j.totals[0]))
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
