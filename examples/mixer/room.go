package main

import (
	"sync/atomic"
	"time"
)

const (
	sampleRate = 8000
	frameTime  = 20 * time.Millisecond
	frameSize  = int(sampleRate * frameTime / time.Second)

	// Callers' periods begin at different times within a frame, and may take a
	// frame's time. So a sum is complete two frames after it was begun.
	mixDelay = 2

	// A sum is zeroed clearAhead frames before it is begun, and kept until its
	// place in the ring is needed again.
	clearAhead = 2
	keptFrames = 16
)

type frame [frameSize]int16

// A room adds up what all callers say in each frame of time. It has no lock, so
// a caller's period never waits for another's, on any core.
type room struct {
	opened  time.Time
	cleared atomic.Int64 // the latest frame whose sum has been zeroed
	sums    [keptFrames][frameSize]atomic.Int32
}

func newRoom() *room { return &room{opened: time.Now()} }

// frameAt returns the number of the frame in which t falls, and prepares the next ones.
func (r *room) frameAt(t time.Time) int64 {
	n := int64(t.Sub(r.opened)/frameTime) + keptFrames // so that earlier frames have numbers too
	if from, to := r.cleared.Load(), n+clearAhead; from < to && r.cleared.CompareAndSwap(from, to) {
		for next := max(from, to-keptFrames) + 1; next <= to; next++ {
			for i := range frameSize {
				r.sums[next%keptFrames][i].Store(0)
			}
		}
	}
	return n
}

// sum returns the sum of frame n, or nil if that is too long ago.
func (r *room) sum(n int64) *[frameSize]atomic.Int32 {
	if n <= r.cleared.Load()-keptFrames+1 {
		return nil
	}
	return &r.sums[n%keptFrames]
}
