package link

import (
	"errors"

	"github.com/goirs/go-irs/sched"
)

// A transfer is the progress of one request.
type transfer struct {
	data []byte
	ends []int // of a write's packets that are not sent yet; for a read, room for them
	sched.Result
}

func (x *transfer) rest() []byte { return x.data[x.N:] }

// packetEnd is the offset at which the packet that is being written ends.
func (x *transfer) packetEnd() int {
	for len(x.ends) > 0 && x.ends[0] <= x.N {
		x.ends = x.ends[1:]
	}
	if len(x.ends) == 0 {
		return len(x.data)
	}
	return x.ends[0]
}

// received records a packet of n bytes, and reports whether there is room for another.
func (x *transfer) received(n int) bool {
	if x.N += n; x.Packets < len(x.ends) {
		x.ends[x.Packets] = x.N
		x.Packets++
	}
	return x.N < len(x.data) && (x.ends == nil || x.Packets < len(x.ends))
}

// A port is an endpoint with methods that never block. One thread at a time uses it.
type port interface {
	// move advances x by at most limit bytes of the link, or by one packet that
	// is longer, and returns how many it took. A limit of 0 only asks what the
	// transfer needs next.
	move(x *transfer, limit int) (bytes int, next need)

	// halt prepares for x to end early, or with an empty x for the task to close.
	// If it reports false, the port will wake the task, and halt is called again.
	halt(x *transfer) bool

	// expire prepares for x to end at once, because the peer has taken too long.
	expire(x *transfer)

	// idle is called when the task is woken with no request outstanding. It
	// reports whether a watched task has input.
	idle(watched bool) bool

	// unread is how many bytes were taken from the source and not delivered.
	unread() int

	// close follows the last transfer.
	close()
}

// need is what a transfer needs next.
type need uint8

const (
	nothing    need = iota // it has ended
	linkTime               // another chunk
	descriptor             // the poller to report its descriptor ready
	call                   // a call to return, when the port will wake the task
	newPort                // a relay, because this port would block after all
)

// What the function of a streamPort returns in place of blocking.
var (
	errNotReady = errors.New("not ready")
	errBlocking = errors.New("no way to call without blocking")
	errRetry    = errors.New("to be called again, on the link's thread")
)

// immediate completes a port that has nothing in flight between its moves.
type immediate struct{}

func (immediate) halt(*transfer) bool { return true }
func (immediate) expire(*transfer)    {}
func (immediate) idle(bool) bool      { return true }
func (immediate) unread() int         { return 0 }
func (immediate) close()              {}

// obstacle turns the error of a call that moved nothing into what x needs next.
// A transfer that is content does not wait for its peer.
func (x *transfer) obstacle(err error, content bool) need {
	switch {
	case errors.Is(err, errBlocking):
		return newPort
	case errors.Is(err, errRetry):
		return linkTime
	case errors.Is(err, errNotReady):
		if !content {
			return descriptor
		}
	default:
		x.Err = err
	}
	return nothing
}

// A streamPort moves a stream of bytes with a function that never blocks.
type streamPort struct {
	immediate
	transfer func([]byte) (int, error)
	whole    bool // go on until all the data is moved
	poll     bool
}

func (p *streamPort) move(x *transfer, limit int) (int, need) {
	if limit == 0 {
		return 0, linkTime
	}
	n, err := p.transfer(x.rest()[:limit])
	switch x.N += n; {
	case err != nil:
		return n, x.obstacle(err, p.poll || !p.whole && x.N > 0)
	case x.N < len(x.data) && (p.whole || n == limit):
		return n, linkTime
	}
	return n, nothing
}
