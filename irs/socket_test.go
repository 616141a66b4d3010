package irs_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

// A udpSocket is a Socket or a *net.UDPConn.
type udpSocket interface {
	net.PacketConn
	io.ReadWriter
	ReadFromUDPAddrPort([]byte) (int, netip.AddrPort, error)
	WriteToUDPAddrPort([]byte, netip.AddrPort) (int, error)
}

func newSocket(t *testing.T, s *irs.Scheduler) *irs.Socket {
	socket, err := s.ListenUDP("127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	return socket
}

func newPeer(t *testing.T) *net.UDPConn {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(hang)))
	return conn
}

func addressOf(c net.PacketConn) netip.AddrPort {
	return netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), c.LocalAddr().(*net.UDPAddr).AddrPort().Port())
}

func tell(t *testing.T, from, to udpSocket, text string) {
	_, err := from.WriteToUDPAddrPort([]byte(text), addressOf(to))
	require.NoError(t, err)
}

func hear(t *testing.T, c udpSocket) datagram {
	t.Helper()
	p := make([]byte, 2000)
	n, from, err := c.ReadFromUDPAddrPort(p)
	require.NoError(t, err)
	return datagram{from, string(p[:n])}
}

// unreachable is an address to which a socket of IPv4 cannot send.
var unreachable = netip.MustParseAddrPort("[::1]:9")

func TestOneSocketAnswersManyPeers(t *testing.T) {
	for name, listen := range map[string]func(*irs.Scheduler) udpSocket{
		"Socket":  func(s *irs.Scheduler) udpSocket { return newSocket(t, s) },
		"UDPConn": func(*irs.Scheduler) udpSocket { return newPeer(t) },
	} {
		for mode, opts := range map[string][]irs.GraphOption{"periodic": nil, "triggered": {irs.Triggered()}} {
			t.Run(name+" "+mode, func(t *testing.T) {
				s := open(t, irs.Config{})
				server, in, out := listen(s), irs.NewBuffer(20), irs.NewBuffer(100)
				g := irs.NewGraph("echo", 5*ms, append(opts, irs.BestEffort())...)
				read := g.Read("read", server, in, irs.Packets(8))
				answer := g.Compute("answer", 100*us, func(*irs.Job) error {
					err := out.WriteDatagram([]byte("lost"), unreachable)
					for from, p := range in.Datagrams() {
						err = errors.Join(err, out.WriteDatagram(bytes.ToUpper(p), from))
					}
					return err
				})
				g.Depend(answer, read)
				g.Depend(g.Write("write", server, out, irs.Packets(9)), answer)
				app := admit(t, s, g)

				peers := []*net.UDPConn{newPeer(t), newPeer(t), newPeer(t)}
				for n := range 4 {
					for i, peer := range peers {
						tell(t, peer, server, fmt.Sprint("ask ", i, n))
					}
				}
				ended := start(t.Context(), app)
				for n := range 4 {
					for i, peer := range peers {
						require.Equal(t, datagram{addressOf(server), fmt.Sprint("ASK ", i, n)}, hear(t, peer))
					}
				}
				require.NoError(t, server.Close())
				require.ErrorIs(t, await(t, ended), net.ErrClosed)
				assert.Positive(t, app.Stats().Tasks[2].Failed, "the datagrams that could not be sent")
			})
		}
	}
}

func TestGraphsShareASocket(t *testing.T) {
	s := open(t, irs.Config{})
	socket := newSocket(t, s)
	sender := func(dst io.Writer) <-chan error {
		buf, g := irs.NewBuffer(100), irs.NewGraph("sender", 10*ms, irs.BestEffort())
		fill := g.Compute("fill", 10*us, func(*irs.Job) error {
			return errors.Join(buf.WriteDatagram([]byte("one"), unreachable), buf.WriteDatagram([]byte("two"), unreachable),
				buf.WriteDatagram([]byte("3"), unreachable))
		})
		g.Depend(g.Write("send", dst, buf, irs.Packets(3)), fill)
		return start(t.Context(), admit(t, s, g))
	}
	peers := []*net.UDPConn{newPeer(t), newPeer(t)}
	for _, peer := range peers {
		sender(socket.To(addressOf(peer)))
	}
	_, failed := errors.AsType[*irs.TaskError](await(t, sender(socket.To(unreachable))))
	assert.True(t, failed, "a graph fails with its only peer")
	for _, peer := range peers {
		for _, want := range []string{"one", "two", "3", "one"} {
			require.Equal(t, datagram{addressOf(socket), want}, hear(t, peer))
		}
	}
}

