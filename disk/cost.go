package disk

import (
	"math"
	"time"
)

const (
	// A piece should occupy the device for about pieceTime: longer delays urgent
	// requests, shorter wastes the device on latency. Where transfers overlap,
	// others use that latency, and half will do.
	pieceTime          = time.Millisecond
	minPiece, maxPiece = 16 << 10, 1 << 20

	commonBlock = 4096

	// syncsAtOnce may be in flight on a device that overlaps transfers.
	syncsAtOnce = 4
)

// An op is a kind of work for a device.
type op uint8

const (
	opRead op = iota
	opWrite
	opSync
	ops
)

func (o op) String() string { return [ops]string{"read", "write", "sync"}[o] }

// An opCost gives the device time of one kind of work.
//
// A transfer of n bytes ends latency + n·perByte after it starts, but other transfers
// run during part of that. It keeps them from the device for only busy + n·perByte,
// and that is its cost. The rest is a delay, which LeastDelay covers.
type opCost struct {
	latency, busy time.Duration
	perByte       float64 // nanoseconds
	piece         int     // the most bytes in one transfer; a power of two
}

// newOpCost believes iops only as far as inFlight transfers at once can reach it.
func newOpCost(latency time.Duration, bandwidth, iops float64, inFlight int) opCost {
	c, span := opCost{latency: latency, busy: latency, perByte: 1e9 / bandwidth}, pieceTime
	if iops > 0 {
		c.busy = min(max(time.Duration(1e9/iops)-c.moving(commonBlock), latency/time.Duration(inFlight)), latency)
		span /= 2
	}
	bytes := max(span, 2*latency).Seconds() * bandwidth
	c.piece = int(math.Exp2(math.Round(math.Log2(min(max(bytes, minPiece), maxPiece)))))
	return c
}

// cost is the device time of a request for n bytes, and is never zero. The pieces of
// one request do not overlap, so each but the first costs a whole latency.
func (c opCost) cost(n int) time.Duration {
	return c.busy + time.Duration(max(n-1, 0)/c.piece)*c.latency + c.moving(n) + 1
}

func (c opCost) moving(n int) time.Duration { return time.Duration(float64(n) * c.perByte) }

// overlap is the part of the latency that is not charged.
func (c opCost) overlap() time.Duration { return c.latency - c.busy }

// costs are those of every op.
type costs [ops]opCost

// longest is the most that an aligned piece of data costs.
func (c *costs) longest() time.Duration {
	return max(c[opRead].cost(c[opRead].piece), c[opWrite].cost(c[opWrite].piece))
}

// A model is what is known of a device. It is never changed, only replaced.
type model struct {
	findings
	costs costs

	// These bound the cost in flight: of all requests, and of those with a deadline,
	// which do not wait for best effort to make room.
	window, urgentWindow time.Duration
}

// findings are a Profile, and what the probes have to add.
type findings struct {
	Profile
	fixed    bool      // given, or in a synctest bubble: neither probed nor revised
	readFrom int64     // the size of the largest file whose reads were timed
	timed    [ops]bool // the op's figures are measured, not guessed
}

func newModel(f findings) *model {
	m := &model{findings: f, costs: costs{
		opRead:  newOpCost(f.ReadLatency, f.ReadBandwidth, f.ReadIOPS, f.Depth),
		opWrite: newOpCost(f.WriteLatency, f.WriteBandwidth, f.WriteIOPS, f.Depth),
		opSync:  {latency: f.SyncLatency, busy: f.SyncLatency, piece: maxPiece},
	}}
	// A window takes any one piece, or enough small reads to fill the depth if that
	// delays nobody by much.
	full := time.Duration(f.Depth) * m.costs[opRead].cost(commonBlock)
	m.window = max(m.costs.longest(), min(full, 2*pieceTime))
	m.urgentWindow = max(m.costs.longest(), min(full, pieceTime))
	return m
}

func (m *model) seeks() bool { return m.Depth == 1 }

// leastDelay is how much later than its cost an urgent request can end. It may find
// both windows full, or a sync in flight, which cannot be split. And the latency that
// is not charged passes twice: for what is in flight, and for the request itself.
func (m *model) leastDelay(syncs bool) time.Duration {
	reserved := m.urgentWindow
	if syncs {
		reserved = max(reserved, m.costs[opSync].latency)
	}
	return m.window + reserved + 2*max(m.costs[opRead].overlap(), m.costs[opWrite].overlap())
}
