package link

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
	case e.packets > 0 && e.writes:
		size = e.size
	case e.datagram > 0:
		size = e.datagram + 1 // to see a datagram that is too long
	case !e.writes && (!e.fill || e.poll):
		size = min(e.size, singleReadBuffer)
	}
	if e.writes {
		w := &relayWriter{relayPort: relayPort{size: size}}
		w.start(t, w.writeFrom)
		return w
	}
	if e.poll || e.packets > 0 {
		return newPrefetcher(t, size)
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

func (*relayPort) unread() int { return 0 }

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
	frame      int  // if that timed out, the bytes with which the job ends on a boundary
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
	e := &w.task.endpoint
	unpaid := x.data[x.N+w.tail-w.head : x.packetEnd()]
	if limit > 0 && e.datagram > 0 {
		limit = len(unpaid)
	}
	n := copy(w.buf[w.tail:], unpaid[:min(limit, len(unpaid))])
	whole := n == len(unpaid) || e.packetLimit() == 0 // a packet is one call
	if w.tail += n; !w.busy && w.head < w.tail && whole {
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
	// A stream's backlog offers again what a request did not report as written, so there
	// even a late job that ends on a boundary is one too many.
	e := &w.task.endpoint
	if repeats := e.average > 0 && e.packetLimit() == 0; !w.stale {
		x.N, x.Err = x.N+status.n, status.err
		w.head += status.n
	} else if w.frame > 0 && status.n > 0 && (status.n != w.frame || repeats) {
		w.task.torn, x.Err = true, errTorn
	}
	if w.busy, w.stale, w.frame = false, false, 0; w.head == w.tail {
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

// expire leaves a stuck call running. Whether that tears the stream is known when it returns.
func (w *relayWriter) expire(x *transfer) {
	switch status, e := w.detach(), &w.task.endpoint; {
	case !status.running && w.busy:
		w.collect(x, status)
	case status.running && !w.stale:
		if w.stale = true; e.datagram == 0 {
			w.frame = x.packetEnd() - x.N
			w.task.torn = buffered(e.dst) // which does not tell how much it has passed on
		}
	}
	w.reset()
}

func (w *relayWriter) idle(bool) bool { return false }

// A relayReader has the relay read into its buffer, and copies from there at
// the link's pace. What a request leaves behind goes to the next one.
type relayReader struct {
	relayPort
	head int // buf[:head] has been delivered
}

func (r *relayReader) move(x *transfer, limit int) (int, need) {
	e := &r.task.endpoint
	if !r.busy {
		if limit == 0 {
			return 0, linkTime
		}
		r.request(len(x.rest()), false)
		return 0, call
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

// request starts a job that reads up to so many bytes of a stream, or one datagram.
func (r *relayReader) request(bytes int, once bool) {
	r.borrow()
	p := r.buf
	if r.task.endpoint.datagram == 0 {
		p = p[:min(len(p), bytes)]
	}
	r.busy, r.once = true, once
	r.begin(p)
}

// idle finds out whether there is input in the only way it can: by reading.
func (r *relayReader) idle(watched bool) bool {
	if !watched {
		return false
	}
	if r.busy {
		status := r.status()
		if status.running || r.head < status.n || !status.halted || status.err != nil && !status.interrupted() {
			return r.head < status.n || !status.running
		}
		r.head = 0 // the job was cut short, and left nothing
	}
	r.request(r.size, true)
	return false
}

func (r *relayReader) deliver(x *transfer, status progress, limit int) int {
	if r.task.endpoint.datagram > 0 && limit > 0 {
		limit = len(x.rest())
	}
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
	if !status.interrupted() {
		x.Err = status.err
	}
	r.busy, r.head = false, 0
	r.giveBack()
}

func (r *relayReader) halt(x *transfer) bool {
	status := r.stop()
	if !status.halting {
		r.salvage(x, status)
	}
	return !status.halting
}

func (r *relayReader) expire(x *transfer) { r.salvage(x, r.detach()) }

// salvage delivers the bytes that have left the source, as there may be no next request.
func (r *relayReader) salvage(x *transfer, status progress) {
	if r.busy && (r.task.endpoint.datagram == 0 || status.n-r.head <= len(x.rest())) {
		r.deliver(x, status, len(x.rest()))
	}
	if r.busy && !status.running && r.head == status.n && (status.err == nil || status.interrupted()) && len(x.data) > 0 {
		r.collect(x, status)
	}
}

func (r *relayReader) unread() int {
	if !r.busy {
		return 0
	}
	return r.status().n - r.head
}
