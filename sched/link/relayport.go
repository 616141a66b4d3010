package link

import (
	"errors"
	"os"
)

// A relay's buffer is as large as its task, up to these sizes.
const (
	// streamBuffer plays the part of a socket buffer. It holds any chunk.
	streamBuffer = 256 << 10

	// singleReadBuffer is for a request that makes one Read, and so must offer
	// all its room at once.
	singleReadBuffer = 4 << 20
)

func newRelayPort(t *Task) port {
	e := &t.endpoint
	size := min(e.size, streamBuffer)
	switch {
	case e.datagram > 0 && e.writes:
		size = e.datagram
	case e.datagram > 0:
		size = e.datagram + 1 // to see a datagram that is too long
	case !e.writes && !e.fill:
		size = min(e.size, singleReadBuffer)
	}
	if e.writes {
		w := &relayWriter{relayPort: relayPort{size: size}}
		w.start(t, w.writeFrom)
		return w
	}
	r := &relayReader{relayPort: relayPort{size: size}}
	r.start(t, r.readInto)
	return r
}

// A relayPort is the driver's side of a relay.
type relayPort struct {
	relay
	size int
	buf  []byte // nil while nothing is in it and no job uses it
	busy bool   // a job was begun whose outcome has not been taken
}

func (p *relayPort) borrow() {
	if p.buf == nil {
		p.buf = p.task.link.buffers.get(p.size)
	}
}

func (p *relayPort) giveBack() {
	if p.buf != nil {
		p.task.link.buffers.put(p.buf)
		p.buf = nil
	}
}

func (p *relayPort) close() {
	p.dismiss()
	if p.buf == nil {
		p.task.link.buffers.shrink(p.size)
	}
}

// A relayWriter copies chunks into its buffer at the link's pace, while the
// relay writes out those before them.
type relayWriter struct {
	relayPort
	head, tail int  // buf[head:tail] is paid for and not yet known to be written
	stale      bool // the job belongs to an earlier request
}

func (w *relayWriter) move(x *transfer, limit int) (int, need) {
	if w.busy {
		if status := w.status(); !status.running {
			w.collect(x, status)
		} else if w.stale {
			return 0, call
		}
	}
	if x.Err != nil || x.N == len(x.data) {
		w.reset()
		return 0, nothing
	}
	w.borrow()
	unpaid := x.rest()[w.tail-w.head:]
	n := copy(w.buf[w.tail:], unpaid[:limit])
	if w.tail += n; !w.busy && w.head < w.tail {
		w.busy = true
		w.begin(w.buf[w.head:w.tail])
	}
	if n == len(unpaid) || w.tail == len(w.buf) {
		return n, call
	}
	return n, linkTime
}

// collect takes the outcome of a job that has ended.
func (w *relayWriter) collect(x *transfer, status progress) {
	if !w.stale {
		x.N, x.Err = x.N+status.n, status.err
		w.head += status.n
	}
	if w.busy, w.stale = false, false; w.head == w.tail {
		w.head, w.tail = 0, 0
	}
}

func (w *relayWriter) reset() {
	if w.head, w.tail = 0, 0; !w.busy {
		w.giveBack()
	}
}

func (w *relayWriter) halt(x *transfer) bool {
	switch status := w.stop(); {
	case status.halting:
		return false
	case status.running:
		w.stale = true
	case w.busy:
		w.collect(x, status)
	}
	w.reset()
	return true
}

// A relayReader has the relay read into its buffer, and copies from there at
// the link's pace. What a request leaves behind goes to the next one.
type relayReader struct {
	relayPort
	head int // buf[:head] has been delivered
}

func (r *relayReader) move(x *transfer, limit int) (int, need) {
	e := &r.task.endpoint
	if !r.busy {
		return 0, r.request(x, limit)
	}
	status := r.status()
	if e.datagram > 0 {
		switch {
		case status.running:
			return 0, call
		case status.n-r.head > len(x.rest()):
			r.refuseDatagram(x, status)
			return 0, nothing
		}
	}
	n := r.deliver(x, status, limit)
	switch {
	case r.head == status.n && !status.running:
		r.collect(x, status)
		enough := x.N > 0 && !e.fill || e.datagram > 0 && status.n == 0 && !status.halted
		if x.Err != nil || x.N == len(x.data) || enough {
			return n, nothing
		}
		return n, linkTime
	case x.N == len(x.data) && (r.head < status.n || status.halted):
		return n, nothing // filled by a job of an earlier request
	case r.head < status.n:
		return n, linkTime
	}
	return n, call
}

// request starts a job, when the task has its turn on the link.
func (r *relayReader) request(x *transfer, limit int) need {
	if limit == 0 {
		return linkTime
	}
	r.borrow()
	p := r.buf
	if r.task.endpoint.datagram == 0 {
		p = p[:min(len(p), len(x.rest()))]
	}
	r.busy = true
	r.begin(p)
	return call
}

func (r *relayReader) deliver(x *transfer, status progress, limit int) int {
	n := copy(x.rest()[:limit], r.buf[r.head:status.n])
	x.N, r.head = x.N+n, r.head+n
	return n
}

// refuseDatagram keeps one that does not fit for a later request, unless it is
// too long for any, and so was cut short.
func (r *relayReader) refuseDatagram(x *transfer, status progress) {
	if x.N > 0 {
		return
	}
	if status.n == r.size {
		r.collect(x, status)
	}
	x.Err = errDatagramTooLong(len(x.data))
}

// collect takes the outcome of a job whose bytes have all been delivered.
func (r *relayReader) collect(x *transfer, status progress) {
	if interrupted := status.halted && errors.Is(status.err, os.ErrDeadlineExceeded); !interrupted {
		x.Err = status.err
	}
	r.busy, r.head = false, 0
	r.giveBack()
}

func (r *relayReader) halt(x *transfer) bool {
	status := r.stop()
	if status.halting {
		return false
	}
	// These bytes have left the source, and there may be no next request.
	if r.busy && (r.task.endpoint.datagram == 0 || status.n-r.head <= len(x.rest())) {
		r.deliver(x, status, len(x.rest()))
	}
	return true
}
