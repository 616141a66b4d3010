package transfer

import (
	"net/netip"
	"slices"
	"time"

	"github.com/goirs/go-irs/sched"
)

// This file has the ways in which bytes enter and leave a backlog's queue.

// follow has the next share go to the task that was set last.
func (b *Backlog) follow() {
	q, s, task := &b.queue, &b.share, b.task.Load()
	if task == b.writer {
		return
	}
	b.writer, s.mostPackets, s.unreported = task, 0, 0
	if p, ok := (*task).(interface{ MaxPackets() int }); ok {
		s.mostPackets = p.MaxPackets()
	}
	switch {
	case b.cfg.Lossy && q.bytes > 0: // the new writer must begin on a boundary
		q.pop(q.bytes)
		b.lost = errLeftovers
	case s.mostPackets == 0:
		q.packets = 0
	case q.packets == 0 && q.bytes > 0: // left by a stream
		q.mark(q.bytes, netip.AddrPort{})
	}
	s.ends, s.peers = slices.Grow(s.ends[:0], s.mostPackets), s.peers[:0]
}

// accept moves the request's Data into the queue, until that holds limit bytes.
func (b *Backlog) accept(limit int) {
	q, r, n := &b.queue, &b.request, &b.request.result.N
	fits := q.bytes+len(r.Data) <= limit && q.packets+len(r.Packets) < len(q.lengths)
	switch {
	case b.cfg.Lossy && (!fits || b.cfg.Average == 0 && q.bytes > 0): // it takes all or nothing
	case b.share.mostPackets == 0:
		end := min(len(r.Data), *n+max(0, limit-q.bytes))
		q.push(r.Data[*n:end])
		*n = end
	default:
		for *n < len(r.Data) && b.acceptPacket(limit) {
			r.accepted++
		}
	}
}

func (b *Backlog) acceptPacket(limit int) (accepted bool) {
	q, r, n := &b.queue, &b.request, &b.request.result.N
	end, peer := len(r.Data), netip.AddrPort{}
	if r.accepted < len(r.Packets) {
		end = min(max(r.Packets[r.accepted], *n), end)
	}
	if r.accepted < len(r.Peers) {
		peer = r.Peers[r.accepted]
	}
	if q.bytes+end-*n > limit || q.packets == len(q.lengths) {
		return false
	}
	q.push(r.Data[*n:end])
	q.mark(end-*n, peer)
	*n = end
	return true
}

// reservedShare is how much to write of the bytes that a period is owed.
func (b *Backlog) reservedShare(owed int) int {
	s := &b.share
	if s.mostPackets == 0 {
		return min(max(owed, s.unreported), b.queue.bytes)
	}
	s.credit = min(s.credit+owed, len(b.queue.data))
	bytes, short := b.packetsWithin(s.credit)
	s.credit -= bytes
	if !short {
		s.credit = 0 // only waiting for a larger packet saves up
	}
	return bytes
}

// spareShare is how much to write in idle time. It is no more than a period could take over.
func (b *Backlog) spareShare() int {
	if b.share.mostPackets == 0 || b.queue.packets == 0 {
		return min(b.cfg.Average, b.queue.bytes)
	}
	bytes, _ := b.packetsWithin(max(b.cfg.Average, b.queue.lengths[b.queue.index(0)]))
	return bytes
}

// packetsWithin makes a share of the packets that fit in limit bytes. Short says that the next does not.
func (b *Backlog) packetsWithin(limit int) (bytes int, short bool) {
	q, s := &b.queue, &b.share
	s.ends, s.peers = s.ends[:0], s.peers[:0]
	for i := range min(q.packets, s.mostPackets) {
		next := q.lengths[q.index(i)]
		if bytes+next > limit || i > 0 && bytes+next > b.cfg.Size {
			return bytes, true
		}
		bytes += next
		s.ends = append(s.ends, bytes)
		if q.peers != nil && q.peers[q.index(i)].IsValid() && len(s.peers) == i {
			s.peers = append(s.peers, q.peers[q.index(i)])
		}
	}
	return bytes, false
}

// write hands the first bytes of the queue to the task, unless they are none.
func (b *Backlog) write(bytes int, deadline time.Time, unreserved bool) {
	s := &b.share
	s.bytes = bytes
	if bytes > 0 {
		(*b.writer).Start(sched.Request{Deadline: deadline, Unreserved: unreserved, Data: b.queue.front(bytes), Packets: s.ends, Peers: s.peers, Done: s.onWritten})
	}
}
