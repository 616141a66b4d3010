// Package ioloop makes the calls that wait for a device or a peer.
package ioloop

import "time"

// Await waits for done to be closed, and gives up after patience. It waits in two halves, so
// that a pause of the whole process cannot use up all of the time that a call is given.
func Await(done <-chan struct{}, patience time.Duration) bool {
	timer := time.NewTimer(patience / 2)
	defer timer.Stop()
	for range 2 {
		select {
		case <-done:
			return true
		case <-timer.C:
			timer.Reset(patience - patience/2)
		}
	}
	select {
	case <-done:
		return true
	default:
		return false
	}
}
