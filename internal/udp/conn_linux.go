//go:build linux && !irs_portable

package udp

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A Conn is a listening socket outside Go's poller. Its methods are those of a
// [net.UDPConn], and are safe for concurrent use.
type Conn struct {
	socket  *descriptor
	local   *net.UDPAddr
	sources *sources // nil unless it listens on every address
	queues  queues
	meter   *meter

	// Go's poller watches these two epoll instances, which are empty until a goroutine waits.
	readable, writable *descriptor
	reading            func() error // has readable watch the queues, once
	writing            sync.Mutex   // held while writable watches the socket
	writeDeadline      atomic.Pointer[time.Time]

	senders, readers sync.Pool
}

// Listen returns a socket on an address, as [net.ListenPacket] does.
func Listen(address string) (*Conn, error) {
	conn, err := listen(address)
	if err != nil {
		return nil, err
	}
	c := &Conn{local: conn.LocalAddr().(*net.UDPAddr), meter: newMeter()}
	if c.local.IP.IsUnspecified() {
		c.sources = newSources()
	}
	if err := c.open(conn); err != nil {
		_ = c.Close()
		return nil, c.fail("listen", netip.AddrPort{}, err)
	}
	c.reading = sync.OnceValue(func() error { return c.readable.watch(unix.EPOLL_CTL_ADD, c.queues.any, unix.EPOLLIN) })
	c.senders.New = func() any { return newSender(c.socket, c.sources, netip.AddrPort{}, 1) }
	c.readers.New = func() any { return newReader(c) }
	return c, nil
}

func (c *Conn) open(conn *net.UDPConn) (err error) {
	if c.socket, err = detach(conn, c.sources != nil); err != nil {
		return err
	}
	if c.readable, err = newEpoll(true); err != nil {
		return err
	}
	if c.writable, err = newEpoll(true); err != nil {
		return err
	}
	if c.queues.any, err = newEpoll(false); err != nil {
		return err
	}
	return c.queues.any.watch(unix.EPOLL_CTL_ADD, c.socket, unix.EPOLLIN)
}

// LocalAddr is the address that the socket listens on.
func (c *Conn) LocalAddr() net.Addr { return c.local }

// SyscallConn gives the socket's descriptor. Only its Control is of use.
func (c *Conn) SyscallConn() (syscall.RawConn, error) { return c.socket, nil }

// Close ends the calls that wait, and fails later ones.
func (c *Conn) Close() error {
	err := c.socket.close()
	c.queues.close()
	_, _ = c.readable.close(), c.writable.close()
	return c.fail("close", netip.AddrPort{}, err)
}

// SetReadDeadline is that of [net.PacketConn].
func (c *Conn) SetReadDeadline(t time.Time) error {
	return c.fail("set", netip.AddrPort{}, waitError(c.readable.file.SetReadDeadline(t)))
}

// SetWriteDeadline is that of [net.PacketConn].
func (c *Conn) SetWriteDeadline(t time.Time) error {
	c.writeDeadline.Store(&t)
	return c.fail("set", netip.AddrPort{}, waitError(c.writable.file.SetReadDeadline(t)))
}

// ReadFromUDPAddrPort waits for a datagram, and cuts it to the length of p.
func (c *Conn) ReadFromUDPAddrPort(p []byte) (int, netip.AddrPort, error) {
	r := c.readers.Get().(*reader)
	defer c.readers.Put(r)
	n, peer, err := r.read(p)
	return n, peer, c.fail("read", netip.AddrPort{}, err)
}

// A reader is one call of ReadFromUDPAddrPort. It is kept, since its closure would allocate.
type reader struct {
	conn  *Conn
	batch *batch
	try   func(uintptr) bool
	err   error
}

func newReader(c *Conn) *reader {
	r := &reader{conn: c, batch: newBatch(1)}
	r.try = func(uintptr) bool {
		_, r.err = c.receive(r.batch, 1)
		return !errors.Is(r.err, ErrNotReady)
	}
	return r
}

func (r *reader) read(p []byte) (int, netip.AddrPort, error) {
	if err := r.conn.reading(); err != nil {
		return 0, netip.AddrPort{}, err
	}
	m := &r.batch.messages[0]
	m.point(p)
	defer m.point(nil)
	if err := r.conn.readable.Read(r.try); err != nil {
		return 0, netip.AddrPort{}, waitError(err)
	}
	if r.err != nil {
		return 0, netip.AddrPort{}, r.err
	}
	return int(r.batch.headers[0].length), m.peer, nil
}

// WriteToUDPAddrPort sends a datagram. Unless the socket's buffer is full it takes no lock,
// so a real-time thread that calls it waits for no goroutine.
func (c *Conn) WriteToUDPAddrPort(p []byte, to netip.AddrPort) (int, error) {
	if t := c.writeDeadline.Load(); t != nil && !t.IsZero() && time.Until(*t) <= 0 {
		return 0, c.fail("write", to, os.ErrDeadlineExceeded)
	}
	s := c.senders.Get().(*sender)
	defer c.senders.Put(s)
	s.peer = to
	_, err := s.send(p, 0, []int{len(p)}, nil)
	if errors.Is(err, ErrNotReady) {
		err = c.sendWhenWritable(s, p)
	}
	if err != nil {
		return 0, c.fail("write", to, err)
	}
	return len(p), nil
}

func (c *Conn) sendWhenWritable(s *sender, p []byte) (err error) {
	c.writing.Lock() // whoever waits for it has the same deadline as its holder
	defer c.writing.Unlock()
	if err := c.writable.watch(unix.EPOLL_CTL_ADD, c.socket, unix.EPOLLOUT); err != nil {
		return err
	}
	defer c.writable.watch(unix.EPOLL_CTL_DEL, c.socket, 0) //nolint:errcheck // only if it is closed
	waitErr := c.writable.Read(func(uintptr) bool {
		_, err = s.send(p, 0, []int{len(p)}, nil)
		return !errors.Is(err, ErrNotReady)
	})
	if waitErr != nil {
		return waitError(waitErr)
	}
	return err
}

// fail describes an error, if there is one, as package net would.
func (c *Conn) fail(op string, peer netip.AddrPort, err error) error {
	if err == nil {
		return nil
	}
	e := &net.OpError{Op: op, Net: "udp", Source: c.local, Err: err}
	if peer.IsValid() {
		e.Addr = net.UDPAddrFromAddrPort(peer)
	}
	return e
}

// waitError translates an error of the poller's, which speaks of a file.
func waitError(err error) error {
	if err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		return err
	}
	return net.ErrClosed
}
