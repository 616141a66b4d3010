package disk

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"time"
)

// unprobed stands for a device of which no file could be read yet: a modest
// solid-state disk.
var unprobed = guessFromReads(150*time.Microsecond, 400e6)

const (
	// The probe times up to probeReads reads of each of two sizes, and gives up
	// on more after probeTime for each.
	probeReads = 21
	probeTime  = 50 * time.Millisecond
	probeLarge = 512 << 10

	// A file of probeEnough bytes shows a device's seeks. Until one has been
	// probed, each file much larger than the last is probed too.
	probeEnough = 64 << 20

	// A device whose reads take seekLatency is taken to move a head. The
	// kernel's rotational flag is not asked: virtual disks set it at random.
	seekLatency = 2 * time.Millisecond

	minLatency = 10 * time.Microsecond
)

// guessFromReads completes a profile of which only the reads are known.
func guessFromReads(latency time.Duration, bandwidth float64) Profile {
	p := Profile{
		ReadLatency: latency, ReadBandwidth: bandwidth,
		WriteLatency: 2 * latency, WriteBandwidth: bandwidth / 2,
		SyncLatency: max(2*time.Millisecond, 3*latency),
		Depth:       16,
	}
	if latency >= seekLatency {
		p.WriteLatency, p.WriteBandwidth, p.Depth = latency, bandwidth, 1
	}
	return p
}

// probe measures the device by reading f, if that can tell anything new. The
// reads are best effort, so they do not disturb tasks that already run.
func (d *device) probe(f *File) {
	if d.given || !f.readable || !f.direct() { // the page cache would pass for a fast device
		return
	}
	size := f.survey()
	d.probing.Lock()
	defer d.probing.Unlock()
	if d.probed >= probeEnough || size < 8*d.probed || size < int64(f.block) {
		return
	}
	// Other work on the machine only ever adds time, so the lower quartile says
	// more about the device than the median does.
	typical := func(n int) (time.Duration, error) {
		p := new(bounce).get(n, f.memory)
		times, err := sample(context.Background(), probeReads, probeTime, func() error {
			return readSomewhere(f, p, size)
		})
		return quantile(times, 0.25), err
	}
	small, err := typical(f.block)
	if err != nil {
		return // the file's own requests will report it
	}
	latency, bandwidth := small, unprobed.ReadBandwidth
	if n := int(min(size, probeLarge)) &^ (f.block - 1); n >= probeLarge/4 && n > f.block {
		large, err := typical(n)
		if err != nil {
			return
		}
		latency, bandwidth = fit(f.block, small, n, large)
	}
	if !f.direct() { // refused at the first read
		return
	}
	d.probed = size
	d.setProfile(guessFromReads(max(time.Duration(headroom*float64(latency)), minLatency), bandwidth))
}

// survey notes whether f has holes, and returns how much lies before the first.
func (f *File) survey() int64 {
	t := &transfer{file: f}
	if !f.dev.hold(t) { // against a concurrent Close
		return 0
	}
	defer f.dev.letGo(t)
	size, _ := f.medium.size() // a failure is for the file's own requests to report
	solid, _ := f.medium.solid()
	f.holes = solid < size
	return solid
}

// somewhere is a random aligned offset for n bytes within size.
func somewhere(f *File, n int, size int64) int64 {
	return rand.Int64N(size-int64(n)+1) &^ int64(f.block-1)
}

func readSomewhere(f *File, p []byte, size int64) error {
	_, err := f.ReadAt(p, somewhere(f, len(p), size))
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// sample times up to n calls of try, and after the third stops at the limit.
func sample(ctx context.Context, n int, limit time.Duration, try func() error) ([]time.Duration, error) {
	var times []time.Duration
	for start := time.Now(); len(times) < n && (len(times) < 3 || time.Since(start) < limit); {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		before := time.Now()
		if err := try(); err != nil {
			return nil, err
		}
		times = append(times, time.Since(before))
	}
	return times, nil
}

func quantile(times []time.Duration, q float64) time.Duration {
	if len(times) == 0 {
		return 0
	}
	slices.Sort(times)
	return times[int(q*float64(len(times)-1))]
}

// fit draws the line latency + bytes/bandwidth through two timed transfers, so
// that the small one is not charged twice for its bytes. Noise can make the two
// times nearly equal, so at least a quarter of the large one counts as bytes.
func fit(small int, smallTime time.Duration, large int, largeTime time.Duration) (latency time.Duration, bandwidth float64) {
	moving := max(largeTime-smallTime, largeTime/4, time.Microsecond)
	bandwidth = max(float64(large-small)/moving.Seconds(), minBandwidth)
	latency = smallTime - time.Duration(float64(small)/bandwidth*float64(time.Second))
	return min(max(latency, minLatency), maxLatency), bandwidth
}
