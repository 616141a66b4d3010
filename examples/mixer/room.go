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
	sums    [keptFrames]sum
}

// A sum is what all callers say in one frame.
type sum struct {
	samples  [frameSize]atomic.Int32
	speakers atomic.Int32
	first    [maxSources + 1]atomic.Uint32 // the SSRCs of so many, since each caller leaves out its own
}

func (s *sum) add(f *frame, source uint32) {
	for i, sample := range f {
		s.samples[i].Add(int32(sample))
	}
	if i := int(s.speakers.Add(1)) - 1; i < len(s.first) {
		s.first[i].Store(source)
	}
}

func (s *sum) clear() {
	s.speakers.Store(0)
	for i := range s.samples {
		s.samples[i].Store(0)
	}
}

// sources yields the first speakers, and none if s is nil.
func (s *sum) sources(yield func(uint32) bool) {
	for i := 0; s != nil && i < min(int(s.speakers.Load()), len(s.first)); i++ {
		if !yield(s.first[i].Load()) {
			return
		}
	}
}

func newRoom() *room { return &room{opened: time.Now()} }

// frameAt returns the number of the frame in which t falls, and prepares the next ones.
func (r *room) frameAt(t time.Time) int64 {
	n := int64(t.Sub(r.opened)/frameTime) + keptFrames // so that earlier frames have numbers too
	if from, to := r.cleared.Load(), n+clearAhead; from < to && r.cleared.CompareAndSwap(from, to) {
		for next := max(from, to-keptFrames) + 1; next <= to; next++ {
			r.sums[next%keptFrames].clear()
		}
	}
	return n
}

// sum returns the sum of frame n, or nil if that is too long ago.
func (r *room) sum(n int64) *sum {
	if n <= r.cleared.Load()-keptFrames+1 {
		return nil
	}
	return &r.sums[n%keptFrames]
}
