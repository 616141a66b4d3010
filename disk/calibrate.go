package disk

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/goirs/go-irs/sched"
)

// A calibration says how long to measure.
type calibration struct {
	size  int64         // of the scratch files, at most
	phase time.Duration // for each of about a dozen measurements
}

// Calibrate measures the device that holds dir, for [Config]. It writes scratch files
// of up to 256 MiB in all there, removes them, and takes about five seconds, during
// which the device should be otherwise idle. The figures are those that nine transfers
// in ten achieve. Without O_DIRECT it would measure the page cache, so it fails with
// [errors.ErrUnsupported].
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
	// With this profile the queue neither splits nor holds back a lone transfer.
	s, err := New(Config{
		Threads: sched.Threads{Ordinary: true, KeepGOMAXPROCS: true, KeepTimeSlices: true},
		Profile: Profile{ReadBandwidth: 1e12, ReadLatency: time.Millisecond, Depth: maxDepth},
	})
	if err != nil {
		return Profile{}, err
	}
	defer s.Close()
	var named []string // those that cannot lose their names while they are open
	defer func() {
		for _, name := range named {
			_ = os.Remove(name)
		}
	}()
	sc, err := s.openScratch(probeThreads, func() (*os.File, error) {
		f, err := os.CreateTemp(cmp.Or(dir, "."), ".irs-calibrate-*")
		if err != nil {
			return nil, fmt.Errorf("%w: name a writable folder on the device", err)
		}
		if os.Remove(f.Name()) != nil { // without a name, not even a crash leaves it behind
			named = append(named, f.Name())
		}
		return f, nil
	})
	var p Profile
	if err == nil {
		defer sc.close()
		p, err = c.measure(ctx, sc)
		if why := sc.files[0].buffered.Load(); why != nil { // refused at the first transfer
			err = fmt.Errorf("%w (%w)", errNoDirect, *why)
		}
	}
	if errors.Is(err, errNoDirect) {
		err = cmp.Or(ctx.Err(), fmt.Errorf("%w with %w: give a Profile by hand", errors.ErrUnsupported, err))
	}
	return p, err
}

func (c calibration) measure(ctx context.Context, s *scratch) (p Profile, err error) {
	t := &timer{ctx: ctx, samples: 1 << 16, limit: c.phase, quantile: 0.9, margin: 1}
	f := s.files[0]
	s.room = min(s.room, c.size)
	p.WriteLatency, p.WriteBandwidth = t.appends(s, maxPiece)

	// A long file shows long seeks.
	filler, data := *t, f.noise(maxPiece)
	filler.limit *= 3
	filler.time(s.room/2/maxPiece, func() (time.Duration, error) { return timed(f.WriteAt, data, s.take(0, len(data))) })
	t.err = filler.err
	p.SyncLatency = t.syncs(s)
	size := s.ends[0]
	p.ReadLatency, p.ReadBandwidth = t.reads(f, size, maxPiece)

	// The depth is the least with nearly the best rate of random reads.
	const worthwhile = 1.1
	for depth := 1; depth <= probeDepth && p.ReadLatency < seekLatency; depth *= 2 {
		if iops := t.readIOPS(f, size, depth); iops > worthwhile*p.ReadIOPS {
			p.Depth, p.ReadIOPS = depth, iops
		}
	}
	if p.Depth <= 1 {
		p.Depth, p.ReadIOPS = 1, 0
		p.WriteLatency = max(p.WriteLatency, p.ReadLatency) // appends do not seek, but many streams do
	} else {
		p.WriteIOPS = t.appendIOPS(s)
	}
	return p, t.err
}
