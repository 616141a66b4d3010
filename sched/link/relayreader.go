package link

import (
	"errors"
	"io"
	"net/netip"
	"slices"
	"time"
)

const (
	// singleReadBuffer is the most room that one Read is offered.
	singleReadBuffer = 4 << 20

	// fillPackets is how many datagrams are read ahead for a task that fills.
	fillPackets = 64

	// retryEvery is how often a reader that had nothing, and did not wait, is asked again.
	retryEvery = 10 * time.Millisecond
)

// A relayReader has the relay read into its buffer, and copies from there at the link's pace. What
// a request leaves behind goes to the next one.
//
// Reading is the only way to know what has arrived at a reader that may block. So for a task that
// polls or takes packets it reads ahead: from the first request on it keeps one Read in progress,
// until it holds what one request can take. For a watched task it reads once.
type relayReader struct {
	relay
	slot       int      // the room that one Read is offered
	head, tail int      // buf[head:tail] is read and not delivered
	from       int      // where the job's bytes begin
	packets    []packet // in buf, where Reads have boundaries
	most       int      // how many of those it holds
	failure    error    // follows the bytes
	retry      time.Time
	ahead      bool // it is reading ahead
	fresh      bool // the current request made it begin to
}

type packet struct {
	length int
	peer   netip.AddrPort
}

func newRelayReader(t *Task) *relayReader {
	e := &t.endpoint
	r := &relayReader{slot: min(e.Size, singleReadBuffer), most: e.Packets}
	switch {
	case e.datagram > 0:
		r.slot, r.most = e.datagram+1, max(e.Packets, 1) // to see a datagram that is too long
		if e.Fill {
			r.most = fillPackets
		}
	case e.Fill && !e.Poll:
		r.slot = min(e.Size, streamBuffer)
	}
	size := r.slot
	if e.readsAhead() {
		size += min(e.Size, singleReadBuffer)
	}
	r.start(t, size)
	return r
}

func (e *endpoint) readsAhead() bool { return e.Poll || e.Packets > 0 }

func (r *relayReader) holds() bool { return r.head < r.tail || len(r.packets) > 0 }

// collect takes what the job has read so far, and its outcome if it has ended.
func (r *relayReader) collect() {
	if !r.busy {
		return
	}
	t, status := r.task, r.status()
	if r.most == 0 {
		r.tail = r.from + status.n
	}
	if status.running {
		return
	}
	r.busy = false
	switch {
	case errors.Is(status.err, errNotReady), status.err == io.EOF && t.ended && t.state == idle: //nolint:errorlint // only a bare io.EOF is the end of input
		r.retry = time.Now().Add(retryEvery)
	case !status.interrupted():
		r.failure = status.err
	}
	switch e := &t.endpoint; {
	case e.datagram > 0 && status.n == r.slot:
		r.failure = errDatagramTooLong(e.Size)
	case r.most > 0 && (status.n > 0 || e.datagram > 0 && status.err == nil && status.calling):
		r.packets, r.tail = append(r.packets, packet{status.n, status.peer}), r.tail+status.n
	}
}

// fetch begins a job if the buffer has room, for at most so many bytes of a stream. Unless it is reading
// ahead, it does so only if the buffer is empty and some are wanted.
func (r *relayReader) fetch(wanted int, fill bool) {
	e, held := &r.task.endpoint, r.tail-r.head
	enough := r.holds() || wanted == 0
	if r.ahead {
		enough, wanted = held >= min(e.Size, singleReadBuffer) || r.most > 0 && len(r.packets) >= r.most, r.slot-held
	}
	switch {
	case r.busy:
	case enough || r.failure != nil:
		if !r.holds() {
			r.head, r.tail = 0, 0
			r.giveBack()
		}
	case time.Now().Before(r.retry):
		r.task.wakeAt(r.retry)
	default:
		if r.most > 0 {
			wanted = r.slot
		}
		r.borrow()
		r.head, r.tail, r.from = 0, copy(r.buf, r.buf[r.head:r.tail]), held
		r.begin(job{data: r.buf[held:][:min(wanted, r.slot)], fill: fill && r.most == 0 && !r.ahead})
	}
}

func (r *relayReader) move(x *progress, limit int) (n int, next need) {
	e := &r.task.endpoint
	if e.readsAhead() && !r.ahead {
		r.ahead, r.fresh = true, true
	}
	r.collect()
	more := true
	switch {
	case r.holds() && limit == 0:
		return 0, linkTime
	case r.holds():
		n, more = r.deliver(x, limit)
	}
	switch {
	case more && r.holds():
		return n, linkTime
	case r.failure != nil && !r.holds() && x.Err == nil && (n == 0 && more || !r.ahead):
		x.Err, r.failure, r.ahead = r.failure, nil, false
	case !more, e.Poll && (x.hasInput() || !r.fresh), x.hasInput() && !e.Fill: // a poll gives the first Read a moment
	default:
		r.fetch(len(x.rest()), e.Fill)
		return n, call
	}
	r.fresh = false
	r.fetch(0, false)
	return n, nothing
}

// deliver moves bytes of a stream or of one packet, and reports whether x can take more.
func (r *relayReader) deliver(x *progress, limit int) (n int, more bool) {
	e, held := &r.task.endpoint, r.buf[r.head:r.tail]
	if r.most == 0 {
		n = copy(x.rest()[:min(limit, len(x.rest()))], held)
		x.N, r.head = x.N+n, r.head+n
		return n, x.N < len(x.data)
	}
	first := &r.packets[0]
	n = min(first.length, len(x.rest()))
	switch {
	case n == first.length:
	case x.hasInput():
		return 0, false
	case e.datagram > 0:
		x.Err = errDatagramTooLong(len(x.data))
		return 0, false
	}
	partial := e.datagram == 0 && n > limit // a stream's packet is paid for in chunks too
	if partial {
		n = limit
	}
	copy(x.rest(), held[:n])
	r.head, first.length = r.head+n, first.length-n
	if partial {
		x.N += n
		return n, true
	}
	if x.Packets < len(x.peers) && !e.Fill {
		x.peers[x.Packets] = first.peer
	}
	if first.length == 0 {
		r.packets = slices.Delete(r.packets, 0, 1)
	}
	return n, x.received(n) && (x.ends != nil || e.Fill && n > 0)
}

func (r *relayReader) halt(x *progress) bool {
	r.ahead = false
	if r.stop().halting {
		return false
	}
	r.expire(x)
	return true
}

// expire delivers the bytes that have left the source, as there may be no next request.
func (r *relayReader) expire(x *progress) {
	r.fresh = false
	r.detach()
	r.collect()
	for more := x.N < len(x.data); more && r.holds(); {
		_, more = r.deliver(x, len(x.rest()))
	}
	r.fetch(0, false)
}

func (r *relayReader) idle(watched bool) bool {
	r.ahead = r.ahead || watched && r.task.endpoint.readsAhead()
	r.collect()
	if watched {
		r.fetch(r.slot, false)
	} else {
		r.fetch(0, false)
	}
	return r.holds() || r.failure != nil
}

func (r *relayReader) unread() int { return r.tail - r.head }
