//go:build linux && !irs_portable

package link

import (
	"golang.org/x/sys/unix"
)

// A message is struct mmsghdr.
type message struct {
	unix.Msghdr
	sent uint32
}

// A datagramWriter sends the packets of one grant in one system call.
type datagramWriter struct {
	immediate
	file     *file
	messages []message
	vectors  []unix.Iovec
}

func newDatagramWriter(f *file) *datagramWriter {
	w := &datagramWriter{file: f}
	if n := min(f.endpoint.packetLimit(), maxTrain); n > 1 {
		w.messages, w.vectors = make([]message, n), make([]unix.Iovec, n)
		for i := range w.messages {
			w.messages[i].Iov = &w.vectors[i]
			w.messages[i].SetIovlen(1)
		}
	}
	return w
}

func (w *datagramWriter) move(x *transfer, limit int) (int, need) {
	if limit == 0 {
		return 0, linkTime
	}
	var bytes int
	var err error
	if end := x.packetEnd(); end == len(x.data) || end-x.N >= limit || w.messages == nil {
		bytes, err = w.file.do(opTransfer, x.data[x.N:end])
	} else {
		bytes, err = w.sendTrain(*x, limit)
	}
	switch x.N += bytes; {
	case err != nil:
		return 0, x.obstacle(err, false)
	case x.N < len(x.data):
		return bytes, linkTime
	}
	return bytes, nothing
}

// sendTrain sends the packets that fit in limit bytes, of which there is one at least.
func (w *datagramWriter) sendTrain(x transfer, limit int) (bytes int, err error) {
	n, last := 0, x.N+limit
	for ; n < len(w.messages) && x.N < len(x.data) && x.packetEnd() <= last; n++ {
		w.vectors[n].Base = &x.data[x.N]
		w.vectors[n].SetLen(x.packetEnd() - x.N)
		x.N = x.packetEnd()
	}
	w.file.train = w.messages[:n]
	sent, err := w.file.do(opTrain, nil)
	for _, m := range w.messages[:sent] {
		bytes += int(m.sent)
	}
	clear(w.vectors[:n])
	return bytes, err
}

// A datagramReader looks before it reads, so that a datagram that does not fit
// stays in the socket. recvmmsg(2) would need the lengths beforehand, or cut it.
type datagramReader struct {
	immediate
	file    *file
	refused int // the length of the datagram that the last request found too long
}

func (r *datagramReader) move(x *transfer, limit int) (bytes int, next need) {
	e := r.file.endpoint
	for calls := 0; bytes < limit && calls < maxTrain; calls++ {
		n, err := r.file.do(opPeek, nil)
		refused := r.refused
		switch r.refused = 0; {
		case err != nil:
		case n <= len(x.rest()):
			n, err = r.file.do(opTransfer, x.rest())
		case x.N > 0 || x.Packets > 0:
			return bytes, nothing
		case n == refused && n > e.size: // it was reported, and would jam the task for good
			_, _ = r.file.do(opTransfer, nil)
			continue
		default:
			r.refused, x.Err = n, errDatagramTooLong(len(x.data))
			return bytes, nothing
		}
		if err != nil {
			return bytes, x.obstacle(err, e.poll || x.Packets > 0)
		}
		// An empty datagram ends a request that fills: a flood of them would cost
		// the link nothing, and so never be paced.
		if bytes += n; !x.received(n) || x.ends == nil && (!e.fill || n == 0) {
			return bytes, nothing
		}
	}
	return bytes, linkTime
}
