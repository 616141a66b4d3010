//go:build !linux

package load

import "time"

var origin = time.Now()

// threadClock stands in with the wall clock for a thread's processor time.
func threadClock() (thread int, used time.Duration) { return 0, time.Since(origin) }
