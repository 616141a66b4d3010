package link

import (
	"cmp"
	"sync"
	"sync/atomic"
	"time"
)

// The CPU time of a request is modelled as
//
//	scale × (moves × move + bytes/bytesPerNano) + further packets × packet + wake-ups × wakeCost
//
// A move is one turn on the link, and includes its first packet. The costs of a move
// and of a packet follow from one measurement per process. Scale starts at 1, and is
// learned for each kind of endpoint from the moves that its tasks make.
const (
	defaultSend  = 4 * time.Microsecond // a small UDP send, where it cannot be measured
	bytesPerNano = 4
	wakeCost     = 5 * time.Microsecond // to wake the link's thread, and for it to sleep again

	// A relay's call runs the user's code and may block, so it cannot be timed.
	// These allow for TLS, and for waking the goroutine.
	relayCall         = 15 * time.Microsecond
	relayBytesPerNano = 1

	// Only a call that closely follows another is a sample. A lone call finds the
	// caches cold and takes several times as long, but then the core has time to spare.
	warmFor = 100 * time.Microsecond

	// The time of a system call drifts with what shares the core's caches, so a request is
	// charged this fraction more than the mean.
	headroom = 4

	scaleUnit          = 1 << 20
	minScale, maxScale = scaleUnit / 2, 8 * scaleUnit
)

// sendCosts are the parts of a small UDP send's CPU time.
type sendCosts struct {
	warm time.Duration // on a socket that has just been used

	// Go's poller watches each of package net's sockets for room to write, and so every
	// datagram that leaves wakes its thread. In a virtual machine that can cost the sender
	// more than the send.
	wake time.Duration
}

var sendCost = sync.OnceValue(func() sendCosts {
	c := measureSend()
	return sendCosts{min(max(cmp.Or(c.warm, defaultSend), time.Microsecond), 5*defaultSend), min(c.wake, 3*defaultSend)}
})

// callCosts are the CPU times of a small move, and of each further packet in it.
type callCosts struct{ move, packet time.Duration }

// costsOf scales the time of a warm UDP send, since a move finds its socket cold.
func costsOf(k kind, c sendCosts) callCosts {
	send := c.warm
	switch k {
	case inMemory:
		return callCosts{send / 8, 0}
	case udpSend:
		return callCosts{2*send + max(c.wake, send), send}
	case tcpSend:
		return callCosts{3 * send, 0}
	case networkReceive:
		return callCosts{3 * send / 2, send / 2}
	}
	return callCosts{send, send / 2}
}

// A cpuModel holds each kind's scale less 1, in scaleUnits.
type cpuModel [kinds]atomic.Int32

// observe moves the scale towards a sample, so that it follows the mean of the last few hundred.
// One that is over three times that counts as just so much, since the call was most likely
// preempted. Concurrent samples may overwrite each other.
func (m *cpuModel) observe(k kind, modelled, took time.Duration) {
	scale := m[k].Load() + scaleUnit
	sample := int32(min(float64(took)/float64(max(modelled, 1))*scaleUnit, 3*float64(scale)))
	m[k].Store(min(max(scale+(sample-scale)/512, minScale), maxScale) - scaleUnit)
}

func (m *cpuModel) scaled(k kind, modelled time.Duration) time.Duration {
	return modelled * time.Duration(m[k].Load()+scaleUnit) / scaleUnit
}

// CPUCost estimates the CPU time of one full request, on whichever threads serve
// it. The estimate starts from a brief measurement on a loopback socket of the
// package's own, and then follows the scheduler's transfers.
func (t *Task) CPUCost() time.Duration {
	e, l := &t.endpoint, t.link
	bytes := cmp.Or(e.average, e.size)
	chunks := (bytes-1)/l.queue.Chunk() + 1
	if e.datagram > 0 && !e.fill {
		chunks = min(chunks, max(e.packets, 1))
	}
	further := time.Duration(max(e.packets-chunks, 0))
	if e.kind == viaRelay {
		return (time.Duration(chunks)+further)*(relayCall+2*wakeCost) + time.Duration(bytes/relayBytesPerNano)
	}
	wakeUps := 0
	if bytes > l.inlineBytes && (chunks > 1 || e.writes) || e.packets > maxTrain {
		wakeUps = chunks
	}
	if e.file != nil && !e.writes && !e.poll {
		wakeUps++ // when the input arrives
	}
	moves := time.Duration(chunks)*t.costs.move + time.Duration(bytes/bytesPerNano)
	return l.shared.cpu.scaled(e.kind, moves+moves/headroom) + further*t.costs.packet + time.Duration(wakeUps)*wakeCost
}

// observeLocked learns from a move that began at the given time, if it is a fair
// sample: warm, and of one packet.
func (t *Task) observeLocked(bytes int, began time.Time, took time.Duration) {
	l, k := t.link, t.endpoint.kind
	single := t.transfer.Packets <= 1 && !t.train
	if bytes > 0 && took > 0 && single && k != viaRelay && began.Sub(l.lastMove) < warmFor+took {
		l.shared.cpu.observe(k, t.costs.move+time.Duration(bytes/bytesPerNano), took)
	}
	l.lastMove = began
}
