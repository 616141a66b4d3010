package transfer

import "net/netip"

// A queue is a ring of bytes, with a ring of the lengths of the packets in it.
type queue struct {
	data        []byte
	head, bytes int

	lengths        []int
	peers          []netip.AddrPort // nil until a packet has had one
	first, packets int

	joined []byte // a copy of a front that wraps around
}

// push adds p, for which there is room.
func (q *queue) push(p []byte) {
	n := copy(q.data[(q.head+q.bytes)%len(q.data):], p)
	copy(q.data, p[n:])
	q.bytes += len(p)
}

// mark makes a packet of the last n bytes, unless they are none.
func (q *queue) mark(n int, peer netip.AddrPort) {
	if q.peers == nil && peer.IsValid() {
		q.peers = make([]netip.AddrPort, len(q.lengths))
	}
	last := q.index(q.packets)
	if q.peers != nil {
		q.peers[last] = peer
	}
	q.lengths[last] = n
	q.packets += min(n, 1)
}

// index is where the i-th oldest packet is described.
func (q *queue) index(i int) int { return (q.first + i) % len(q.lengths) }

// front returns the oldest n bytes in one piece.
func (q *queue) front(n int) []byte {
	tail := q.data[q.head:]
	if n <= len(tail) {
		return tail[:n]
	}
	q.joined = append(append(q.joined[:0], tail...), q.data[:n-len(tail)]...)
	return q.joined
}

// pop removes the oldest n bytes.
func (q *queue) pop(n int) {
	q.head, q.bytes = (q.head+n)%len(q.data), q.bytes-n
	if q.bytes == 0 {
		q.head = 0
	}
	for n > 0 && q.packets > 0 {
		gone := min(n, q.lengths[q.first])
		n -= gone
		q.lengths[q.first] -= gone
		if q.lengths[q.first] == 0 {
			q.first, q.packets = q.index(1), q.packets-1
		}
	}
}
