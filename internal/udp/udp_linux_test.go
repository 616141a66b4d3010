//go:build linux && !irs_portable

package udp

import (
	"bytes"
	"net"
	"net/netip"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func listening(t *testing.T, address string) *Conn {
	c, err := Listen(address)
	if err != nil && address == "[::1]:0" {
		t.Skip("there is no IPv6 loopback:", err)
	}
	require.NoError(t, err)
	t.Cleanup(func() { _ = c.Close() })
	require.NoError(t, c.SetReadDeadline(time.Now().Add(time.Minute)))
	return c
}

func (c *Conn) at(ip string) netip.AddrPort {
	return netip.AddrPortFrom(netip.MustParseAddr(ip), uint16(c.local.Port))
}

func (c *Conn) self() netip.AddrPort { return Plain(c.local.AddrPort()) }

func (c *Conn) tell(t *testing.T, to netip.AddrPort, text string) {
	_, err := c.WriteToUDPAddrPort([]byte(text), to)
	require.NoError(t, err)
}

func (c *Conn) hear(t *testing.T) (string, netip.AddrPort) {
	p := make([]byte, 1<<16)
	n, peer, err := c.ReadFromUDPAddrPort(p)
	require.NoError(t, err)
	return string(p[:n]), peer
}

// train returns datagrams of the given lengths, each filled with its own letter.
func train(lengths ...int) (data []byte, ends []int, texts []string) {
	for i, n := range lengths {
		p := bytes.Repeat([]byte{byte('a' + i%26)}, n)
		data, texts = append(data, p...), append(texts, string(p))
		ends = append(ends, len(data))
	}
	return data, ends, texts
}

func TestTrainsArriveAsTheirDatagrams(t *testing.T) {
	long := make([]int, MaxBatch)
	for i := range long {
		long[i] = 1400
	}
	for _, address := range []string{"127.0.0.1:0", "[::1]:0"} {
		for _, c := range []struct {
			lengths  []int
			messages int
		}{
			{[]int{100}, 1}, {[]int{100, 100, 100}, 1}, {[]int{100, 100, 40}, 1}, {[]int{100, 40, 40}, 2},
			{[]int{40, 100, 100}, 2}, {[]int{100, 40, 100, 100}, 2}, {[]int{100, 0, 100}, 3}, {long, 2},
		} {
			from, to := listening(t, address), listening(t, address)
			data, ends, texts := train(c.lengths...)
			e := Open(&Route{Conn: from, Peer: to.self()}, true, len(data), len(ends))
			n, err := e.Send(data, ends, nil)
			require.NoError(t, err)
			require.Equal(t, len(data), n)
			if segments() {
				require.EqualValues(t, c.messages, e.sender.batch.count, c.lengths)
			}
			for _, want := range texts {
				got, peer := to.hear(t)
				require.Equal(t, want, got)
				require.Equal(t, from.self(), peer)
			}
		}
	}
}

func TestTrainFallsBackWhereItIsRefused(t *testing.T) {
	from, to := listening(t, "127.0.0.1:0"), listening(t, "127.0.0.1:0")
	// The kernel refuses to cut up a message for a socket that sends no checksums.
	require.NoError(t, control(from.socket, "setsockopt", func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_NO_CHECK, 1) }))
	data, ends, texts := train(100, 100, 100, 200, 200)
	e := Open(&Route{Conn: from, Peer: to.self()}, true, len(data), len(ends))
	n, err := e.Send(data, ends, nil)
	require.NoError(t, err)
	require.Equal(t, len(data), n)
	require.EqualValues(t, 2, e.sender.batch.count, "the last train went as two messages")
	for _, want := range texts {
		got, _ := to.hear(t)
		require.Equal(t, want, got)
	}
}

func TestOnePeersErrorSparesTheOthers(t *testing.T) {
	from, to := listening(t, "127.0.0.1:0"), listening(t, "127.0.0.1:0")
	noPort, otherFamily := netip.MustParseAddrPort("127.0.0.1:0"), to.at("::1")
	data, ends, texts := train(10, 10, 10, 10, 10)
	peers := []netip.AddrPort{noPort, to.self(), otherFamily, otherFamily, to.self()}
	e := Open(&Route{Conn: from}, true, len(data), len(ends))
	n, err := e.Send(data, ends, peers)
	require.NoError(t, err)
	require.Equal(t, len(data), n)
	require.ErrorIs(t, e.Dropped(), syscall.EAFNOSUPPORT)
	require.NoError(t, e.Dropped())
	for _, want := range []string{texts[1], texts[4]} {
		got, _ := to.hear(t)
		require.Equal(t, want, got)
	}

	n, err = e.Send(data, ends, peers[1:2])
	require.ErrorIs(t, err, ErrNoPeer)
	require.Equal(t, 10, n)
	_, err = Open(&Route{Conn: from, Peer: otherFamily}, true, len(data), 1).Send(data, nil, nil)
	require.ErrorIs(t, err, syscall.EAFNOSUPPORT, "an endpoint with one peer fails")
}

func TestReplyLeavesFromTheAddressThatWasAsked(t *testing.T) {
	for _, address := range []string{":0", "0.0.0.0:0"} {
		server := listening(t, address)
		var clients []*Conn
		asked := []netip.AddrPort{server.at("127.0.0.2"), server.at("127.0.0.3"), server.at("127.0.0.1"), server.at("::1")}
		for _, to := range asked {
			client := listening(t, map[bool]string{true: "127.0.0.1:0", false: "[::1]:0"}[to.Addr().Is4()])
			client.tell(t, to, "ask")
			_, peer := server.hear(t)
			require.Equal(t, client.self(), peer)
			clients = append(clients, client)
		}
		for i, client := range clients {
			server.tell(t, client.self(), "reply")
			data, ends, _ := train(5, 5)
			_, err := Open(&Route{Conn: server, Peer: client.self()}, true, 10, 2).Send(data, ends, nil)
			require.NoError(t, err)
			for range 3 {
				_, peer := client.hear(t)
				require.Equal(t, asked[i], peer)
			}
		}
	}
}

