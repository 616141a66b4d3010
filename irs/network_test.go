package irs_test

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

// netPair returns the two ends of a loopback TCP connection. Their buffers are
// small, so that a client that does not read soon stalls the server.
func netPair(tb testing.TB) (server, client net.Conn) {
	tb.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(tb, err)
	defer listener.Close()
	client, err = net.Dial("tcp", listener.Addr().String())
	require.NoError(tb, err)
	server, err = listener.Accept()
	require.NoError(tb, err)
	require.NoError(tb, server.(*net.TCPConn).SetWriteBuffer(64<<10))
	tb.Cleanup(func() { _, _ = server.Close(), client.Close() })
	return server, client
}

func netTLSPair(tb testing.TB) (server, client net.Conn) {
	issuer := httptest.NewTLSServer(nil) // for its certificate
	issuer.Close()
	server, client = netPair(tb)
	secureServer := tls.Server(server, &tls.Config{Certificates: issuer.TLS.Certificates})
	secureClient := tls.Client(client, &tls.Config{InsecureSkipVerify: true})
	shaken := make(chan error, 1)
	go func() { shaken <- secureServer.Handshake() }()
	require.NoError(tb, secureClient.Handshake())
	require.NoError(tb, await(tb, shaken))
	return secureServer, secureClient
}

// netResponse returns the two ends of an HTTPS response, whose handler returns
// with the test.
func netResponse(tb testing.TB, http2 bool) (io.Writer, io.ReadCloser) {
	writers := make(chan io.Writer, 1)
	finished, finish := gate()
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.(http.Flusher).Flush()
		writers <- w
		<-finished
	}))
	server.EnableHTTP2 = http2
	server.StartTLS()
	tb.Cleanup(server.Close)
	tb.Cleanup(finish)
	response, err := server.Client().Get(server.URL)
	require.NoError(tb, err)
	tb.Cleanup(func() { _ = response.Body.Close() })
	return await(tb, writers), response.Body
}

// netEachTransport runs a test on each way of reaching a client.
func netEachTransport(t *testing.T, test func(t *testing.T, s *irs.Scheduler, dst io.Writer, client io.ReadCloser)) {
	for name, connect := range map[string]func(*testing.T) (io.Writer, io.ReadCloser){
		"TCP":      func(t *testing.T) (io.Writer, io.ReadCloser) { return netPair(t) },
		"TLS":      func(t *testing.T) (io.Writer, io.ReadCloser) { return netTLSPair(t) },
		"HTTP/1.1": func(t *testing.T) (io.Writer, io.ReadCloser) { return netResponse(t, false) },
		"HTTP/2":   func(t *testing.T) (io.Writer, io.ReadCloser) { return netResponse(t, true) },
	} {
		t.Run(name, func(t *testing.T) {
			dst, client := connect(t)
			test(t, open(t, irs.Config{Links: map[string]float64{"default": 1e10}}), dst, client)
		})
	}
}

// netStream returns a graph that sends data each period, for as long as more says.
func netStream(dst io.Writer, data []byte, period, cost time.Duration, more func() bool, opts ...irs.TaskOption) *irs.Graph {
	g, out := irs.NewGraph("stream", period), irs.NewBuffer(len(data))
	produce := g.Compute("produce", cost, func(*irs.Job) error {
		if !more() {
			return io.EOF
		}
		_, err := out.Write(data)
		return err
	})
	g.Depend(g.Write("send", dst, out, opts...), produce)
	return g
}

func netTimes(n int) func() bool { return func() bool { n--; return n >= 0 } }

// netFlood is more than the buffers of any transport hold.
const netFlood = 16 << 20

// A netStall is a running graph whose client has stopped reading in its first period.
type netStall struct {
	app     *irs.App
	data    []byte
	periods atomic.Int32
	result  <-chan error
}

func netStartStall(ctx context.Context, t *testing.T, s *irs.Scheduler, dst io.Writer, client io.Reader) *netStall {
	stall := &netStall{data: randomBytes(netFlood)}
	stall.app = admit(t, s, netStream(dst, stall.data, 80*ms, 10*ms, func() bool { return stall.periods.Add(1) == 1 }))
	stall.result = start(ctx, stall.app)
	_, err := io.ReadFull(client, make([]byte, 1))
	require.NoError(t, err)
	return stall
}

// netServeHealthy runs a stream of ten periods to its end.
func netServeHealthy(t *testing.T, s *irs.Scheduler) {
	server, client := netPair(t)
	app := admit(t, s, netStream(server, randomBytes(1000), 40*ms, 100*us, netTimes(10)))
	require.NoError(t, await(t, start(t.Context(), app)))
	_, err := io.ReadFull(client, make([]byte, 10*1000))
	require.NoError(t, err)
}

// The stall outlasts the graph's deadline, which must not harm the connection.
func TestSlowClientMakesOnlyItsOwnGraphLate(t *testing.T) {
	netEachTransport(t, func(t *testing.T, s *irs.Scheduler, dst io.Writer, client io.ReadCloser) {
		stall := netStartStall(t.Context(), t, s, dst, client)
		netServeHealthy(t, s)
		assert.EqualValues(t, 1, stall.periods.Load(), "no data piles up behind the client")

		rest := make([]byte, netFlood-1)
		_, err := io.ReadFull(client, rest)
		require.NoError(t, err)
		assert.True(t, string(stall.data[1:]) == string(rest), "the stream is whole")
		require.NoError(t, await(t, stall.result))
		assert.Positive(t, stall.app.Stats().Missed)
	})
}

