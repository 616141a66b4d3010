package disk

import (
	"cmp"
	"context"
	crand "crypto/rand"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

const minLatency = 10 * time.Microsecond

// A timer times a device, for the probes and for Calibrate. After an error it does
// nothing more.
type timer struct {
	ctx      context.Context
	samples  int           // the most for one figure
	limit    time.Duration // after which three are enough
	quantile float64       // of the samples, that counts
	margin   float64       // multiplies each result but a bandwidth
	err      error
}

// time calls try repeatedly, but no more than most times, and returns the quantile of
// the times that it reports.
func (t *timer) time(most int64, try func() (time.Duration, error)) time.Duration {
	const least = 3
	var times []time.Duration
	most = max(min(most, int64(t.samples)), least)
	for start := time.Now(); t.err == nil && int64(len(times)) < most && (len(times) < least || time.Since(start) < t.limit); {
		took, err := try()
		times, t.err = append(times, took), cmp.Or(t.ctx.Err(), err)
	}
	if t.err != nil {
		return minLatency
	}
	slices.Sort(times)
	return max(times[int(t.quantile*float64(len(times)-1))], 1)
}

func timed(call func([]byte, int64) (int, error), p []byte, off int64) (time.Duration, error) {
	before := time.Now()
	_, err := call(p, off)
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return time.Since(before), err
}

// noise is aligned memory that no layer below can compress.
func (f *File) noise(n int) []byte {
	p := new(bounce).get(n, f.memory)
	_, _ = crand.Read(p)
	return p
}

// fit draws the line latency + bytes/bandwidth through two timed transfers, so
// that the small one is not charged twice for its bytes. Noise can make the two
// times nearly equal, so at least a quarter of the large one counts as bytes.
func (t *timer) fit(small int, smallTime time.Duration, large int, largeTime time.Duration) (latency time.Duration, bandwidth float64) {
	moving := max(largeTime-smallTime, largeTime/4, time.Microsecond)
	bandwidth = max(float64(large-small)/moving.Seconds(), minBandwidth)
	latency = smallTime - time.Duration(float64(small)/bandwidth*float64(time.Second))
	return min(max(scale(latency, t.margin), minLatency), maxLatency), bandwidth
}

// reads times lone reads within the first size bytes of f.
func (t *timer) reads(f *File, size int64, large int) (latency time.Duration, bandwidth float64) {
	typical := func(n int) time.Duration {
		p := new(bounce).get(n, f.memory)
		return t.time(maxSize, func() (time.Duration, error) {
			return timed(f.ReadAt, p, rand.Int64N(size-int64(n)+1)&^int64(f.block-1))
		})
	}
	small := typical(f.block)
	if n := int(min(size, int64(large))) &^ (f.block - 1); n >= 64<<10 && n > f.block {
		return t.fit(f.block, small, n, typical(n))
	}
	return max(scale(small, t.margin), minLatency), unprobed.ReadBandwidth
}

// appends times lone writes at the end of a file.
func (t *timer) appends(s *scratch, large int) (latency time.Duration, bandwidth float64) {
	f := s.files[0]
	large = max(int(min(int64(large), s.room/8))&^(f.block-1), 2*f.block)
	data := f.noise(large)
	typical := func(n int) time.Duration {
		return t.time(s.room/2/int64(n), func() (time.Duration, error) { return timed(f.WriteAt, data[:n], s.take(0, n)) })
	}
	return t.fit(f.block, typical(f.block), large, typical(large))
}

// syncs times syncs after appending, as a recorder makes them: the new length has to
// reach the journal too.
func (t *timer) syncs(s *scratch) time.Duration {
	f := s.files[0]
	if !f.retain() {
		t.err = cmp.Or(t.err, errFileClosed)
		return 0
	}
	defer f.release()
	data := f.noise(f.block)
	took := t.time(min(s.room/int64(f.block), 256), func() (time.Duration, error) {
		if _, err := f.WriteAt(data, s.take(0, len(data))); err != nil {
			return 0, err
		}
		before := time.Now()
		err := f.medium.sync()
		return time.Since(before), err
	})
	return min(max(scale(took, t.margin), minLatency), maxLatency)
}

// rounds is how many transfers each goroutine makes in a row, when several run side by side.
const rounds = 8

// readIOPS times reads of a block with depth in flight.
func (t *timer) readIOPS(f *File, size int64, depth int) float64 {
	// The kernel would merge neighbours, so only every other block is read.
	places := (size/int64(f.block) + 1) / 2
	return t.overlapped(slices.Repeat([]*File{f}, depth), opRead, maxSize, func(int) int64 {
		return 2 * rand.Int64N(places) * int64(f.block)
	})
}

// appendIOPS times appends of a block to all of the files at once.
func (t *timer) appendIOPS(s *scratch) float64 {
	block := s.files[0].block
	return t.overlapped(s.files, opWrite, s.room/2/int64(rounds*len(s.files)*block), func(i int) int64 { return s.take(i, block) })
}

// overlapped returns how many blocks a second move when each file has one in flight, less the margin.
func (t *timer) overlapped(files []*File, o op, most int64, place func(i int) int64) float64 {
	var free costs // or the queue would keep them apart, on the strength of what is yet to be measured
	free[o].piece = maxPiece
	block := files[0].block
	memory := files[0].noise(len(files) * block)
	took := t.time(most, func() (time.Duration, error) {
		var all sync.WaitGroup
		start, errs := time.Now(), make([]error, len(files))
		for i, f := range files {
			var places [rounds]int64
			for round := range places {
				places[round] = place(i)
			}
			all.Go(func() {
				for _, off := range places {
					_, err := f.bestEffort(o, memory[i*block:][:block], off, &free)
					errs[i] = cmp.Or(errs[i], err)
				}
			})
		}
		all.Wait()
		return time.Since(start), cmp.Or(errs...)
	})
	return max(float64(rounds*len(files))/scale(took, t.margin).Seconds(), 1)
}
