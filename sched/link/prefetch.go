package link

// A prefetcher reads ahead through a relay, which is the only way to know what
// has arrived at a reader that may block. From the first request on it keeps one
// Read in progress, until it holds what one request can take.
type prefetcher struct {
	relay
	slot       int // the room that one Read is offered
	buf        []byte
	head, tail int   // buf[head:tail] is read and not delivered
	lengths    []int // of the Reads in it, where they have boundaries
	most       int   // how many of those it holds
	failure    error // follows the bytes
	busy       bool  // a job was begun whose outcome has not been taken
	active     bool  // it reads ahead
	fresh      bool  // the current request made it active
}

// fillPackets is how many datagrams are read ahead for a task that fills.
const fillPackets = 64

func newPrefetcher(t *Task, slot int) *prefetcher {
	e, p := &t.endpoint, &prefetcher{slot: slot}
	if p.most = e.packets; p.most == 0 && e.datagram > 0 {
		if p.most = 1; e.fill {
			p.most = fillPackets
		}
	}
	p.once = true
	p.start(t, p.readInto)
	return p
}

// refill takes the outcome of a Read that has ended, and begins the next.
func (p *prefetcher) refill() {
	e := &p.task.endpoint
	if p.busy {
		status := p.status()
		if status.running {
			return
		}
		if p.busy = false; !status.interrupted() {
			p.failure = status.err
		}
		switch {
		case e.datagram > 0 && status.n == p.slot:
			p.failure = errDatagramTooLong(e.size)
		case p.most > 0 && (status.n > 0 || e.datagram > 0 && status.err == nil && !status.halted):
			p.lengths = append(p.lengths, status.n)
			fallthrough
		default:
			p.tail += status.n
		}
	}
	held := p.tail - p.head
	if !p.active || p.failure != nil || held >= min(e.size, singleReadBuffer) || p.most > 0 && len(p.lengths) >= p.most {
		return
	}
	if p.buf == nil {
		p.buf = make([]byte, min(e.size, singleReadBuffer)+p.slot)
	}
	if p.head > 0 {
		p.head, p.tail = 0, copy(p.buf, p.buf[p.head:p.tail])
	}
	room := p.slot
	if p.most == 0 {
		room -= held
	}
	p.busy = true
	p.begin(p.buf[p.tail:][:room])
}

func (p *prefetcher) holds() bool { return p.head < p.tail || len(p.lengths) > 0 }

func (p *prefetcher) move(x *transfer, limit int) (int, need) {
	e := &p.task.endpoint
	if !p.active {
		p.active, p.fresh = true, true
	}
	p.refill()
	switch got := x.N > 0 || x.Packets > 0; {
	case p.holds() && limit == 0:
		return 0, linkTime
	case p.holds():
		n, more := p.deliver(x, limit)
		if more {
			return n, linkTime
		}
		p.fresh = false
		p.refill()
		return n, nothing
	case p.failure != nil:
		x.Err, p.failure, p.active = p.failure, nil, false
	case !got && (!e.poll || p.fresh): // a poll gives the first Read a moment
		return 0, call
	}
	p.fresh = false
	return 0, nothing
}

// deliver moves bytes of a stream or of one packet, and reports whether x can take more.
func (p *prefetcher) deliver(x *transfer, limit int) (n int, more bool) {
	e := &p.task.endpoint
	if p.most == 0 {
		n = copy(x.rest()[:limit], p.buf[p.head:p.tail])
		x.N, p.head = x.N+n, p.head+n
		return n, x.N < len(x.data)
	}
	switch n = p.lengths[0]; {
	case n <= len(x.rest()):
	case x.N > 0 || x.Packets > 0:
		return 0, false
	case e.datagram > 0:
		x.Err = errDatagramTooLong(len(x.data))
		return 0, false
	default:
		n = len(x.data)
	}
	if e.datagram == 0 && n > limit { // a stream's packet is paid for in chunks too
		copy(x.rest(), p.buf[p.head:][:limit])
		x.N, p.head, p.lengths[0] = x.N+limit, p.head+limit, p.lengths[0]-limit
		return limit, true
	}
	p.head += copy(x.rest(), p.buf[p.head:][:n])
	if p.lengths[0] -= n; p.lengths[0] == 0 {
		p.lengths = p.lengths[:copy(p.lengths, p.lengths[1:])]
	}
	return n, x.received(n) && (x.ends != nil || e.fill && n > 0)
}

func (p *prefetcher) halt(x *transfer) bool {
	if p.active = false; p.stop().halting {
		return false
	}
	p.expire(x)
	return true
}

func (p *prefetcher) expire(x *transfer) {
	p.fresh = false
	p.refill()
	for more := x.N < len(x.data); more && p.holds(); {
		_, more = p.deliver(x, len(x.rest()))
	}
	p.refill()
}

func (p *prefetcher) idle(watched bool) bool {
	p.active = p.active || watched
	p.refill()
	return p.holds() || p.failure != nil
}

func (p *prefetcher) unread() int { return p.tail - p.head }

func (p *prefetcher) close() { p.dismiss() }
