//go:build !linux || irs_portable

package rt

import (
	"errors"
	"runtime"
	"sync"
	"time"
)

// Native says that threads are pinned and timed by the kernel.
const Native = false

// RealTime reports why this process cannot have real-time threads.
func RealTime() error {
	return errors.New("this is the portable build, which has no thread priorities, pinning or CPU clocks " +
		"and wakes on Go's timers: build for Linux without the tag irs_portable")
}

// Calm does nothing here.
func Calm() (stop func()) { return func() {} }

// A Mutex excludes.
type Mutex struct{ sync.Mutex }

// A Bell is a doorbell for one thread. The zero Bell is ready.
type Bell struct {
	once  sync.Once
	rings chan struct{}
	timer *time.Timer
}

func (b *Bell) channel() chan struct{} {
	b.once.Do(func() {
		b.rings = make(chan struct{}, 1)
		b.timer = time.NewTimer(0)
	})
	return b.rings
}

// Ring ends the current or the next wait.
func (b *Bell) Ring() {
	select {
	case b.channel() <- struct{}{}:
	default:
	}
}

// Wait sleeps until the bell rings.
func (b *Bell) Wait() { <-b.channel() }

// WaitUntil sleeps until the bell rings or t has come.
func (b *Bell) WaitUntil(t time.Time) {
	rings := b.channel()
	b.timer.Reset(time.Until(t))
	select {
	case <-rings:
	case <-b.timer.C:
	}
}

// An Alarm wakes one thread at a time that any thread may set.
type Alarm struct{ timer *time.Timer }

// NewAlarm returns an alarm that is not set.
func NewAlarm() (*Alarm, error) {
	a := &Alarm{time.NewTimer(time.Hour)}
	a.Clear()
	return a, nil
}

// Set has the alarm ring at t.
func (a *Alarm) Set(t time.Time) { a.timer.Reset(time.Until(t)) }

// Clear silences the alarm.
func (a *Alarm) Clear() { a.timer.Stop() }

// Wait sleeps until the alarm rings.
func (a *Alarm) Wait() { <-a.timer.C }

// Close frees the alarm.
func (a *Alarm) Close() { a.Clear() }

var (
	origin = time.Now()
	stacks = sync.Pool{New: func() any { return new([32]byte) }}
)

// ThreadID identifies the calling goroutine.
func ThreadID() (id int) {
	buf := stacks.Get().(*[32]byte)
	defer stacks.Put(buf)
	for _, c := range buf[len("goroutine "):runtime.Stack(buf[:], false)] {
		if c < '0' || c > '9' {
			break
		}
		id = id*10 + int(c-'0')
	}
	return id
}

func onMainThread() bool { return false } // no setting could leak there

// ReadLimits reports every CPU as wholly available.
func ReadLimits() Limits {
	l := Limits{RealTimeShare: 1}
	for cpu := range runtime.NumCPU() {
		l.CPUs = append(l.CPUs, cpu)
	}
	return l
}

// Stale reports whether the limits may have changed.
func (*Limits) Stale() bool { return false }

// osThread has the methods of Linux's. Elapsed time stands in for CPU time.
type osThread struct{}

func (*osThread) setUp(Config)                                        {}
func (*osThread) tearDown()                                           {}
func (*osThread) awaitExit()                                          {}
func (*osThread) Refused() error                                      { return nil }
func (*osThread) CPUTime() time.Duration                              { return time.Since(origin) }
func (*osThread) Renew() time.Duration                                { return CPUTime() }
func (*osThread) Lease(_ time.Time, _, _ time.Duration) time.Duration { return CPUTime() }
func (*osThread) Rest()                                               {}
func (*osThread) Demoted() bool                                       { return false }
func (*osThread) Levels() int                                         { return 0 }
func (*osThread) SetLevel(int)                                        {}
func (*osThread) Pin([]int)                                           {}
func (*osThread) Lower(int)                                           {}
func (*osThread) Blocked() bool                                       { return false }

// CPUTime is the processor time that the calling thread has used.
func CPUTime() time.Duration { return time.Since(origin) }
