package link

import (
	"cmp"
	"reflect"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/cost"
	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/udp"
)

// The CPU time of a task's own system calls is modelled as
//
//	speed × (moves × move + further packets × packet + bytes/bytesPerNano)
//
// A move is one turn on the link, and includes its first packet. The costs of a move and of a
// packet follow from one measurement per process, on loopback. Speed starts at 1, and is learned
// for each kind of endpoint from the moves that its tasks make, so it follows a real card.
const (
	defaultSend  = 4 * time.Microsecond // a small UDP send, where it cannot be measured
	bytesPerNano = 4
	fullSpeed    = time.Millisecond // stands for a speed of 1

	// A relay's call is taken to cost this and 1 ns a byte until it is measured, which allows for TLS.
	relayCall = 15 * time.Microsecond

	// Only a call that closely follows another is a sample. A lone call finds the
	// caches cold and takes several times as long, but then the core has time to spare.
	warmFor = 100 * time.Microsecond

	// For the same reason a loop is charged one part in busyWake of the time to wake an idle core.
	busyWake = 4

	// The time of a call drifts with what shares the core's caches, so a request is
	// charged this fraction more than the mean.
	headroom = 4

	// Of a task's calls, the first few are timed, and then one in sampleEvery.
	firstSamples, sampleEvery = 32, 8
)

// costs is what a task knows of its CPU time.
type costs struct {
	move, packet time.Duration // a small move, and each further packet in it
	calls        int           // counted by whoever makes them
	own, like    *callMeter    // of its relay, and of those with the same type of endpoint
}

// init scales the time of a warm UDP send, since a move finds its socket cold.
func (c *costs) init(e *endpoint, measures bool) {
	send := defaultSend
	if e.file != nil && measures {
		send = min(max(cmp.Or(udp.SendTime(), send), time.Microsecond), 5*send)
	}
	switch e.kind {
	case viaRelay:
		c.own = new(callMeter)
	case inMemory:
		c.move = send / 8
	case udpSend:
		// Each datagram that leaves a socket of package net wakes the thread of Go's poller. In a
		// virtual machine that costs the sender more than the send.
		c.move, c.packet = 4*send, 2*send
	case tcpSend:
		c.move = 3 * send
	case networkReceive:
		c.move, c.packet = 3*send/2, send/2
	default:
		c.move, c.packet = send, send/2
	}
}

func (c *costs) modelled(moves, packets, bytes int) time.Duration {
	return time.Duration(moves)*c.move + time.Duration(max(packets-moves, 0))*c.packet + time.Duration(bytes/bytesPerNano)
}

// sample counts a call, and reports whether to time it.
func (c *costs) sample() bool {
	c.calls++
	return c.calls <= firstSamples || c.calls%sampleEvery == 0
}

// CPUCost estimates the CPU time of one full request, on whichever threads serve it. The estimate
// starts from a brief measurement on a loopback socket of the library's own, and then follows the
// scheduler's transfers. For an endpoint with a relay it follows the calls of its methods, and at
// first those of others of its type.
func (t *Task) CPUCost() time.Duration {
	e, c := &t.endpoint, &t.costs
	bytes, moves := cmp.Or(e.Average, e.Size), t.moves()
	var work time.Duration
	switch {
	case e.kind == viaRelay:
		work = t.relayWork(bytes, max(moves, e.Packets))
	case e.udp != nil:
		work = e.udp.CPUCost(bytes, e.Packets)
	default:
		speed := t.scheduler.speeds[e.kind].or(fullSpeed)
		work = time.Duration(float64(c.modelled(moves, e.Packets, bytes)) * float64(speed) / float64(fullSpeed))
		work += work / headroom
	}
	return max(work, e.CPUCost) + time.Duration(t.wakeUps()*float64(t.scheduler.wakeCost()/busyWake))
}

// relayWork is the CPU time of a relay's calls for a request.
func (t *Task) relayWork(bytes, calls int) time.Duration {
	work := time.Duration(calls) * t.costs.call(bytes/calls)
	return cmp.Or(t.endpoint.CPUCost, work+work/headroom)
}

// chunk is the most bytes in one of the task's moves.
func (t *Task) chunk() int { return min(t.link.queue.Chunk(), cmp.Or(t.entry.Most, t.endpoint.Size)) }

