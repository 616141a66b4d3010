// Package load makes the competition and the baseline that benchmarks measure
// against. It uses nothing of the library, so it is the same for every contender.
package load

import (
	"sync/atomic"
	"time"
)

// Burn computes, without yielding, until it has used d of processor time. It
// works in small steps and adds up what each took, so that it is right on a
// goroutine that moves between threads, and changes nothing about how that
// goroutine is scheduled.
func Burn(d time.Duration) { BurnWith(d, 0, nil) }

// BurnWith is [Burn] that calls also, if not nil, each time it has used another
// every. What also uses counts towards d.
func BurnWith(d, every time.Duration, also func()) {
	const implausible = 10 * time.Millisecond // a step that spans two threads' clocks
	thread, last := threadClock()
	for next := d; d > 0; {
		if also != nil && d <= next {
			also()
			next -= every
		}
		spin(1 << 12)
		nowOn, now := threadClock()
		if step := now - last; nowOn == thread && step > 0 && step < implausible {
			d -= step
		}
		thread, last = nowOn, now
	}
}

// Work computes for d. Unlike [Burn] it makes no system call, and so suits costs of microseconds.
// It adds up steps on the wall clock, less those so long that it must have been interrupted.
func Work(d time.Duration) {
	const interrupted = time.Microsecond
	start := time.Now()
	for last := time.Duration(0); d > 0; {
		now := time.Since(start)
		if step := now - last; step < interrupted {
			d -= max(step, 1)
		}
		last = now
	}
}

var sink atomic.Uint64

func spin(rounds int) {
	x := uint64(rounds)
	for range rounds {
		x = x*6364136223846793005 + 1442695040888963407
	}
	sink.Store(x)
}

// A Tally counts the periods of a run. A period is missed if it ended late or
// never ran.
type Tally struct{ Due, Missed int64 }

// Add includes another run.
func (t *Tally) Add(u Tally) { t.Due, t.Missed = t.Due+u.Due, t.Missed+u.Missed }

// Percent is the missed share of the periods that were due.
func (t Tally) Percent() float64 { return 100 * float64(t.Missed) / float64(max(t.Due, 1)) }

// Ticker calls work every period for the given length of time, as a program
// without this library would.
func Ticker(period, length time.Duration, work func()) Tally {
	start := time.Now()
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	due, met := int64(length/period), int64(0)
	for n := int64(0); n < due; {
		<-ticker.C
		n = int64(time.Since(start) / period) // the latest release, which is the kindest reading
		work()
		if n <= due && time.Since(start) <= time.Duration(n+1)*period {
			met++
		}
	}
	return Tally{Due: due, Missed: max(0, due-met)}
}