func TestVanishedClientEndsOnlyItsOwnGraph(t *testing.T) {
	netEachTransport(t, func(t *testing.T, s *irs.Scheduler, dst io.Writer, client io.ReadCloser) {
		stall := netStartStall(t.Context(), t, s, dst, client)
		if c, ok := client.(*tls.Conn); ok {
			client = c.NetConn()
		}
		require.NoError(t, client.Close())
		assert.ErrorContains(t, await(t, stall.result), `"send"`)
		netServeHealthy(t, s)
	})
}

func TestCancelEndsAStalledGraph(t *testing.T) {
	netEachTransport(t, func(t *testing.T, s *irs.Scheduler, dst io.Writer, client io.ReadCloser) {
		ctx, cancel := context.WithCancel(t.Context())
		stall := netStartStall(ctx, t, s, dst, client)
		cancel()
		assert.ErrorIs(t, await(t, stall.result), context.Canceled)
		assert.NoError(t, stall.app.Close(), "no task was left behind")
	})
}

func TestCloseEndsAStalledGraph(t *testing.T) {
	netEachTransport(t, func(t *testing.T, s *irs.Scheduler, dst io.Writer, client io.ReadCloser) {
		stall := netStartStall(t.Context(), t, s, dst, client)
		require.NoError(t, s.Close())
		assert.ErrorIs(t, await(t, stall.result), irs.ErrClosed)
	})
}

// A socket that had been made blocking would ignore its deadline, and one that had
// been duplicated would stay open.
func TestConnectionStaysTheProgramsOwn(t *testing.T) {
	server, client := netPair(t)
	app := admit(t, open(t, irs.Config{}), netStream(server, []byte("frame"), 10*ms, 100*us, netTimes(2)))
	require.NoError(t, app.Exec(t.Context()))

	require.NoError(t, server.SetReadDeadline(time.Now().Add(10*ms)))
	timedOut := make(chan error, 1)
	go func() {
		_, err := server.Read(make([]byte, 1))
		timedOut <- err
	}()
	assert.ErrorIs(t, await(t, timedOut), os.ErrDeadlineExceeded)

	require.NoError(t, server.Close())
	got, err := io.ReadAll(client)
	require.NoError(t, err)
	assert.Equal(t, "frame", string(got))
	assert.ErrorIs(t, app.Exec(t.Context()), net.ErrClosed)
}

func TestAdmissionCountsEachLink(t *testing.T) {
	s := open(t, irs.Config{Links: map[string]float64{"uplink": 1e6}})
	server, _ := netPair(t)
	sixtyPercent := func(opts ...irs.TaskOption) *irs.Graph {
		return netStream(server, make([]byte, 60_000), 100*ms, 100*us, netTimes(1), opts...)
	}
	first := admit(t, s, sixtyPercent(irs.OnLink("uplink")))
	_, err := s.Admit(sixtyPercent(irs.OnLink("uplink")))
	require.ErrorIs(t, err, irs.ErrRejected)
	assert.ErrorContains(t, err, "link uplink")
	admit(t, s, sixtyPercent())
	require.NoError(t, first.Close())
	admit(t, s, sixtyPercent(irs.OnLink("uplink")))

	_, err = s.Admit(sixtyPercent(irs.OnLink("downlink")))
	require.ErrorIs(t, err, irs.ErrInvalid)
	assert.ErrorContains(t, err, `"send"`)
}

func TestEachPeriodIsOneDatagram(t *testing.T) {
	s := open(t, irs.Config{Links: map[string]float64{"default": 4e6}})
	client, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(t, err)
	defer client.Close()
	server, err := net.Dial("udp", client.LocalAddr().String())
	require.NoError(t, err)
	defer server.Close()

	data := randomBytes(8000) // four chunks
	require.NoError(t, admit(t, s, netStream(server, data, 10*ms, 100*us, netTimes(3))).Run(t.Context()))
	for range 3 {
		got := make([]byte, 1<<16)
		n, _, err := client.ReadFrom(got)
		require.NoError(t, err)
		assert.Equal(t, data, got[:n])
	}

	_, err = s.Admit(netStream(server, make([]byte, 70_000), time.Second, 100*us, netTimes(1)))
	assert.ErrorIs(t, err, irs.ErrInvalid)
	assert.ErrorIs(t, err, syscall.EMSGSIZE)
}

func TestRelayFromSocketToSocket(t *testing.T) {
	in, source := netPair(t)
	out, sink := netPair(t)
	data := randomBytes(100_000)
	go func() {
		_, _ = source.Write(data)
		_ = source.Close()
	}()
	result := start(t.Context(), admit(t, open(t, irs.Config{}), pipeline(in, out, 30_000, irs.Fill())))
	got := make([]byte, len(data))
	_, err := io.ReadFull(sink, got)
	require.NoError(t, err)
	assert.Equal(t, data, got)
	assert.NoError(t, await(t, result))
}

func TestLargeDatagramsMayNotMakeOthersLate(t *testing.T) {
	s := open(t, irs.Config{Links: map[string]float64{"default": 1e6}})
	listener, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(t, err)
	defer listener.Close()
	conn, err := net.Dial("udp", listener.LocalAddr().String())
	require.NoError(t, err)
	defer conn.Close()
	receiver := func(size int, period time.Duration) *irs.Graph {
		g := irs.NewGraph("receiver", period)
		g.Read("receive", conn, irs.NewBuffer(size))
		return g
	}
	urgent := admit(t, s, receiver(100, 10*time.Millisecond))
	_, err = s.Admit(receiver(60_000, time.Second))
	require.ErrorIs(t, err, irs.ErrRejected, "one datagram holds the link for 60 ms")

	require.NoError(t, urgent.Close())
	admit(t, s, receiver(60_000, time.Second))
	assert.ErrorIs(t, s.Fits(receiver(100, 10*time.Millisecond)), irs.ErrRejected)
	assert.NoError(t, s.Fits(receiver(100, 100*time.Millisecond)))
}
