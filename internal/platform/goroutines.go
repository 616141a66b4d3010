package platform

import (
	"errors"
	"math"
	"runtime"
	"sync/atomic"
	"time"
)

// Goroutines is the platform that needs nothing of the system: threads are goroutines, settings do
// nothing, and elapsed time stands in for CPU time.
type Goroutines struct{}

// Spawn starts a goroutine.
func (Goroutines) Spawn(t *Thread, _ Config, fn, exited func()) {
	GoAs(t, &goroutine{born: time.Now()}, fn, exited)
}

// GoAs is [Platform.Spawn] for a platform whose threads are goroutines.
func GoAs(t *Thread, c Control, fn, exited func()) {
	t.Control = c
	go func() {
		defer exited()
		defer t.registerGoroutine()()
		fn()
	}()
}

// NewParker returns one that waits on Go's timers.
func (Goroutines) NewParker() Parker { return newParking() }

// RealTime refuses.
func (Goroutines) RealTime() error {
	return errors.New("this is the portable build, which has no thread priorities, pinning or CPU clocks " +
		"and wakes on Go's timers: build for Linux without the tag irs_portable")
}

// CPUClocks is false.
func (Goroutines) CPUClocks() bool { return false }

// ReadLimits reports every CPU as wholly available.
func (Goroutines) ReadLimits() Limits {
	l := Limits{RealTimeShare: 1}
	for cpu := range runtime.NumCPU() {
		l.CPUs = append(l.CPUs, cpu)
	}
	return l
}

// Stale is false.
func (Goroutines) Stale(*Limits) bool { return false }

// CanPin is false.
func (Goroutines) CanPin(int) bool { return false }

// ThreadRoom has no limit.
func (Goroutines) ThreadRoom(*Limits) int { return math.MaxInt32 }

// CallRoom has no limit.
func (Goroutines) CallRoom(*Limits) (room, calls int) { return math.MaxInt32, 0 }

// Stolen knows of no stolen time.
func (Goroutines) Stolen(*StealMeter, func(cpu int, stolen, total time.Duration)) {}

// Adapts reports none.
func (Goroutines) Adapts(Options) Adaptations { return Adaptations{} }

// SysmonKeepAlive does nothing.
func (Goroutines) SysmonKeepAlive(Options) (stop func()) { return func() {} }

// A bubble is the platform in a user's synctest bubble. Computing takes no time there, so no
// goroutine is in another's way. That is as good as preemption, and a test sees the rules of
// production.
type bubble struct{ Goroutines }

func (bubble) Spawn(t *Thread, cfg Config, fn, exited func()) {
	g := &goroutine{born: time.Now()}
	if cfg.Class == Worker {
		g.levels = MaxLevels
	}
	GoAs(t, g, fn, exited)
}

func (bubble) Adapts(o Options) Adaptations {
	return Adaptations{Loans: !o.KeepPriorities, TimeSlices: !o.KeepTimeSlices}
}

func (bubble) RealTime() error { return nil }
func (bubble) CanPin(int) bool { return Native }

func (bubble) ReadLimits() Limits {
	l := native.ReadLimits()
	l.RealTimeShare = 1
	return l
}

// A goroutine is the [Control] of a thread that is one.
type goroutine struct {
	born   time.Time
	paused atomic.Int64 // how long it is known not to have run
	levels int
}

func (g *goroutine) CPUTime() time.Duration { return g.Lease(time.Now(), 0) }

func (g *goroutine) Lease(now time.Time, _ time.Duration) time.Duration {
	return now.Sub(g.born) - time.Duration(g.paused.Load())
}

func (g *goroutine) Levels() int             { return g.levels }
func (*goroutine) SpinUntil(until time.Time) { time.Sleep(time.Until(until)) }
func (*goroutine) Rest()                     {}
func (*goroutine) Refused() error            { return nil }
func (*goroutine) Demoted() bool             { return false }
func (*goroutine) SetLevel(int)              {}
func (*goroutine) Pin([]int) bool            { return true }
func (*goroutine) Lower(int)                 {}
func (*goroutine) Asleep() bool              { return false }
