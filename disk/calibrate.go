package disk

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"time"

	"github.com/goirs/go-irs/sched"
)

// A calibration says how long to measure.
type calibration struct {
	size  int64         // of the scratch file, at most
	phase time.Duration // for each of about ten measurements
}

// Calibrate measures the device that holds dir, for [Config]. It writes a
// scratch file of up to 256 MiB there, removes it, and takes about five seconds,
// during which the device should be otherwise idle. Latencies and bandwidths are
// those that nine transfers in ten achieve. Without O_DIRECT it would measure the
// page cache, so it fails with [errors.ErrUnsupported].
func Calibrate(ctx context.Context, dir string) (Profile, error) {
	if ctx == nil {
		return Profile{}, fmt.Errorf("disk: the context is nil: give context.Background(): %w", fs.ErrInvalid)
	}
	p, err := calibration{size: 256 << 20, phase: 400 * time.Millisecond}.run(ctx, dir)
	if err != nil {
		return Profile{}, fmt.Errorf("disk: calibrating in %s: %w", dir, err)
	}
	return p, nil
}

func (c calibration) run(ctx context.Context, dir string) (Profile, error) {
	scratch, err := os.CreateTemp(cmp.Or(dir, "."), ".irs-calibrate-*")
	if err != nil {
		return Profile{}, fmt.Errorf("%w: name a writable folder on the device", err)
	}
	if os.Remove(scratch.Name()) != nil { // without a name, not even a crash leaves it behind
		defer os.Remove(scratch.Name())
	}
	defer scratch.Close()

	// With this profile the dispatcher neither splits nor holds back a transfer.
	s, err := New(Config{
		Threads: sched.Threads{Ordinary: true, KeepGOMAXPROCS: true},
		Profile: Profile{ReadBandwidth: 1e12, Depth: maxDepth},
	})
	if err != nil {
		return Profile{}, err
	}
	defer s.Close()
	f, err := s.Open(scratch)
	if err != nil {
		return Profile{}, err
	}
	var p Profile
	if err = ctx.Err(); err == nil && f.direct() {
		b := &bench{ctx: ctx, file: f, phase: c.phase, data: new(bounce).get(maxPiece, f.memory)}
		p, err = b.measure(c.size)
	}
	if why := f.Fallback(); err == nil && why != nil { // at open, or at the first transfer
		return Profile{}, fmt.Errorf("%w without O_DIRECT (%w): give a Profile by hand", errors.ErrUnsupported, why)
	}
	return p, err
}

// A bench measures one scratch file. After an error it does nothing more.
type bench struct {
	ctx   context.Context
	file  *File
	phase time.Duration
	data  []byte
	size  int64
	err   error
}

func (b *bench) measure(size int64) (Profile, error) {
	_, _ = rand.Read(b.data) // so that no layer below can compress it
	b.fill(size)
	var p Profile
	small := b.data[:min(b.file.block, maxPiece/2)]
	p.WriteLatency, p.WriteBandwidth = fit(len(small), b.timeWrites(small), len(b.data), b.timeWrites(b.data))
	p.SyncLatency = b.timeSyncs(small)
	p.ReadLatency, p.ReadBandwidth = fit(len(small), b.timeReads(small), len(b.data), b.timeReads(b.data))
	p.Depth = 1
	if p.ReadLatency < seekLatency {
		p.Depth = b.bestDepth(len(small))
	}
	return p, b.err
}

func (b *bench) repeat(n int, limit time.Duration, try func() error) (times []time.Duration) {
	if b.err == nil {
		times, b.err = sample(b.ctx, n, limit, try)
	}
	return times
}

const (
	calibrationSamples  = 1 << 16
	calibrationQuantile = 0.9
)

func (b *bench) fill(size int64) {
	b.repeat(int(size/maxPiece), 5*b.phase, func() error {
		n, err := b.file.WriteAt(b.data, b.size)
		b.size += int64(n)
		return err
	})
	b.repeat(1, 0, b.file.medium.sync)
}

func (b *bench) time(try func() error) time.Duration {
	return quantile(b.repeat(calibrationSamples, b.phase, try), calibrationQuantile)
}

func (b *bench) write(p []byte) error {
	_, err := b.file.WriteAt(p, somewhere(b.file, len(p), b.size))
	return err
}

func (b *bench) timeWrites(p []byte) time.Duration {
	return b.time(func() error { return b.write(p) })
}

func (b *bench) timeReads(p []byte) time.Duration {
	return b.time(func() error { return readSomewhere(b.file, p, b.size) })
}

// timeSyncs syncs after appending, as a recorder does: the new length has to
// reach the journal too.
func (b *bench) timeSyncs(p []byte) time.Duration {
	const most = 256
	b.repeat(1, 0, b.file.medium.sync)
	var times []time.Duration
	b.repeat(most, b.phase, func() error {
		n, err := b.file.WriteAt(p, b.size)
		if b.size += int64(n); err != nil {
			return err
		}
		before := time.Now()
		err = b.file.medium.sync()
		times = append(times, time.Since(before))
		return err
	})
	return min(max(quantile(times, calibrationQuantile), minLatency), maxLatency)
}

// bestDepth is the least depth with nearly the best rate of random reads.
func (b *bench) bestDepth(size int) int {
	const worthwhile = 1.1
	best, bestRate := 1, 0.0
	for depth := 1; depth <= maxDepth/2 && b.err == nil; depth *= 2 {
		if rate := b.readRate(size, depth); rate > worthwhile*bestRate {
			best, bestRate = depth, rate
		}
	}
	return best
}

func (b *bench) readRate(size, depth int) float64 {
	counts, errs := make([]int, depth), make([]error, depth)
	var readers sync.WaitGroup
	start := time.Now()
	for i := range depth {
		readers.Go(func() {
			p := new(bounce).get(size, b.file.memory)
			times, err := sample(b.ctx, calibrationSamples, b.phase, func() error { return readSomewhere(b.file, p, b.size) })
			counts[i], errs[i] = len(times), err
		})
	}
	readers.Wait()
	b.err = cmp.Or(errs...)
	total := 0
	for _, n := range counts {
		total += n
	}
	return float64(total) / time.Since(start).Seconds()
}
