package irshttp

import (
	"bufio"
	"context"
	"fmt"
	"hash/maphash"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

// serveGated serves h behind the gate of a scheduler on which a graph is running.
func serveGated(t *testing.T, h http.HandlerFunc) *httptest.Server {
	s, running := open(t), make(chan struct{})
	began := sync.OnceFunc(func() { close(running) })
	g := irs.NewGraph("loop", 20*ms)
	g.Compute("step", ms, func(*irs.Job) error { began(); return nil })
	app, err := s.Admit(g)
	require.NoError(t, err)
	var run sync.WaitGroup
	run.Go(func() { assert.ErrorIs(t, app.Run(t.Context()), context.Canceled) })
	t.Cleanup(run.Wait)
	<-running

	server := httptest.NewServer(Gate(s, h))
	server.Client().Timeout = time.Minute
	t.Cleanup(server.Close)
	return server
}

func fetch(t *testing.T, server *httptest.Server, path string) string {
	answer, err := server.Client().Get(server.URL + path)
	if !assert.NoError(t, err) {
		return ""
	}
	defer answer.Body.Close()
	body, err := io.ReadAll(answer.Body)
	assert.NoError(t, err)
	return string(body)
}

func TestGatedHandlersMayCallOneAnother(t *testing.T) {
	var server *httptest.Server
	server = serveGated(t, func(w http.ResponseWriter, r *http.Request) {
		if depth, _ := strconv.Atoi(r.URL.Path[1:]); depth > 0 {
			fmt.Fprint(w, depth, " ", fetch(t, server, fmt.Sprint("/", depth-1)))
		}
	})
	var clients sync.WaitGroup
	for range 32 {
		clients.Go(func() { assert.Equal(t, "3 2 1 ", fetch(t, server, "/3")) })
	}
	clients.Wait()
}

func TestStreamsAndHijackedConnectionsDoNotStarveTheRest(t *testing.T) {
	const each = 20
	var held, clients sync.WaitGroup
	held.Add(2 * each)
	done := make(chan struct{})
	server := serveGated(t, func(w http.ResponseWriter, r *http.Request) {
		switch control := http.NewResponseController(w); r.URL.Path {
		case "/stream":
			assert.NoError(t, control.Flush())
			held.Done()
			<-done
		case "/hijack":
			conn, _, err := control.Hijack()
			held.Done()
			if <-done; assert.NoError(t, err) {
				fmt.Fprint(conn, "HTTP/1.0 200 OK\r\n\r\nok")
				assert.NoError(t, conn.Close())
			}
			return
		}
		fmt.Fprint(w, "ok")
	})
	for range each {
		clients.Go(func() { assert.Equal(t, "ok", fetch(t, server, "/stream")) })
		clients.Go(func() { assert.Equal(t, "ok", fetch(t, server, "/hijack")) })
	}
	held.Wait()
	assert.Equal(t, "ok", fetch(t, server, "/"))
	close(done)
	clients.Wait()
}

func TestGateTurnsAwayARequestThatHasEnded(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	w := httptest.NewRecorder()
	Gate(open(t), http.NotFoundHandler()).ServeHTTP(w, httptest.NewRequestWithContext(ctx, http.MethodGet, "/", nil))
	assert.Equal(t, http.StatusServiceUnavailable, w.Code)
}

// behindAQueue returns a server whose gate lets nobody in until release is called.
func behindAQueue(t *testing.T, h http.HandlerFunc) (server *httptest.Server, arrived, left *atomic.Int32, release func()) {
	arrived, left = new(atomic.Int32), new(atomic.Int32)
	opened := make(chan struct{})
	g := &gate{handler: h, trivial: trivialRequests{seed: maphash.MakeSeed()}, enter: func(ctx context.Context) (func(), error) {
		arrived.Add(1)
		select {
		case <-opened:
		case <-ctx.Done():
			left.Add(1)
		}
		return func() {}, ctx.Err()
	}}
	server = httptest.NewServer(g)
	release = sync.OnceFunc(func() { close(opened) })
	t.Cleanup(server.Close)
	t.Cleanup(release)
	return server, arrived, left, release
}

func reaches(t *testing.T, count *atomic.Int32, want int32) {
	t.Helper()
	require.Eventually(t, func() bool { return count.Load() == want }, time.Minute, ms)
}

func TestAPostWhoseClientHasLeftIsDropped(t *testing.T) {
	server, arrived, left, _ := behindAQueue(t, func(http.ResponseWriter, *http.Request) { t.Error("it was served") })
	for i, size := range []int{0, 5, maxEarlyBody} {
		conn, err := net.Dial("tcp", server.Listener.Addr().String())
		require.NoError(t, err)
		fmt.Fprintf(conn, "POST / HTTP/1.1\r\nHost: h\r\nContent-Length: %d\r\n\r\n%s", size, strings.Repeat("x", size))
		reaches(t, arrived, int32(i+1))
		require.NoError(t, conn.Close())
		reaches(t, left, int32(i+1))
	}
}

func TestABodyThatWasReadAheadIsWhole(t *testing.T) {
	server, arrived, _, release := behindAQueue(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/ignore" {
			body, err := io.ReadAll(r.Body)
			fmt.Fprint(w, string(body), " ", err)
		}
	})
	var conns []*net.TCPConn
	for _, path := range []string{"/slow", "/short", "/ignore"} {
		conn, err := net.Dial("tcp", server.Listener.Addr().String())
		require.NoError(t, err)
		defer conn.Close()
		fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: h\r\nContent-Length: 6\r\n\r\nabc", path)
		conns = append(conns, conn.(*net.TCPConn))
	}
	reaches(t, arrived, 3)
	time.Sleep(10 * ms)
	release()
	answer := func(conn net.Conn) string {
		a, err := http.ReadResponse(bufio.NewReader(conn), nil)
		require.NoError(t, err)
		defer a.Body.Close()
		text, _ := io.ReadAll(a.Body)
		return string(text)
	}
	fmt.Fprint(conns[0], "def")
	assert.Equal(t, "abcdef <nil>", answer(conns[0]))
	require.NoError(t, conns[1].CloseWrite())
	assert.Regexp(t, "^abc unexpected EOF|busy", answer(conns[1]))
	fmt.Fprint(conns[2], "def")
	assert.Empty(t, answer(conns[2]))
	fmt.Fprint(conns[2], "POST / HTTP/1.1\r\nHost: h\r\nContent-Length: 4\r\n\r\nnext")
	assert.Equal(t, "next <nil>", answer(conns[2]))
}

