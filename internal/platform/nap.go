package platform

import "time"

// A Napper can time a wake-up. Each [Platform] with CPU clocks is one.
type Napper interface {
	// Nap sleeps briefly on the calling thread, and returns how late that ended, and its CPU time.
	Nap(time.Duration) (late, cpu time.Duration)
}
