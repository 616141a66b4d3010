package disk

import (
	"cmp"
	"context"
	crand "crypto/rand"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/sched"
)

const (
	minLatency = 10 * time.Microsecond

	// doneTime is left for the Done of each read, which in a graph starts the next task.
	// It runs on the one thread that feeds the device, and a probe's does next to nothing.
	doneTime = 10 * time.Microsecond
)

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
		if t.err = t.ctx.Err(); t.err == nil {
			took, err := try()
			times, t.err = append(times, took), err
		}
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

// readIOPS times reads of a block with depth in flight.
func (t *timer) readIOPS(f *File, size int64, depth int, latency time.Duration) float64 {
	// The kernel would merge neighbours, so only every other block is read.
	places := (size/int64(f.block) + 1) / 2
	if f.readAsync() {
		f.volume.addThreads(opRead, 0)
	} else {
		f.volume.addThreads(opRead, reservedThreads)
	}
	b := newBurst(slices.Repeat([]*File{f}, depth), opRead, new(bounce).get(depth*f.block, f.memory), 2)
	each := t.overlapped(b, maxSize, latency, func(int) int64 { return 2 * rand.Int64N(places) * int64(f.block) })
	return max(1/(each+doneTime).Seconds(), 1)
}

// appendIOPS times appends to all of the files at once. It also returns how much longer
// they take with partial blocks.
func (t *timer) appendIOPS(s *scratch, latency time.Duration, bandwidth float64) (iops float64, unaligned time.Duration) {
	const rounds = 8
	f := s.files[0]
	f.volume.addThreads(opWrite, reservedThreads)
	each := func(n int) time.Duration {
		b := newBurst(s.files, opWrite, f.noise(len(s.files)*n), rounds)
		return t.overlapped(b, s.room/2/int64(rounds*len(s.files)*n), latency, func(i int) int64 { return s.take(i, rounds*n) })
	}
	whole, extra := each(f.block), 3*f.block+f.block/3
	unaligned = each(f.block+extra) - whole - time.Duration(float64(extra)/bandwidth*float64(time.Second))
	return max(1/whole.Seconds(), 1), max(unaligned, whole/4)
}

// overlapped returns the time per request of a burst, with the margin.
func (t *timer) overlapped(b *burst, most int64, latency time.Duration, place func(i int) int64) time.Duration {
	// The queue bounds what is in flight by what it is told of the cost. Half of the
	// last result lets more in for as long as that pays, and floods no device.
	guess := latency / 2
	try := func() (time.Duration, error) {
		took, err := b.run(guess/2, place)
		guess = min(guess, took)
		return took, err
	}
	return scale(t.time(most, try), t.margin)
}

// A burst is requests that run side by side, on the path that tasks' requests take. Each
// transfer makes several in a row.
type burst struct {
	transfers []transfer
	requests  []sched.Request
	left      []int
	rounds    int
	running   atomic.Int64
	ended     chan time.Time
}

// newBurst gives each file an equal part of memory.
func newBurst(files []*File, o op, memory []byte, rounds int) *burst {
	n := len(files)
	b := &burst{
		transfers: make([]transfer, n), requests: make([]sched.Request, n), left: make([]int, n),
		rounds: rounds, ended: make(chan time.Time, 1),
	}
	for i, f := range files {
		b.transfers[i] = transfer{file: f, kind: probeTransfer, op: o}
		b.requests[i].Data = memory[i*len(memory)/n:][:len(memory)/n]
	}
	return b
}

// run returns the time per request. Writes go on from where place has them start, and
// each read is placed anew.
func (b *burst) run(cost time.Duration, place func(i int) int64) (time.Duration, error) {
	const leisure = time.Minute // so that every admitted request goes first
	d := b.transfers[0].file.dev
	for i := range b.transfers {
		t, r := &b.transfers[i], &b.requests[i]
		t.off, b.left[i] = place(i), b.rounds
		t.costs[t.op] = opCost{latency: cost, busy: cost, piece: maxPiece}
		r.Deadline, r.Done = time.Now().Add(leisure), func() {
			if b.left[i]--; b.left[i] > 0 && t.err == nil {
				if t.op == opRead {
					t.off = place(i)
				}
				d.start(t, *r)
			} else if b.running.Add(-1) == 0 {
				b.ended <- time.Now()
			}
		}
	}
	b.running.Store(int64(len(b.transfers)))
	start := time.Now()
	for i := range b.transfers {
		d.start(&b.transfers[i], b.requests[i])
	}
	took := (<-b.ended).Sub(start)
	var err error
	for i := range b.transfers {
		err = cmp.Or(err, b.transfers[i].err)
	}
	return took / time.Duration(b.rounds*len(b.transfers)), err
}
