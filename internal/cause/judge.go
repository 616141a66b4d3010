package cause

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/platform"
)

// A Judge finds the causes of misses. The zero Judge is ready.
type Judge struct {
	// Virtual says that time is, so that Go's runtime has no part in what happens.
	Virtual bool

	// What was stolen since the sample before last. A sample that falls between a theft and the miss
	// that it causes must not wipe it out.
	stolen atomic.Int64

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
		e = evidence{noIdleP: platform.NoIdleP(), collecting: platform.Collecting()}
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

// Sample renews the evidence. Call it at the start and then a few times a second.
func (j *Judge) Sample() {
	j.mu.Lock()
	defer j.mu.Unlock()
	total := j.readStealLocked()
	j.totals, j.sampled = [2]time.Duration{j.totals[1], total}, j.read
	j.stolen.Store(int64(total - j.totals[0]))
}
