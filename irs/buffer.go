package irs

import (
	"iter"
	"net/netip"

	"github.com/goirs/go-irs/internal/exec"
)

// A Buffer carries bytes from one task of a graph to the next. It is empty at the
// start of each period. Periods never overlap, so tasks that depend on one another
// share a buffer without locks.
//
// A buffer that a read, a write or [Touches] names belongs to one open [App] at a time.
// Of one that only compute functions use, each app sees a copy of its own.
type Buffer struct{ state exec.Buffer }

// NewBuffer returns a buffer of size bytes, which is what a task that reads into
// or writes from it reserves per period. The size is from 1 to 1<<30; any other
// is reported by [Scheduler.Admit], or by [Buffer.Write] if no task names the buffer.
func NewBuffer(size int) *Buffer {
	b := new(Buffer)
	b.state.Init(size)
	return b
}

// get treats a nil buffer as one of size 0.
func (b *Buffer) get() *exec.Buffer {
	if b == nil {
		return new(exec.Buffer)
	}
	return &b.state
}

// Size is the most that the buffer holds.
func (b *Buffer) Size() int { return b.get().Size() }

// Bytes returns what was read or written into the buffer in this period. It may be
// changed in place, and is valid until the next period starts.
func (b *Buffer) Bytes() []byte { return b.get().Bytes() }

// Packets yields the buffer's packets in order, as parts of [Buffer.Bytes]. Boundaries
// are kept only if a read or a write of the buffer has the option [Packets]. Otherwise
// whatever the buffer holds is one packet.
func (b *Buffer) Packets() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for _, packet := range b.Datagrams() {
			if !yield(packet) {
				return
			}
		}
	}
}

// Datagrams is [Buffer.Packets] with an address for each: its sender, after a read of a
// [Socket] or an unconnected *net.UDPConn, or what [Buffer.WriteDatagram] was given. An IPv4
// sender is never in its IPv6 form. Any other packet has the zero address.
func (b *Buffer) Datagrams() iter.Seq2[netip.AddrPort, []byte] {
	return func(yield func(netip.AddrPort, []byte) bool) {
		data, ends, peers := b.get().Packets()
		for i, start := 0, 0; i < len(ends) || start < len(data); i++ {
			peer, end := netip.AddrPort{}, len(data)
			if i < len(ends) {
				end = ends[i]
			}
			if i < len(peers) {
				peer = peers[i]
			}
			if !yield(peer, data[start:end:end]) {
				return
			}
			start = end
		}
	}
}

// EOF reports whether the latest read into the buffer has reached the end of its
// input. See [Drain].
func (b *Buffer) EOF() bool { return b.get().EOF() }

// Write appends p. If p does not fit, it appends nothing, and returns an error
// that wraps io.ErrShortBuffer.
func (b *Buffer) Write(p []byte) (int, error) {
	if err := b.get().Write(p, netip.AddrPort{}); err != nil {
		return 0, err
	}
	return len(p), nil
}

// WriteDatagram is [Buffer.Write] for one datagram, which a write to a [Socket] or an
// unconnected *net.UDPConn sends to the given peer. For more than one a period, give that
// write [Packets]. An empty p is not sent.
func (b *Buffer) WriteDatagram(p []byte, to netip.AddrPort) error {
	if !to.IsValid() {
		return errNoPeer
	}
	return b.get().Write(p, to)
}

var errNoPeer = packageError(invalid("the datagram has no valid address: give its peer's"))

// AvailableBuffer returns an empty slice whose capacity is the buffer's free space.
// Fill it, by appending or by reslicing, and pass it to [Buffer.Write], which then
// copies nothing:
//
//	_, err := buf.Write(strconv.AppendInt(buf.AvailableBuffer(), n, 10))
func (b *Buffer) AvailableBuffer() []byte {
	data := b.Bytes()
	return data[len(data):]
}
