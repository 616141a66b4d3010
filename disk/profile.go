package disk

import (
	"cmp"
	"fmt"
	"math"
	"time"
)

// A Profile says how fast a device is. One transfer takes its latency plus its
// bytes over its bandwidth. In a profile given by hand, only ReadBandwidth is
// required.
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
}

const (
	maxDepth     = 64
	maxLatency   = time.Minute
	minBandwidth = 1 << 10

	// A piece should occupy the device for about pieceTime: longer delays
	// urgent requests, shorter wastes the device on latency.
	pieceTime          = time.Millisecond
	minPiece, maxPiece = 16 << 10, 1 << 20

	commonBlock = 4096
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
	p.SyncLatency = cmp.Or(p.SyncLatency, 2*p.WriteLatency)
	p.Depth = max(p.Depth, 1)
	return p, nil
}

// An op is a kind of work for a device.
type op uint8

const (
	opRead op = iota
	opWrite
	opSync
	ops
)

func (o op) String() string { return [ops]string{"read", "write", "sync"}[o] }

// A tariff prices one op.
type tariff struct {
	latency time.Duration
	perByte float64 // nanoseconds
	piece   int     // the most bytes in one transfer; a power of two
}

// tariffs is a Profile in the form that the dispatcher computes with.
type tariffs [ops]tariff

func (p Profile) tariffs() tariffs {
	return tariffs{
		opRead:  newTariff(p.ReadLatency, p.ReadBandwidth),
		opWrite: newTariff(p.WriteLatency, p.WriteBandwidth),
		opSync:  {latency: p.SyncLatency, piece: maxPiece},
	}
}

func newTariff(latency time.Duration, bandwidth float64) tariff {
	bytes := max(pieceTime, 2*latency).Seconds() * bandwidth
	piece := math.Exp2(math.Round(math.Log2(min(max(bytes, minPiece), maxPiece))))
	return tariff{latency: latency, perByte: 1e9 / bandwidth, piece: int(piece)}
}

// cost is ⌈n/piece⌉ latencies, at least one, plus the time of n bytes. It is
// never zero.
func (t tariff) cost(n int) time.Duration {
	pieces := 1 + max(n-1, 0)/t.piece
	return time.Duration(pieces)*t.latency + t.moving(n) + 1
}

func (t tariff) moving(n int) time.Duration { return time.Duration(float64(n) * t.perByte) }

// dearest is the most that an aligned piece of data costs.
func (t *tariffs) dearest() time.Duration {
	return max(t[opRead].cost(t[opRead].piece), t[opWrite].cost(t[opWrite].piece))
}

// merging is the cost of reading a block and writing it back.
func (t *tariffs) merging(block int) time.Duration {
	return t[opRead].cost(block) + t[opWrite].cost(block)
}

// window is how much work may be in flight: any one piece, or enough small reads
// to fill the depth if that delays nobody by much.
func (t *tariffs) window(depth int) time.Duration {
	return max(t.dearest(), min(time.Duration(depth)*t[opRead].cost(commonBlock), 2*pieceTime))
}