func TestReceiveKeepsWhatDoesNotFitAndDropsWhatNeverWould(t *testing.T) {
	server, client := listening(t, "127.0.0.1:0"), listening(t, "127.0.0.1:0")
	_, _, texts := train(6, 11, 6, 0, 3)
	for _, text := range texts {
		client.tell(t, server.self(), text)
	}
	e := Open(&Route{Conn: server}, false, 10, 8)
	data, ends, peers := make([]byte, 10), make([]int, 8), make([]netip.AddrPort, 8)
	n, datagrams, err := e.Receive(data, ends, peers)
	require.NoError(t, err)
	require.Equal(t, texts[0], string(data[:n]))
	require.Equal(t, []netip.AddrPort{client.self()}, peers[:datagrams])
	require.ErrorIs(t, e.Dropped(), syscall.EMSGSIZE)
	datagrams, n = e.Held()
	require.Equal(t, [2]int{3, 9}, [2]int{datagrams, n})

	n, datagrams, err = e.Receive(data, ends, peers)
	require.NoError(t, err)
	require.Equal(t, texts[2]+texts[4], string(data[:n]))
	require.Equal(t, []int{6, 6, 9}, ends[:datagrams])
	_, _, err = e.Receive(data, ends, peers)
	require.ErrorIs(t, err, ErrNotReady)
	require.NoError(t, server.Close())
	_, _, err = e.Receive(data, ends, peers)
	require.ErrorIs(t, err, net.ErrClosed)
}

func TestFloodDelaysNoOtherPeer(t *testing.T) {
	for _, address := range []string{"127.0.0.1:0", ":0"} {
		server, flooder, quiet := listening(t, address), listening(t, "127.0.0.1:0"), listening(t, "127.0.0.1:0")
		to := server.at("127.0.0.1")
		const burst = floodSpan/4 + 1
		for range burst {
			flooder.tell(t, to, "early")
		}
		for range burst {
			server.hear(t)
		}
		require.Eventually(t, func() bool { return server.queues.has(flooder.self()) && !server.queues.opening.Load() }, time.Minute, time.Millisecond)

		for range 100 {
			flooder.tell(t, to, "flood")
		}
		quiet.tell(t, to, "quiet")
		got, peer := server.hear(t)
		require.Equal(t, "quiet", got)
		require.Equal(t, quiet.self(), peer)
		for range 100 {
			got, peer = server.hear(t)
			require.Equal(t, "flood", got)
			require.Equal(t, flooder.self(), peer)
		}
		go func() { _, _ = flooder.WriteToUDPAddrPort([]byte("wakes"), to) }()
		got, _ = server.hear(t)
		require.Equal(t, "wakes", got)

		sharer := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
			return control(raw, "setsockopt", func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1) })
		}}
		_, err := sharer.ListenPacket(t.Context(), "udp", to.String())
		require.ErrorIs(t, err, syscall.EADDRINUSE, "the port is not left open to others")
		require.NoError(t, server.Close())
		listening(t, to.String())
	}
}

// fullSocket replaces c's socket with one whose buffer is full, and returns its peer's descriptor.
func fullSocket(t *testing.T, c *Conn) int {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	require.NoError(t, err)
	t.Cleanup(func() { _ = unix.Close(pair[1]) })
	for unix.Sendto(pair[0], []byte{0}, unix.MSG_DONTWAIT, nil) == nil {
		continue
	}
	require.NoError(t, c.socket.close())
	c.socket, err = newDescriptor(pair[0], false)
	require.NoError(t, err)
	return pair[1]
}

// Loopback never fills a UDP socket's buffer, so a Unix socket stands in.
func TestWriteWaitsForRoomUntilItsDeadline(t *testing.T) {
	c := listening(t, "127.0.0.1:0")
	peer := fullSocket(t, c)
	s := newSender(c.socket, nil, c.self(), 1)
	perform := s.batch.perform
	s.batch.perform = func(fd uintptr) {
		s.batch.headers[0].Namelen = 0
		perform(fd)
	}
	require.NoError(t, c.SetWriteDeadline(time.Now().Add(5*time.Millisecond)))
	require.ErrorIs(t, c.sendWhenWritable(s, []byte{1}), os.ErrDeadlineExceeded)

	require.NoError(t, c.SetWriteDeadline(time.Time{}))
	sent := make(chan error)
	go func() { sent <- c.sendWhenWritable(s, []byte{1}) }()
	for p := []byte{0}; p[0] == 0; {
		_, err := unix.Read(peer, p)
		require.NoError(t, err)
	}
	require.NoError(t, <-sent)
}

func TestCostFollowsTheCalls(t *testing.T) {
	m := &meter{unit: defaultUnit, origin: time.Now()}
	batch, trains := work{bytes: 3200, datagrams: 32, peers: 32}, work{bytes: 3200, datagrams: 32, peers: 1}
	before, trainsBefore := m.cost(batch), m.cost(trains)
	for range 2000 {
		m.observe(batch, time.Now().Add(-4*before))
	}
	require.Greater(t, m.cost(batch), 4*before)
	require.Equal(t, trainsBefore, m.cost(trains))
}
