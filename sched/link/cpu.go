package link

import (
	"cmp"
	"sync"
	"sync/atomic"
	"time"
)

// The CPU time of a request is modelled as
//
//	scale × (calls × callCost + bytes/bytesPerNano) + wake-ups × wakeCost
//
// callCost follows from one measurement per process. Scale starts at 1, and is
// learned for each kind of endpoint from the calls that its tasks make.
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

	scaleUnit          = 1 << 10
	minScale, maxScale = scaleUnit / 2, 8 * scaleUnit
)

var sendCost = sync.OnceValue(func() time.Duration {
	return min(max(cmp.Or(measureSend(), defaultSend), time.Microsecond), 5*defaultSend)
})

// callCost is the CPU time of one small call, as a multiple of a UDP send's.
func callCost(k kind, send time.Duration) time.Duration {
	switch k {
	case viaRelay:
		return relayCall
	case inMemory:
		return send / 8
	case tcpSend:
		return 2 * send
	case udpSend:
		return 5 * send / 2 // a real send also wakes its receiver, and Go's network poller
	}
	return send / 2
}

// A cpuModel holds each kind's scale less 1, in scaleUnits.
type cpuModel [kinds]atomic.Int32

// observe moves the scale a small step towards a sample, so that it settles on
// the median, and a call that was preempted counts no more than any other.
// Concurrent samples may overwrite each other.
func (m *cpuModel) observe(k kind, modelled, took time.Duration) {
	scale := m[k].Load() + scaleUnit
	step := scale / 128
	if took*scaleUnit < modelled*time.Duration(scale) {
		step = -step
	}
	m[k].Store(min(max(scale+step, minScale), maxScale) - scaleUnit)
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
	calls := time.Duration(max(chunks, e.packets))
	if e.kind == viaRelay {
		return calls*(relayCall+2*wakeCost) + time.Duration(bytes/relayBytesPerNano)
	}
	wakeUps := 0
	if bytes > l.inlineBytes || e.packets > maxTrain {
		wakeUps = chunks
	}
	if e.file != nil && !e.writes && !e.poll {
		wakeUps++ // when the input arrives
	}
	return l.shared.cpu.scaled(e.kind, calls*t.callCost+time.Duration(bytes/bytesPerNano)) + time.Duration(wakeUps)*wakeCost
}

// observeLocked learns from a move that began at the given time, if it is a fair sample.
func (t *Task) observeLocked(bytes int, began time.Time, took time.Duration) {
	l := t.link
	// The calls in a train are not counted, so it tells nothing.
	if bytes > 0 && took > 0 && t.endpoint.packets <= 1 && t.endpoint.kind != viaRelay && began.Sub(l.lastMove) < warmFor+took {
		l.shared.cpu.observe(t.endpoint.kind, t.callCost+time.Duration(bytes/bytesPerNano), took)
	}
	l.lastMove = began
}
