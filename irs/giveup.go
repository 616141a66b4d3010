package irs

import "time"

const (
	// stopGrace is how long a period may go on once it is in the way.
	stopGrace = 100 * time.Millisecond
	// abandonAfter is how long what cannot be interrupted is waited for.
	abandonAfter = time.Second
)

// giveUp is the one ladder of giving up. It waits for done during a grace, which hurry cuts short,
// then interrupts the work if that is still possible, and at last abandons it.
func giveUp[T any](done <-chan T, grace time.Duration, hurry <-chan struct{}, interrupt func() bool) (ended bool, result T) {
	if ended, result := await(done, grace, hurry); ended {
		return true, result
	}
	if possible := interrupt(); !possible {
		return false, result
	}
	return await(done, abandonAfter, nil)
}

func await[T any](done <-chan T, limit time.Duration, hurry <-chan struct{}) (ended bool, result T) {
	timeout := time.NewTimer(limit)
	defer timeout.Stop()
	select {
	case result = <-done:
		return true, result
	case <-timeout.C:
	case <-hurry:
	}
	return false, result
}
