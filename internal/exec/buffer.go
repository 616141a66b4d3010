package exec

import (
	"fmt"
	"io"
	"math"
	"net/netip"
	"sync/atomic"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/lsa"
)

const (
	// MaxBuffer is the size of the largest buffer.
	MaxBuffer = 1 << 30
	pageSize  = 4096
)

// A Buffer carries bytes between the tasks of one period. It empties itself by looking
// at its owner's period, because a buffer that only functions use is unknown to the
// graph.
type Buffer struct {
	size    int
	data    []byte
	ends    []int            // of the packets in data; its capacity is the most, and 0 if no boundaries are kept
	peers   []netip.AddrPort // of the first packets, up to the last that has one; with room for each
	stamp   uint64           // of the period in which data was written
	owner   atomic.Pointer[Owner]
	claimed atomic.Bool // a task of the owner names it
	eof     bool
}

// An Owner is what a graph's buffers know of it. It is apart from the executor so that
// a buffer keeps no closed graph alive.
type Owner struct {
	stamp  atomic.Uint64 // counts the periods
	filled atomic.Uint64 // the stamp of the last period in which a buffer got bytes
	writes atomic.Uint32 // counts calls of Write
	closed atomic.Bool

	mu        platform.Mutex
	copies    map[*Buffer]*Buffer // its own stand-ins for buffers that another graph adopted first
	hasCopies atomic.Bool
}

func (o *Owner) nextPeriod() { o.stamp.Add(1) }

// holdsBytes reports whether any buffer has been given bytes in this period.
func (o *Owner) holdsBytes() bool { return o.filled.Load() == o.stamp.Load() }

// Close frees the owner's buffers for other graphs.
func (o *Owner) Close() { o.closed.Store(true) }

// Claim makes a buffer that a task names the owner's, unless it is another open one's.
// The buffer then keeps the boundaries of at least so many packets.
func (o *Owner) Claim(b *Buffer, packets int) bool {
	if old := b.owner.Load(); old != o {
		if old != nil && !old.closed.Load() || !b.owner.CompareAndSwap(old, o) {
			return false
		}
		b.changeHands(old, true)
	}
	if packets > cap(b.ends) {
		b.keep(packets)
	}
	return true
}

// changeHands makes a buffer forget its former owner, if it had one.
func (b *Buffer) changeHands(former *Owner, claimed bool) {
	b.claimed.Store(claimed)
	b.eof, b.ends = false, nil
	if former != nil {
		b.stamp = math.MaxUint64
	}
}

// keep has the buffer keep the boundaries and the addresses of so many packets.
func (b *Buffer) keep(packets int) {
	b.ends, b.peers = make([]int, 0, packets), make([]netip.AddrPort, 0, packets)
}

// adopt returns the buffer that the owner's functions use in b's name: b if it is free,
// and otherwise a copy, so that a graph that is admitted twice shares no bytes.
func (o *Owner) adopt(b *Buffer) *Buffer {
	if o.hasCopies.Load() {
		o.mu.Lock()
		own := o.copies[b]
		o.mu.Unlock()
		if own != nil {
			return own
		}
	}
	if old := b.owner.Load(); (old == nil || old.closed.Load()) && b.owner.CompareAndSwap(old, o) {
		b.changeHands(old, false)
	}
	if b.owner.Load() == o {
		return b
	}
	own := new(Buffer)
	own.Init(b.size)
	own.owner.Store(o)
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.copies == nil {
		o.copies = map[*Buffer]*Buffer{}
		o.hasCopies.Store(true)
	}
	if o.copies[b] == nil {
		o.copies[b] = own
	}
	return o.copies[b]
}

// Init gives the buffer its memory, if size is from 1 to [MaxBuffer].
func (b *Buffer) Init(size int) {
	b.size, b.peers = size, make([]netip.AddrPort, 0, 1)
	switch {
	case size <= 0 || size > MaxBuffer:
	case size < pageSize:
		b.data = make([]byte, 0, size)
	default: // the allocator aligns whole pages, which lets a disk read land here directly
		b.data = make([]byte, 0, (size+pageSize-1)&^(pageSize-1))[:0:size]
	}
}

// Reset empties a buffer that is used more than once in a period.
func (b *Buffer) Reset() { b.data, b.ends, b.peers = b.data[:0], b.ends[:0], b.peers[:0] }

// Size is the size that the buffer was given.
func (b *Buffer) Size() int { return b.size }

// resolve returns the buffer that the caller means by b, and its owner if it has one.
func (b *Buffer) resolve() (*Buffer, *Owner) {
	owner := b.owner.Load()
	if owner != nil && owner.closed.Load() {
		owner = nil
	}
	if owner == nil || !b.claimed.Load() {
		if e := Caller(); e != nil && e.owner != owner {
			return e.owner.adopt(b), e.owner
		}
	}
	return b, owner
}

