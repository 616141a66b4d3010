//go:build linux && !irs_portable

package udp

import (
	"cmp"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// work is what some system calls move.
type work struct {
	receives         bool
	bytes, datagrams int
	peers            int // of a send; consecutive datagrams for one peer count once
}

// A meter knows the CPU time of a socket's system calls. It starts from the time of a small send
// over loopback, and then follows the calls themselves, which go through the real card.
type meter struct {
	unit   time.Duration
	wake   time.Duration   // of Go's poller, by each message that is sent
	scales [3]atomic.Int32 // less 1, in scaleUnits: of sends, of trains and of receives
	origin time.Time
	last   atomic.Int64 // when a call last ended
}

const (
	defaultUnit = 3 * time.Microsecond // where it cannot be measured
	scaleUnit   = 1 << 20

	// A lone call finds the caches cold and takes several times as long, but then the core has
	// time to spare. So a sample is a call that is long, or closely follows another.
	warmFor = 50 * time.Microsecond

	// The scale follows the mean of about so much time in calls.
	memory = 20 * time.Millisecond
)

// foreignMeter is for the sockets of package net, whose every send also wakes Go's poller.
var foreignMeter = &meter{unit: 2 * defaultUnit, wake: 3 * defaultUnit, origin: time.Now()}

func newMeter() *meter { return &meter{unit: cmp.Or(timeSend(), defaultUnit), origin: time.Now()} }

// model returns the time of w before it is scaled, and its scale.
func (m *meter) model(w work) (time.Duration, *atomic.Int32) {
	message, bytes := m.unit+m.unit/4+m.wake, m.unit*time.Duration(w.bytes)/16384
	switch further := time.Duration(w.datagrams - w.peers); {
	case w.receives:
		return m.unit + m.unit*time.Duration(w.datagrams)/3 + bytes, &m.scales[2]
	case further > 0 && segments():
		return message*time.Duration(w.peers) + m.unit*further/4 + bytes, &m.scales[1]
	}
	return message*time.Duration(w.datagrams) + bytes, &m.scales[0]
}

// cost has a fifth on top, since the time of a call drifts with what shares the core's caches.
func (m *meter) cost(w work) time.Duration {
	modelled, scale := m.model(w)
	return time.Duration(1.2 * float64(modelled) * float64(scale.Load()+scaleUnit) / scaleUnit)
}

// observe learns from a call that has just ended. One that took over three times its due counts
// as just so much, since it was most likely preempted. Concurrent samples may overwrite each other.
func (m *meter) observe(w work, began time.Time) {
	took, start := time.Since(began), began.Sub(m.origin)
	idle := start - time.Duration(m.last.Swap(int64(start+took)))
	modelled, scale := m.model(w)
	if took <= 0 || w.datagrams == 0 || idle > warmFor && modelled < warmFor {
		return
	}
	was := float64(scale.Load() + scaleUnit)
	sample := min(float64(took)/float64(modelled)*scaleUnit, 3*was)
	weight := min(float64(modelled)/float64(memory), 1.0/16)
	scale.Store(int32(min(max(was+(sample-was)*weight, scaleUnit/4), 16*scaleUnit)) - scaleUnit)
}

// SendTime returns the time of a small send on a warm socket, as measured once, or 0.
var SendTime = sync.OnceValue(timeSend)

// timeSend returns the median time of a small send to a loopback socket of its own, or 0.
func timeSend() time.Duration {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return 0
	}
	self := conn.LocalAddr().(*net.UDPAddr).AddrPort()
	socket, err := detach(conn, false)
	if err != nil {
		return 0
	}
	defer func() { _ = socket.close() }()
	s, packet := newSender(socket, nil, self, 1), make([]byte, 172)
	var times [65]time.Duration
	for i := range times {
		began := time.Now()
		if _, err := s.send(packet, 0, []int{len(packet)}, nil); err != nil {
			return 0
		}
		times[i] = time.Since(began)
	}
	slices.Sort(times[:])
	return times[len(times)/2]
}
