package gate

import (
	"runtime"
	"sync/atomic"
	"time"
)

const (
	// timeSlice is how long the runtime lets a goroutine run while others wait.
	timeSlice = 10 * time.Millisecond
	slowYield = 2 * timeSlice

	// A few slow yields in a row are normal, while a flood that came before the gate drains.
	maxSlowYields = 8
)

// A yielder lets other goroutines go before a caller that was woken. The runtime would run
// that caller next, in the time slice of the one that left. So a chain of brief callers would
// keep the P, while the goroutines that read requests and finish responses pile up behind
// them. Callers that block break the chain themselves, and yields would only bunch them up.
//
// If yields keep taking long, goroutines outside the gate are computing, and to queue behind
// them at each entry would starve the callers. Yields then get a tenth of the time.
type yielder struct {
	slow      atomic.Int64 // in a row
	notBefore atomic.Int64 // in Unix nanoseconds
}

func (y *yielder) yield() {
	if began := time.Now(); y.due(began) {
		runtime.Gosched()
		y.note(began, time.Since(began))
	}
}

func (y *yielder) due(now time.Time) bool { return now.UnixNano() >= y.notBefore.Load() }

func (y *yielder) note(began time.Time, took time.Duration) {
	if took < slowYield {
		y.slow.Store(0)
	} else if y.slow.Add(1) > maxSlowYields {
		y.notBefore.Store(began.Add(10 * took).UnixNano())
	}
}