func TestMembersShareASocket(t *testing.T) {
	s := open(t, irs.Config{})
	socket := newSocket(t, s)
	g := newGroup(t, s, irs.GroupConfig{Period: 20 * ms, Cost: us, Bytes: 100, Packets: 2, Options: []irs.GraphOption{irs.BestEffort()}})
	const periods = 3
	speak := func(id int, write func(*irs.Buffer, []byte) error) memberFunc {
		calls := 0
		return func(_ *irs.Job, buf *irs.Buffer) error {
			calls++
			err := errors.Join(write(buf, fmt.Append(nil, id, calls, "a")), write(buf, fmt.Append(nil, id, calls, "b")))
			if err == nil && calls == periods {
				return io.EOF
			}
			return err
		}
	}
	plain := func(buf *irs.Buffer, p []byte) error { _, err := buf.Write(p); return err }
	var peers []*net.UDPConn
	var good, bad []*irs.Member
	for id := range 50 {
		peer := newPeer(t)
		peers = append(peers, peer)
		if id%2 == 0 {
			good = append(good, join(t, g, socket.To(addressOf(peer)), speak(id, plain)))
		} else {
			good = append(good, join(t, g, socket, speak(id, func(buf *irs.Buffer, p []byte) error { return buf.WriteDatagram(p, addressOf(peer)) })))
		}
		if id%20 == 5 {
			bad = append(bad, join(t, g, socket.To(unreachable), speak(id, plain)), join(t, g, socket, speak(id, plain)))
		}
	}
	for _, m := range bad {
		_, failed := errors.AsType[*irs.TaskError](m.Wait(t.Context()))
		assert.True(t, failed)
	}
	for id, m := range good {
		require.NoError(t, m.Wait(t.Context()))
		for n := range 2 * periods {
			require.Equal(t, datagram{addressOf(socket), fmt.Sprint(id, n/2+1, string("ab"[n%2]))}, hear(t, peers[id]))
		}
	}

	last := join(t, g, socket.To(addressOf(peers[0])), func(_ *irs.Job, buf *irs.Buffer) error { return plain(buf, []byte("x")) })
	require.NoError(t, socket.Close())
	assert.ErrorIs(t, last.Wait(t.Context()), net.ErrClosed)
}

func TestMembersComeAndGoConcurrently(t *testing.T) {
	s := open(t, irs.Config{})
	socket, peer := newSocket(t, s), newPeer(t)
	g := newGroup(t, s, irs.GroupConfig{Period: 2 * ms, Cost: 20 * us, Bytes: 10, Options: []irs.GraphOption{irs.BestEffort()}})
	var visitors sync.WaitGroup
	for v := range 12 {
		visitors.Go(func() {
			for round := range 10 {
				var calling, closed atomic.Bool
				called := make(chan struct{}, 1)
				dst := []io.Writer{socket.To(addressOf(peer)), io.Discard, nil}[(v+round)%3]
				m, err := g.Join(dst, func(job *irs.Job, buf *irs.Buffer) error {
					assert.False(t, calling.Swap(true) || closed.Load())
					defer calling.Store(false)
					if job.Number() == 0 && (v+round)%4 == 0 {
						time.Sleep(3 * ms)
					}
					if job.Number() >= 2 {
						select {
						case called <- struct{}{}:
						default:
						}
					}
					_, err := buf.Write([]byte("x"))
					return err
				})
				if assert.NoError(t, err) {
					<-called
					assert.NoError(t, m.Close())
					closed.Store(true)
					g.Stats()
				}
			}
		})
	}
	visitors.Wait()
	assert.Zero(t, g.Stats().Members)
}

