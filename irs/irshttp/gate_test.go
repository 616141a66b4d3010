package irshttp

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync"
	"testing"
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

func TestGateWithNilArguments(t *testing.T) {
	assert.Contains(t, get(Gate(nil, http.NotFoundHandler()), "/").Body.String(), "the scheduler is nil")
	assert.Equal(t, http.StatusNotFound, get(Gate(open(t), nil), "/").Code)
}
