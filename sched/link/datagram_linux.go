//go:build linux && !irs_portable

package link

import "net/netip"

// A datagramWriter sends the packets of one grant together.
type datagramWriter struct {
	immediate
	send func(data []byte, ends []int, peers []netip.AddrPort) (bytes int, err error)
	ends []int // of the train, from its start
}

func newDatagramWriter(e *endpoint, send func([]byte, []int, []netip.AddrPort) (int, error)) *datagramWriter {
	return &datagramWriter{send: send, ends: make([]int, 0, min(e.packetLimit(), maxTrain))}
}

func (w *datagramWriter) move(x *progress, limit int) (int, need) {
	ends := append(w.ends, x.packetEnd()-x.N)
	for _, end := range x.ends[min(1, len(x.ends)):] {
		if len(ends) == cap(ends) || end-x.N > limit || end-x.N == ends[len(ends)-1] {
			break
		}
		ends = append(ends, end-x.N)
	}
	bytes, err := w.send(x.rest()[:ends[len(ends)-1]], ends, x.peers[:min(len(ends), len(x.peers))])
	x.N, x.calls = x.N+bytes, x.calls+len(ends)
	switch {
	case err != nil:
		return bytes, x.obstacle(err, false)
	case x.N < len(x.data):
		return bytes, linkTime
	}
	return bytes, nothing
}

// sendEach sends the packets in data to the socket's peer, with a call for each.
func (f *file) sendEach(data []byte, ends []int, _ []netip.AddrPort) (bytes int, err error) {
	for _, end := range ends {
		if _, err := f.do(opTransfer, data[bytes:end]); err != nil {
			return bytes, err
		}
		bytes = end
	}
	return bytes, nil
}

// A socketReader takes datagrams with their senders, from a socket that has many peers.
type socketReader struct {
	immediate
	endpoint *endpoint
}

func (r *socketReader) move(x *progress, _ int) (int, need) {
	e := r.endpoint
	ends, peers := x.ends[x.Packets:], x.peers[min(x.Packets, len(x.peers)):]
	if e.Fill {
		peers = nil // its datagrams run together
	}
	bytes, datagrams, err := e.udp.Receive(x.rest(), ends[:min(len(ends), maxTrain)], peers)
	if err != nil {
		return 0, x.obstacle(err, e.Poll || x.Packets > 0)
	}
	for i := range min(datagrams, len(ends)) {
		ends[i] += x.N
		x.Packets++
	}
	x.N += bytes
	if x.N < len(x.data) && (e.Fill && bytes > 0 || datagrams == maxTrain && x.Packets < len(x.ends)) {
		return bytes, linkTime
	}
	return bytes, nothing
}

func (r *socketReader) idle(bool) bool {
	datagrams, _ := r.endpoint.udp.Held()
	return datagrams > 0
}

func (r *socketReader) unread() int {
	_, bytes := r.endpoint.udp.Held()
	return bytes
}

// A datagramReader looks before it reads, so that a datagram that does not fit
// stays in the socket. recvmmsg(2) would need the lengths beforehand, or cut it.
type datagramReader struct {
	immediate
	file    *file
	refused int // the length of the datagram that the last request found too long
}

func (r *datagramReader) move(x *progress, limit int) (bytes int, next need) {
	e := r.file.endpoint
	for calls := 0; bytes < limit && calls < maxTrain; calls++ {
		n, err := r.file.do(opPeek, nil)
		refused := r.refused
		r.refused = 0
		switch {
		case err != nil:
		case n <= len(x.rest()):
			n, err = r.file.do(opTransfer, x.rest())
		case x.hasInput():
			return bytes, nothing
		case n == refused && n > e.Size: // it was reported, and would jam the task for good
			_, _ = r.file.do(opTransfer, nil)
			continue
		default:
			r.refused, x.Err = n, errDatagramTooLong(len(x.data))
			return bytes, nothing
		}
		if err != nil {
			return bytes, x.obstacle(err, e.Poll || x.Packets > 0)
		}
		// An empty datagram ends a request that fills: a flood of them would cost
		// the link nothing, and so never be paced.
		bytes, x.calls = bytes+n, x.calls+1
		if !x.received(n) || x.ends == nil && (!e.Fill || n == 0) {
			return bytes, nothing
		}
	}
	return bytes, linkTime
}