func TestSocketIsAPacketConn(t *testing.T) {
	s := open(t, irs.Config{})
	socket, peer := newSocket(t, s), newPeer(t)
	isTimeout := func(err error) bool {
		timeout, ok := err.(net.Error) //nolint:errorlint // protocol stacks ask the error itself
		return ok && timeout.Timeout() && errors.Is(err, os.ErrDeadlineExceeded)
	}
	read := func() <-chan error {
		result := make(chan error, 1)
		go func() { _, _, err := socket.ReadFrom(make([]byte, 10)); result <- err }()
		return result
	}

	tell(t, peer, socket, "cut short")
	p := make([]byte, 3)
	n, from, err := socket.ReadFrom(p)
	require.NoError(t, err)
	require.Equal(t, "cut", string(p[:n]))
	_, err = socket.WriteTo(nil, from)
	require.NoError(t, err)
	require.Equal(t, datagram{peer: addressOf(socket)}, hear(t, peer))

	waiting := read()
	require.NoError(t, socket.SetDeadline(time.Now().Add(5*ms)))
	assert.True(t, isTimeout(await(t, waiting)), "a read that is waiting")
	tell(t, peer, socket, "kept")
	assert.True(t, isTimeout(await(t, read())), "a read that would not wait")
	require.NoError(t, socket.SetWriteDeadline(time.Unix(1, 0)))
	_, err = socket.WriteTo(p, from)
	assert.True(t, isTimeout(err))
	require.NoError(t, socket.SetDeadline(time.Time{}))
	require.Equal(t, "kept", hear(t, socket).text)

	readers := []<-chan error{read(), read(), read()}
	for range readers {
		tell(t, peer, socket, "one each")
	}
	for _, result := range readers {
		require.NoError(t, await(t, result))
	}

	waiting = read()
	require.NoError(t, socket.Close())
	_, err = socket.WriteTo(p, from)
	for _, err := range []error{await(t, waiting), await(t, read()), err, socket.SetDeadline(time.Time{}), socket.Close()} {
		assert.ErrorIs(t, err, net.ErrClosed)
	}
}

func TestSocketRefusesMistakes(t *testing.T) {
	s := open(t, irs.Config{})
	socket := newSocket(t, s)
	_, err := s.ListenUDP(socket.LocalAddr().String())
	assert.Error(t, err)
	_, err = socket.WriteTo(nil, &net.TCPAddr{})
	assert.Error(t, err)
	g := newGroup(t, s, irs.GroupConfig{Period: time.Second, Bytes: 1})
	for _, dst := range []io.Writer{socket.To(netip.AddrPort{}), new(irs.Socket).To(unreachable), new(irs.Socket)} {
		graph := irs.NewGraph("g", time.Second)
		graph.Write("send", dst, irs.NewBuffer(1))
		_, joinErr := g.Join(dst, quietMember)
		_, writeErr := dst.Write([]byte("x"))
		for _, err := range []error{s.Fits(graph), joinErr, writeErr} {
			assert.ErrorIs(t, err, irs.ErrInvalid)
		}
	}

	buf, graph := irs.NewBuffer(1), irs.NewGraph("g", 5*ms, irs.BestEffort())
	fill := graph.Compute("fill", us, func(*irs.Job) error { _, err := buf.Write([]byte("x")); return err })
	graph.Depend(graph.Write("send", socket, buf), fill)
	assert.ErrorContains(t, admit(t, s, graph).Run(context.Background()), "WriteDatagram")
}

func TestSocketAndGroupAllocateNothing(t *testing.T) {
	inOwnProcess(t, func(t *testing.T) {
		s := open(t, preemptive(t))
		socket := newSocket(t, s)
		g := newGroup(t, s, irs.GroupConfig{Period: 3 * ms, Cost: 100 * us, Bytes: 4, Packets: 2, Options: []irs.GraphOption{irs.Triggered()}})
		packet := []byte("ab")
		for range 3 {
			join(t, g, socket.To(addressOf(socket)), func(_ *irs.Job, out *irs.Buffer) error {
				_, _ = out.Write(packet)
				_, err := out.Write(packet)
				return err
			})
		}
		in, graph, heard := irs.NewBuffer(100), irs.NewGraph("receiver", 10*ms), 0
		read := graph.Read("read", socket, in, irs.Poll(), irs.Packets(8))
		graph.Depend(graph.Compute("count", 100*us, func(*irs.Job) error {
			for range in.Datagrams() {
				heard++
			}
			return nil
		}), read)
		app := admit(t, s, graph)
		round := func() {
			g.Trigger()
			for want := heard + 6; heard < want; {
				execN(t, app, 1)
			}
		}
		round()
		assert.Zero(t, medianAllocs(round))
	})
}
