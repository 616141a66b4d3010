package link

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"syscall"

	"github.com/goirs/go-irs/internal/udp"
	"github.com/goirs/go-irs/sched"
)

// progress is how far one request has got.
type progress struct {
	data    []byte
	ends    []int            // of a write's packets that are not sent yet; for a read, room for them
	peers   []netip.AddrPort // likewise
	calls   int              // packets moved, or system calls if that is more
	inDoubt bool             // a call that may move more than N was abandoned
	sched.Result
}

func (x *progress) rest() []byte { return x.data[x.N:] }

func (x *progress) hasInput() bool { return x.N > 0 || x.Packets > 0 }

// packetEnd is the offset at which the packet that is being written ends.
func (x *progress) packetEnd() int {
	for len(x.ends) > 0 && x.ends[0] <= x.N {
		x.ends, x.peers = x.ends[1:], x.peers[min(1, len(x.peers)):]
	}
	if len(x.ends) == 0 {
		return len(x.data)
	}
	return x.ends[0]
}

// received records a packet of n bytes, and reports whether there is room for another.
func (x *progress) received(n int) bool {
	x.N += n
	if x.Packets < len(x.ends) {
		x.ends[x.Packets] = x.N
		x.Packets++
	}
	return x.N < len(x.data) && (x.ends == nil || x.Packets < len(x.ends))
}

// prepare sets up the transfer, or says what is wrong with the request.
func (t *Task) prepare(r *sched.Request) error {
	e, x, most := &t.endpoint, &t.transfer, t.endpoint.packetLimit()
	*x = progress{data: r.Data, peers: r.Peers}
	switch {
	case len(r.Data) > e.Size:
		return fmt.Errorf("a request of %d bytes exceeds the %d reserved for the task: give the task a larger size", len(r.Data), e.Size)
	case t.torn:
		return errTorn
	case most == 0 || len(r.Packets) == 0:
	case !e.writes:
		x.ends = r.Packets[:min(len(r.Packets), most)]
	case len(r.Packets) > most:
		return fmt.Errorf("a request of %d packets exceeds the %d reserved for the task: raise Packets", len(r.Packets), most)
	case !slices.IsSorted(r.Packets) || r.Packets[0] < 0 || r.Packets[len(r.Packets)-1] > len(r.Data):
		return errors.New("the request's Packets are out of order or outside its Data: give the offset at which each ends")
	default:
		t.packets, x.ends = r.Packets, r.Packets
	}
	return x.checkDatagrams(e)
}

// checkDatagrams refuses a write with a packet that the socket cannot send.
func (x progress) checkDatagrams(e *endpoint) error {
	for ; e.writes && e.datagram > 0 && len(x.rest()) > e.datagram; x.N = x.packetEnd() {
		if n := x.packetEnd() - x.N; n > e.datagram {
			return fmt.Errorf("a packet of %d bytes is more than the %d this socket can send (%w): split it", n, e.datagram, syscall.EMSGSIZE)
		}
	}
	return nil
}

// A port is an endpoint with methods that never block. One thread at a time uses it.
type port interface {
	// move advances x by at most limit bytes of the link, or by one packet that
	// is longer, and returns how many it took. After it has returned call, a
	// limit of 0 asks what the request needs next.
	move(x *progress, limit int) (bytes int, next need)

	// halt prepares for x to end early, or with an empty x for the task to close.
	// If it reports false, the port will wake the task, and halt is called again.
	halt(x *progress) bool

	// expire prepares for x to end at once, because the peer has taken too long.
	expire(x *progress)

	// idle is called when the task is woken with no request outstanding. It
	// reports whether the port holds input.
	idle(watched bool) bool

	// unread is how many bytes were taken from the source and not delivered.
	unread() int

	// close follows the last request.
	close()
}

// need is what a request needs next.
type need uint8

const (
	nothing    need = iota // it has ended
	linkTime               // another chunk
	turn                   // another task to finish with the endpoint
	descriptor             // the loop to report its descriptor ready
	call                   // a call to return, when the port will wake the task
	newPort                // a relay, because this port would block after all
)

// What the function of a streamPort returns in place of blocking.
var (
	errNotReady = udp.ErrNotReady
	errBlocking = errors.New("no way to call without blocking")
	errRetry    = errors.New("to be called again, on a loop")
)

// immediate completes a port that has nothing in flight between its moves.
type immediate struct{}

func (immediate) halt(*progress) bool { return true }
func (immediate) expire(*progress)    {}
func (immediate) idle(bool) bool      { return false }
func (immediate) unread() int         { return 0 }
func (immediate) close()              {}

// obstacle turns the error of a call that moved nothing into what x needs next.
// A request that is content does not wait for its peer.
func (x *progress) obstacle(err error, content bool) need {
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

func (p *streamPort) move(x *progress, limit int) (int, need) {
	n, err := p.transfer(x.rest()[:limit])
	x.N += n
	switch {
	case err != nil:
		return n, x.obstacle(err, p.poll || !p.whole && x.N > 0)
	case x.N < len(x.data) && (p.whole || n == limit):
		return n, linkTime
	}
	return n, nothing
}
