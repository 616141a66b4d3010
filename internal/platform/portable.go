//go:build !linux || irs_portable

package platform

import (
	"errors"
	"math"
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

// SysmonKeepAlive does nothing here.
func SysmonKeepAlive() (stop func()) { return func() {} }

// Collecting reports whether the GC is known to be marking.
func Collecting() bool { return false }

// A Mutex excludes.
type Mutex struct{ sync.Mutex }

// ThreadID identifies the calling goroutine.
func ThreadID() int { return goroutineID() }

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

// ThreadRoom has no limit, since every Thread is a plain goroutine.
func (*Limits) ThreadRoom() int { return math.MaxInt32 }

// CallRoom has no limit that is known here.
func (*Limits) CallRoom() (room, calls int) { return math.MaxInt32, 0 }

// CanPin reports whether a thread can be confined to cpu.
func CanPin(int) bool { return false }

// A StealMeter knows of no stolen time here.
type StealMeter struct{}

// Read does nothing.
func (*StealMeter) Read(func(cpu int, stolen, total time.Duration)) {}

var origin = time.Now()

// CPUTime is elapsed time, which stands in for the calling thread's.
func CPUTime() time.Duration { return time.Since(origin) }

// What follows is the kernel's side of threads and events, which nothing here reaches.

func onMainThread() bool               { return false }
func lockedSelf() *Thread              { return nil }
func (*Thread) registerLocked() func() { return nil }
func (*Event) wakeFutex()              {}
func (*Event) sleep(time.Time, bool)   {}

type osThread struct{}

func (*osThread) setUp(Config)                                  {}
func (*osThread) tearDown()                                     {}
func (*osThread) awaitExit()                                    {}
func (*osThread) cpuTime() time.Duration                        { return 0 }
func (*osThread) extend(time.Time, time.Duration) time.Duration { return 0 }
func (*osThread) Refused() error                                { return nil }
func (*osThread) Rest()                                         {}
func (*osThread) Demoted() bool                                 { return false }
func (*osThread) Levels() int                                   { return 0 }
func (*osThread) SetLevel(int)                                  {}
func (*osThread) Reassert()                                     {}
func (*osThread) Pin([]int) bool                                { return true }
func (*osThread) Lower(int)                                     {}
func (*osThread) Asleep() bool                                  { return false }
