package link

import (
	"errors"

	"github.com/goirs/go-irs/sched"
)

// A transfer is the progress of one request.
type transfer struct {
	data []byte
	sched.Result
}

func (x *transfer) rest() []byte { return x.data[x.N:] }

// A port is an endpoint as the driver uses it: no method blocks.
type port interface {
	// move advances x by at most limit bytes of the link, and returns how many
	// it took. A limit of 0 only asks what the transfer needs next.
	move(x *transfer, limit int) (bytes int, next need)

	// halt prepares for x to end early. If it reports false, the port will wake
	// the task, and halt is called again.
	halt(x *transfer) bool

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
)

// immediate completes a port that has nothing in flight between its moves.
type immediate struct{}

func (immediate) halt(*transfer) bool { return true }
func (immediate) close()              {}

// A streamPort moves a stream of bytes with a function that never blocks.
type streamPort struct {
	immediate
	transfer func([]byte) (int, error)
	whole    bool // go on until all the data is moved
}

func (p *streamPort) move(x *transfer, limit int) (int, need) {
	if limit == 0 {
		return 0, linkTime
	}
	n, err := p.transfer(x.rest()[:limit])
	x.N += n
	switch {
	case errors.Is(err, errBlocking):
		return 0, newPort
	case errors.Is(err, errNotReady):
		if p.whole || x.N == 0 {
			return 0, descriptor
		}
	case err != nil:
		x.Err = err
	case x.N < len(x.data) && (p.whole || n == limit):
		return n, linkTime
	}
	return n, nothing
}
