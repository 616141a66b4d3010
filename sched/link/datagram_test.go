package link

import (
	"net"
	"net/netip"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/sched"
)

// eachDatagramSocket runs a test on a link whose chunk is 1448 bytes.
func eachDatagramSocket(t *testing.T, test func(f fixture, w, r net.Conn)) {
	for _, network := range []string{"udp", "unixgram", "unixpacket"} {
		t.Run(network, func(t *testing.T) {
			w, r := connect(t, network)
			test(setUp(t, 4e6), w, r)
		})
		t.Run("wrapped "+network, func(t *testing.T) {
			w, r := connect(t, network)
			test(setUp(t, 4e6), wrapped{w}, wrapped{r})
		})
	}
}

func send(t testing.TB, w net.Conn, datagrams ...string) {
	for _, d := range datagrams {
		_, err := w.Write([]byte(d))
		require.NoError(t, err)
	}
}

func (f fixture) expect(task *Task, texts ...string) {
	f.Helper()
	for _, want := range texts {
		got, err := f.read(task)
		require.NoError(f, err)
		require.Equal(f, want, got)
	}
}

func TestDatagramIsNeverSplitOrMerged(t *testing.T) {
	eachDatagramSocket(t, func(f fixture, w, r net.Conn) {
		writer := f.writer(w, 8000)
		f.write(writer, noise(8000))
		f.write(writer, nil)
		f.write(writer, []byte("a"))
		f.write(writer, []byte("b"))
		f.expect(f.reader(r, 9000, false), string(noise(8000)), "a", "b")
	})
}

func TestFillTakesWholeDatagrams(t *testing.T) {
	eachDatagramSocket(t, func(f fixture, w, r net.Conn) {
		send(f, w, "abc", "def", "ghi", "jklmn")
		f.expect(f.reader(r, 8, true), "abcdef", "ghijklmn")
	})
}

func TestLongDatagramIsAnError(t *testing.T) {
	eachDatagramSocket(t, func(f fixture, w, r net.Conn) {
		send(f, w, "far too long")
		text, err := f.read(f.reader(r, 8, false))
		assert.ErrorIs(f, err, syscall.EMSGSIZE)
		assert.Empty(f, text)
	})
}

func TestEmptyDatagramIsNotTheEnd(t *testing.T) {
	f := setUp(t)
	w, r := connect(t, "udp")
	send(t, w, "", "more")
	f.expect(f.reader(r, 8, false), "", "more")
}

func TestLargeDatagramBlocks(t *testing.T) {
	f := setUp(t, 4e6)
	w, _ := connect(t, "udp")
	small, large := f.writer(w, 1448), f.writer(w, 60_000)
	assert.Equal(t, small.Cost()+wakeLatency, small.Resource().LeastDelay(), "one chunk, whatever is bound")
	assert.Zero(t, small.Blocking())
	assert.Equal(t, large.Cost(), large.Blocking())
}

func TestUnconnectedSocketTalksToManyPeers(t *testing.T) {
	f := setUp(t)
	a, server := connect(t, "udp")
	b, err := net.Dial("udp", server.LocalAddr().String())
	require.NoError(t, err)
	closeLater(t, b)
	send(t, a, "from a")
	send(t, b, "from b")

	data, ends, peers, done := make([]byte, 16), make([]int, 2), make([]netip.AddrPort, 2), make(chan struct{}, 1)
	reader, writer := f.task(Endpoint{Reader: server, Size: 16, Packets: 2}), f.task(Endpoint{Writer: server, Size: 16, Packets: 2})
	for echoed := 0; echoed < 2; {
		reader.Start(sched.Request{Data: data, Packets: ends, Peers: peers, Done: func() { done <- struct{}{} }})
		await(t, done)
		got := reader.Finish()
		require.NoError(t, got.Err)
		writer.Start(sched.Request{Data: data[:got.N], Packets: ends[:got.Packets], Peers: peers, Done: func() { done <- struct{}{} }})
		await(t, done)
		require.NoError(t, writer.Finish().Err)
		echoed += got.Packets
	}
	assert.Equal(t, "from a", string(await(t, collect(a, 6))))
	assert.Equal(t, "from b", string(await(t, collect(b, 6))))
	assert.Error(t, f.run(writer, []byte("to nobody")).Err)
}
