package transfer

// A queue is a ring of bytes, with a ring of the lengths of the packets in it.
type queue struct {
	data        []byte
	head, bytes int

	lengths        []int
	first, packets int

	joined []byte // a copy of a front that wraps around
}

// push adds p, for which there is room.
func (q *queue) push(p []byte, packet bool) {
	n := copy(q.data[(q.head+q.bytes)%len(q.data):], p)
	copy(q.data, p[n:])
	if q.bytes += len(p); packet && len(p) > 0 {
		q.lengths[(q.first+q.packets)%len(q.lengths)] = len(p)
		q.packets++
	}
}

// packet is the length of the i-th oldest packet.
func (q *queue) packet(i int) int { return q.lengths[(q.first+i)%len(q.lengths)] }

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
	if q.head, q.bytes = (q.head+n)%len(q.data), q.bytes-n; q.bytes == 0 {
		q.head = 0
	}
	for n > 0 && q.packets > 0 {
		gone := min(n, q.lengths[q.first])
		n -= gone
		if q.lengths[q.first] -= gone; q.lengths[q.first] == 0 {
			q.first, q.packets = (q.first+1)%len(q.lengths), q.packets-1
		}
	}
}
