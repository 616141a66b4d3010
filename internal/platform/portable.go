//go:build !linux || irs_portable

package platform

import (
	"sync"
	"time"
)

// Native says that threads are pinned and timed by the kernel.
const Native = false

var native Platform = Goroutines{}

// Collecting reports whether the GC is known to be marking.
func Collecting() bool { return false }

// A Mutex excludes.
type Mutex struct{ sync.Mutex }

// ThreadID identifies the calling goroutine.
func ThreadID() int { return goroutineID() }

var origin = time.Now()

// CPUTime is elapsed time, which stands in for the calling thread's.
func CPUTime() time.Duration { return time.Since(origin) }

// What follows is the kernel's side of threads and events, which nothing here reaches.

func lockedSelf() *Thread      { return nil }
func (*Event) wakeFutex()      {}
func (*Event) sleep(time.Time) {}