// stale reports whether what the buffer holds is from an earlier period.
func (b *Buffer) stale(o *Owner) bool { return o != nil && o.stamp.Load() != b.stamp }

func (b *Buffer) contents(o *Owner) []byte {
	if b.stale(o) {
		return b.data[:0]
	}
	return b.data
}

// Bytes returns what was put into the buffer in this period.
func (b *Buffer) Bytes() []byte {
	b, owner := b.resolve()
	return b.contents(owner)
}

// EOF reports whether the latest read into the buffer has reached the end of its input.
func (b *Buffer) EOF() bool { return b.eof }

// Packets returns what Bytes does, the offsets at which its packets end, and the addresses
// of the first of them. There are no offsets if the buffer keeps no boundaries.
func (b *Buffer) Packets() (data []byte, ends []int, peers []netip.AddrPort) {
	b, owner := b.resolve()
	if b.stale(owner) {
		return nil, nil, nil
	}
	return b.data, b.ends, b.peers
}

// Write appends all of p, or nothing. If p is already in place, it is not copied. With a
// valid peer, p is a packet of its own, for that address.
func (b *Buffer) Write(p []byte, peer netip.AddrPort) error {
	b, owner := b.resolve()
	if b.stale(owner) {
		b.data, b.ends, b.peers, b.stamp = b.data[:0], b.ends[:0], b.peers[:0], owner.stamp.Load()
	}
	if len(p) == 0 {
		return nil
	}
	held, full := len(b.data), len(b.ends) == cap(b.ends)
	if cap(b.ends) == 0 {
		full = held > 0 && peer.IsValid()
	}
	if full || len(p) > cap(b.data)-held {
		return b.refuse(len(p))
	}
	b.data = b.data[:held+len(p)]
	if &b.data[held] != &p[0] {
		copy(b.data[held:], p)
	}
	if peer.IsValid() {
		for len(b.peers) < len(b.ends) {
			b.peers = append(b.peers, netip.AddrPort{})
		}
		b.peers = append(b.peers, peer)
	}
	if cap(b.ends) > 0 {
		b.ends = append(b.ends, len(b.data))
	}
	if owner != nil {
		owner.writes.Add(1)
		owner.filled.Store(b.stamp)
	}
	return nil
}

// refuse says why a write of n bytes does not fit.
func (b *Buffer) refuse(n int) error {
	switch {
	case b.data == nil:
		return fmt.Errorf("%w: %w: the buffer's size is %d: give NewBuffer a size from 1 to %d",
			io.ErrShortBuffer, lsa.ErrInvalid, b.size, MaxBuffer)
	case n > cap(b.data)-len(b.data):
		return fmt.Errorf("%w: %d bytes do not fit in a buffer of %d that holds %d: make it larger, or write less per period",
			io.ErrShortBuffer, n, b.size, len(b.data))
	}
	return fmt.Errorf("%w: the buffer already holds %d packets: raise Packets, or write fewer per period", io.ErrShortBuffer, max(len(b.ends), 1))
}

// rest is what a write has left to send after so many bytes, with the ends and the addresses
// of its packets. Without boundaries, it has an address only if there is one packet.
func (b *Buffer) rest(o *Owner, written int, packets bool) (data []byte, ends []int, peers []netip.AddrPort) {
	data = b.contents(o)[written:]
	switch {
	case len(data) == 0, !packets && len(b.ends) > 1:
		return data, nil, nil
	case !packets:
		return data, nil, b.peers
	case written == 0:
		return data, b.ends, b.peers
	}
	for _, end := range b.ends {
		if end > written {
			ends = append(ends, end-written)
		}
	}
	return data, ends, b.peers[min(len(b.ends)-len(ends), len(b.peers)):]
}

// space is the memory for a read of up to so many packets to fill.
func (b *Buffer) space(packets int) (data []byte, ends []int, peers []netip.AddrPort) {
	peers = b.peers[:max(packets, 1)]
	peers[0] = netip.AddrPort{} // as an endpoint without addresses leaves it
	if packets == 0 {
		return b.data[:b.size], nil, peers
	}
	return b.data[:b.size], b.ends[:packets], peers
}

// filled records a read into the buffer.
func (b *Buffer) filled(n, packets int, eof bool, o *Owner) {
	b.data, b.ends, b.eof, b.stamp = b.data[:n], b.ends[:packets], eof, o.stamp.Load()
	b.peers = b.peers[:0]
	if n+packets > 0 && b.peers[:1][0].IsValid() {
		b.peers = b.peers[:max(packets, 1)]
	}
	if n > 0 {
		o.filled.Store(b.stamp)
		if packets == 0 && cap(b.ends) > 0 {
			b.ends = append(b.ends, n)
		}
	}
}