func TestTrivialRequestsGoByWhileTheyStayTrivial(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var entered atomic.Int32
		var takes time.Duration
		g := &gate{
			handler: http.HandlerFunc(func(http.ResponseWriter, *http.Request) { time.Sleep(takes) }),
			trivial: trivialRequests{seed: maphash.MakeSeed()},
			enter:   func(context.Context) (func(), error) { entered.Add(1); return func() {}, nil },
		}
		gated := func(n int, url string) int32 {
			entered.Store(0)
			for range n {
				get(g, url)
			}
			return entered.Load()
		}
		assert.EqualValues(t, 1, gated(10, "/health"))

		takes = 500 * ms
		assert.EqualValues(t, 10, gated(10, "/health?deep"))
		entered.Store(0)
		var flood sync.WaitGroup
		for range 50 {
			flood.Go(func() { get(g, "/health") })
		}
		flood.Wait()
		assert.EqualValues(t, 50-maxPassing, entered.Load())
		gated(maxCredit, "/health")
		assert.EqualValues(t, 10, gated(10, "/health"))
	})
}

func TestGateWithNilArguments(t *testing.T) {
	assert.Contains(t, get(Gate(nil, http.NotFoundHandler()), "/").Body.String(), "the scheduler is nil")
	assert.Equal(t, http.StatusNotFound, get(Gate(open(t), nil), "/").Code)
}