// moves is how many a full request makes.
func (t *Task) moves() int {
	e := &t.endpoint
	moves := (cmp.Or(e.Average, e.Size)-1)/t.chunk() + 1
	if e.datagram > 0 && !e.Fill {
		moves = min(moves, max(e.Packets, 1))
	}
	return max(moves, (e.Packets-1)/maxTrain+1)
}

// wakeUps is how often a full request wakes its loop. On a full link, the requests of one chunk share one.
func (t *Task) wakeUps() float64 {
	e := &t.endpoint
	moves := float64(t.moves())
	switch {
	case e.kind == viaRelay:
		return max(moves, float64(e.Packets))
	case e.file != nil && !e.writes && !e.Poll, e.kind == otherCall && e.writes: // some kernels leave pipes to the loop
		return moves
	}
	return min(max(float64(cmp.Or(e.Average, e.Size))/float64(t.link.queue.Chunk()), moves-1), moves)
}

// observe accounts for a move, and learns from it if it is a fair sample.
func (t *Task) observe(bytes, packets int, began, now time.Time) {
	if !t.scheduler.measures {
		return
	}
	took, at := now.Sub(began), int64(began.Sub(t.scheduler.epoch))
	if self := platform.Self(); self != nil {
		self.Transfers += took
	}
	warm := time.Duration(at-t.place.lastMove.Swap(at)) < warmFor+took || packets > 1
	_, relayed := t.port.(interface{ status() jobStatus })
	if bytes > 0 && warm && !relayed && t.endpoint.udp == nil && t.costs.sample() {
		t.scheduler.speeds[t.endpoint.kind].add(fullSpeed*took/t.costs.modelled(1, packets, bytes), fullSpeed, firstSamples)
	}
}

// A mean is a [cost.Mean] for any number of threads. It drops a sample that meets another.
type mean struct {
	busy  atomic.Bool
	mean  cost.Mean
	value atomic.Int64 // 0 until there is a sample
}

// add takes a sample. The first follows a guess, which counts as so many.
func (m *mean) add(sample, guess time.Duration, weight int) {
	if m.busy.Swap(true) {
		return
	}
	for ; m.value.Load() == 0 && weight > 0; weight-- {
		m.mean.Add(guess)
	}
	m.mean.Add(sample)
	m.value.Store(int64(max(m.mean.Value(), 1)))
	m.busy.Store(false)
}

func (m *mean) or(guess time.Duration) time.Duration {
	return cmp.Or(time.Duration(m.value.Load()), guess)
}

// A callMeter follows the CPU time of the calls of relays, and their bytes.
type callMeter struct {
	time, bytes mean
	timing      atomic.Int32 // calls that are locked to their threads
}

type endpointType struct {
	reflect.Type
	writes bool
}

func (s *Scheduler) meterLocked(e *endpoint) *callMeter {
	key := endpointType{reflect.TypeOf(e.value()), e.writes}
	if s.types[key] == nil {
		s.types[key] = new(callMeter)
	}
	return s.types[key]
}

// call is the CPU time of a relay's call for so many bytes.
func (c *costs) call(bytes int) time.Duration {
	return c.own.time.or(c.like.time.or(relayCall)) + max(0, time.Duration(bytes)-c.own.bytes.or(c.like.bytes.or(0)))
}

// measure runs a relay's job, which returns its bytes, and now and then takes its CPU time. That needs
// the goroutine locked to a thread, which it keeps while it blocks, so few are timed at once.
func (c *costs) measure(job func() int) {
	const atOnce = 2
	if c.own == nil || !c.sample() {
		job()
		return
	}
	timing := c.like.timing.Add(1)
	if timing > atOnce {
		c.like.timing.Add(-1)
		job()
		return
	}
	defer c.like.timing.Add(-1)
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	began := platform.CPUTime()
	bytes := time.Duration(job())
	used := platform.CPUTime() - began
	for _, m := range [...]*callMeter{c.own, c.like} {
		m.time.add(used, c.like.time.or(relayCall+bytes), 1)
		m.bytes.add(bytes, c.like.bytes.or(bytes), 1)
	}
}
