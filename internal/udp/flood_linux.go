//go:build linux && !irs_portable

package udp

import (
	"hash/maphash"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"
)

// A peer floods if it has sent a quarter of floodSpan datagrams in a row, during which the
// socket's queue never ran empty. Up to maxApart such peers have queues of their own.
const (
	floodSpan = 512
	maxApart  = 8
)

// queues are the kernel's queues of a socket. All peers share one at first, and one that sends
// faster than the program reads would fill it. So that peer gets a socket of its own, on the same
// port and connected to it, which the kernel prefers. What it then loses or delays is its own.
type queues struct {
	any *descriptor // an epoll instance that watches them all

	// Concurrent readers may miscount, which only moves the moment of the verdict.
	run    atomic.Int32     // datagrams since the shared queue was empty, up to floodSpan
	shares [64]atomic.Int32 // of those, by the sender's hash

	mu      sync.Mutex // for changes
	list    atomic.Pointer[[]ownQueue]
	opening atomic.Bool
	turn    atomic.Uint32 // the one that was read last
}

type ownQueue struct {
	*descriptor
	peer netip.AddrPort
}

var shareSeed = maphash.MakeSeed()

func (q *queues) apart() []ownQueue {
	if list := q.list.Load(); list != nil {
		return *list
	}
	return nil
}

// count looks for a flood among messages from the shared queue.
func (q *queues) count(c *Conn, messages []message, emptied bool) {
	if run := q.run.Load(); run >= floodSpan || emptied && run > 0 {
		q.run.Store(0)
		for i := range q.shares {
			q.shares[i].Store(0)
		}
	}
	if emptied {
		return
	}
	q.run.Add(int32(len(messages)))
	for i := range messages {
		peer := messages[i].peer
		share := q.shares[maphash.Comparable(shareSeed, peer)%uint64(len(q.shares))].Add(1)
		if share == floodSpan/4 && !q.has(peer) && q.opening.CompareAndSwap(false, true) {
			go c.setApart(peer)
		}
	}
}

func (q *queues) has(peer netip.AddrPort) bool {
	return slices.ContainsFunc(q.apart(), func(o ownQueue) bool { return o.peer == peer })
}

// setApart gives a peer a queue of its own. If it cannot, the peer stays where it is.
func (c *Conn) setApart(peer netip.AddrPort) {
	q := &c.queues
	defer q.opening.Store(false)
	q.mu.Lock()
	defer q.mu.Unlock()
	list := slices.Clone(q.apart())
	if len(list) == maxApart {
		calm := slices.IndexFunc(list, ownQueue.empty)
		if calm < 0 {
			return
		}
		_ = list[calm].close()
		list = slices.Delete(list, calm, calm+1)
		q.list.Store(new(slices.Clone(list)))
	}
	socket, err := c.connect(peer)
	if err != nil {
		return
	}
	q.list.Store(new(append(list, ownQueue{socket, peer})))
	if q.any.watch(unix.EPOLL_CTL_ADD, socket, unix.EPOLLIN) != nil {
		_ = socket.close()
	}
}

// connect returns a socket on c's port that is connected to peer. The port can be shared only meanwhile.
func (c *Conn) connect(peer netip.AddrPort) (*descriptor, error) {
	share := func(raw syscall.RawConn, on int) error {
		return control(raw, "setsockopt", func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, on) })
	}
	if err := share(c.socket, 1); err != nil {
		return nil, err
	}
	defer share(c.socket, 0) //nolint:errcheck // only if it is closed
	local := *c.local
	if c.sources != nil {
		local.IP, local.Zone = c.sources.of(peer).AsSlice(), peer.Addr().Zone()
	}
	dialer := net.Dialer{LocalAddr: &local, Control: func(_, _ string, raw syscall.RawConn) error { return share(raw, 1) }}
	conn, err := dialer.Dial("udp", peer.String())
	if err != nil {
		return nil, err
	}
	_ = conn.(*net.UDPConn).SetReadBuffer(bufferSize)
	socket, err := detach(conn.(*net.UDPConn), c.sources != nil)
	if err == nil {
		_ = share(socket, 0) // it is open
	}
	return socket, err
}

func (o ownQueue) empty() bool {
	return control(o, "recv", func(fd int) error {
		_, _, err := unix.Recvfrom(fd, nil, unix.MSG_PEEK|unix.MSG_DONTWAIT)
		return err
	}) != nil
}

func (q *queues) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	_ = q.any.close()
	for _, o := range q.apart() {
		_ = o.close()
	}
}
