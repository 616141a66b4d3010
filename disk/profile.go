package disk

import (
	"cmp"
	"fmt"
	"math"
	"time"
)

// A Profile says how fast a device is. A transfer that runs alone takes its latency
// plus its bytes over the bandwidth. In a profile given by hand, only ReadBandwidth
// is required.
type Profile struct {
	// ReadLatency is the time of a read at a random position, less that of its
	// bytes. It includes seek and rotation.
	ReadLatency time.Duration

	// ReadBandwidth is in bytes per second.
	ReadBandwidth float64

	// WriteLatency and WriteBandwidth default to those of reads.
	WriteLatency   time.Duration
	WriteBandwidth float64

	// SyncLatency is the time to make a finished write durable. It defaults to
	// twice WriteLatency.
	SyncLatency time.Duration

	// Depth is how many transfers are worth having in flight, at most 64. The
	// default, 1, suits a device that seeks.
	Depth int

	// ReadIOPS and WriteIOPS are how many transfers of 4 KiB the device completes
	// per second with Depth in flight. A request is then charged its share of that
	// second in place of a whole latency. Zero counts on no overlap.
	ReadIOPS, WriteIOPS float64
}

const (
	maxDepth     = 64
	maxLatency   = time.Minute
	minBandwidth = 1 << 10
)

// completed validates a profile given by hand and fills in its defaults.
func (p Profile) completed() (Profile, error) {
	p.WriteLatency = cmp.Or(p.WriteLatency, p.ReadLatency)
	p.WriteBandwidth = cmp.Or(p.WriteBandwidth, p.ReadBandwidth)
	for _, b := range []float64{p.ReadBandwidth, p.WriteBandwidth} {
		if !(b >= minBandwidth) || math.IsInf(b, 0) {
			return p, fmt.Errorf("bandwidth %v: give a finite number of bytes per second, at least %d", b, minBandwidth)
		}
	}
	for _, l := range []time.Duration{p.ReadLatency, p.WriteLatency, p.SyncLatency} {
		if l < 0 || l > maxLatency {
			return p, fmt.Errorf("latency %v: give one from 0 to %v", l, maxLatency)
		}
	}
	if p.Depth < 0 || p.Depth > maxDepth {
		return p, fmt.Errorf("depth %d: give one from 1 to %d, or 0 for the default", p.Depth, maxDepth)
	}
	for _, iops := range []float64{p.ReadIOPS, p.WriteIOPS} {
		switch {
		case iops != 0 && !(iops >= 1) || math.IsInf(iops, 0):
			return p, fmt.Errorf("IOPS %v: give a finite number of transfers per second, at least 1, or 0", iops)
		case iops != 0 && p.Depth <= 1:
			return p, fmt.Errorf("IOPS %v without a Depth: give the depth at which the device reaches that rate", iops)
		}
	}
	p.SyncLatency = cmp.Or(p.SyncLatency, 2*p.WriteLatency)
	p.Depth = max(p.Depth, 1)
	return p, nil
}
