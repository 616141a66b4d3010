package link

// streamBuffer plays the part of a socket buffer, for a relay. It holds any chunk.
const streamBuffer = 256 << 10

// A relayWriter copies chunks into its buffer at the link's pace, while the
// relay writes out those before them.
type relayWriter struct {
	relay
	head, tail int  // buf[head:tail] is paid for and not yet known to be written
	stale      bool // the job belongs to an earlier request
	frame      int  // if that timed out, the bytes with which the job ends on a boundary
}

func newRelayWriter(t *Task) *relayWriter {
	e, w := &t.endpoint, new(relayWriter)
	switch {
	case e.datagram > 0:
		w.start(t, e.datagram)
	case e.Packets > 0:
		w.start(t, e.Size)
	default:
		w.start(t, min(e.Size, streamBuffer))
	}
	return w
}

func (w *relayWriter) move(x *progress, limit int) (int, need) {
	switch status := w.status(); {
	case w.busy && !status.running:
		w.collect(x, status)
	case w.stale:
		return 0, call
	}
	if x.Err != nil || x.N == len(x.data) {
		w.reset()
		return 0, nothing
	}
	w.borrow()
	e, end := &w.task.endpoint, x.packetEnd()
	unpaid := x.data[min(x.N+w.tail-w.head, end):end]
	if limit > 0 && e.datagram > 0 {
		limit = len(unpaid)
	}
	n := copy(w.buf[w.tail:], unpaid[:min(limit, len(unpaid))])
	w.tail += n
	whole := n == len(unpaid) || e.packetLimit() == 0 // a packet is one call
	if !w.busy && w.head < w.tail && whole {
		j := job{data: w.buf[w.head:w.tail]}
		if len(x.peers) > 0 {
			j.peer = x.peers[0]
		}
		w.begin(j)
	}
	if n == len(unpaid) || w.tail == len(w.buf) {
		return n, call
	}
	return n, linkTime
}

// collect takes the outcome of a job that has ended.
func (w *relayWriter) collect(x *progress, status jobStatus) {
	// A stream's backlog offers again what a request did not report as written, so there
	// even a late job that ends on a boundary is one too many.
	e := &w.task.endpoint
	repeats := e.Average > 0 && e.packetLimit() == 0
	switch {
	case !w.stale:
		x.N, x.Err = min(x.N+status.n, len(x.data)), status.err
		w.head += status.n
	case w.frame > 0 && status.n > 0 && (status.n != w.frame || repeats):
		w.task.torn, x.Err = true, errTorn
	}
	w.busy, w.stale, w.frame = false, false, 0
	if w.head == w.tail {
		w.head, w.tail = 0, 0
	}
}

func (w *relayWriter) reset() {
	w.head, w.tail = 0, 0
	w.giveBack()
}

func (w *relayWriter) halt(x *progress) bool {
	switch status := w.stop(); {
	case status.halting:
		return false
	case status.running:
		x.inDoubt, w.stale = status.calling && !w.stale, true
	case w.busy:
		w.collect(x, status)
	}
	w.reset()
	return true
}

// expire leaves a stuck call running. Whether that tears the stream is known when it returns.
// If the task resumes, the call is simply the next request's.
func (w *relayWriter) expire(x *progress) {
	e := &w.task.endpoint
	if e.Resumes {
		return
	}
	switch status := w.detach(); {
	case !status.running && w.busy:
		w.collect(x, status)
	case status.running && !w.stale:
		w.stale = true
		if e.datagram == 0 {
			w.frame = x.packetEnd() - x.N
			w.task.torn = buffered(e.Writer) // which does not tell how much it has passed on
		}
	}
	w.reset()
}

func (*relayWriter) idle(bool) bool { return false }
func (*relayWriter) unread() int    { return 0 }
