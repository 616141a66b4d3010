//go:build !linux || irs_portable

package platform

import (
	"sync"
	"sync/atomic"
	"time"
)

// Native says that threads are pinned and timed by the kernel.
const Native = false

var native Platform = Goroutines{}

func marking() bool { return false }

// Every holder of a [Lock] has its turn here, so there is no futex to take.

func holderID() uintptr              { return uintptr(goroutineID()) }
func tryAcquire(*atomic.Uint32) bool { return true }
func acquire(*atomic.Uint32) error   { return nil }
func release(*atomic.Uint32)         {}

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
