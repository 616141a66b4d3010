package exec

import (
	"math"
	"sync/atomic"
	"time"
)

// An instant is a time that fits in an atomic integer.
type instant = int64

const never instant = math.MaxInt64

var epoch = time.Now()

func instantOf(t time.Time) instant { return instant(t.Sub(epoch)) }

// timeOf returns i as a time on the same clock as near, which may be a synctest bubble's.
func timeOf(i instant, near time.Time) time.Time { return near.Add(time.Duration(i - instantOf(near))) }

// A stamp dates a trigger or a queue's value.
type stamp struct {
	at     instant // when it came
	origin instant // when the chain of triggers and queues that led to it began
}

var noStamp = stamp{never, never}

// newStamp dates what a job, or with nil a goroutine, hands on at the given instant.
func newStamp(from *Job, at instant) stamp {
	if from == nil {
		return stamp{at, at}
	}
	return stamp{at, from.exec.origin.Load()}
}

// either dates the demand that s and t each make.
func (s stamp) either(t stamp) stamp { return stamp{min(s.at, t.at), min(s.origin, t.origin)} }

// An atomicStamp is a stamp that may be read while it is replaced.
type atomicStamp struct{ at, origin atomic.Int64 }

func (a *atomicStamp) load() stamp { return stamp{a.at.Load(), a.origin.Load()} }

func (a *atomicStamp) store(s stamp) {
	a.at.Store(s.at)
	a.origin.Store(s.origin)
}

// lowerOrigin has the period date from i, if that is earlier. Its tasks may do so at once.
func (e *Executor) lowerOrigin(i instant) {
	for old := e.origin.Load(); i < old; old = e.origin.Load() {
		e.origin.CompareAndSwap(old, i)
	}
}

// Origin is when the first release or Put happened, of the chain that led to this period.
func (j *Job) Origin() time.Time { return timeOf(j.exec.origin.Load(), j.Release()) }
