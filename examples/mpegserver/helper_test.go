package main

import (
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/disk"
	"github.com/goirs/go-irs/examples/internal/clip"
	"github.com/goirs/go-irs/irs"
)

const (
	hang = 60 * time.Second // how long a test waits for what must happen

	roomy  = 125e6 // bytes per second
	narrow = 200e3 // which a few viewers of the clip fill
	single = 80e3  // which has room for one, whatever its filter is measured to cost
)

// steadyDisk stands in for a probe, which a stall could spoil.
var steadyDisk = disk.Profile{ReadLatency: 100 * time.Microsecond, ReadBandwidth: 500e6}

var client = &http.Client{Timeout: hang, Transport: &http.Transport{DisableKeepAlives: true}}

// clipBytes returns the clip, repeated or cut to play for about the given time.
func clipBytes(tb testing.TB, length time.Duration) []byte {
	const clipLength = 4 * time.Second
	whole, err := io.ReadAll(clip.Open())
	require.NoError(tb, err)
	return []byte(strings.Repeat(string(whole), int(length/clipLength)+1))[:int64(len(whole))*int64(length)/int64(clipLength)]
}

// A testServer serves short.m1v, and long.m1v, which outlasts any test.
type testServer struct {
	*server
	folder, addr string
	stop         func() error // drains it
	logged       logWatcher
}

// start runs a server whose admissions depend on its bandwidth and not on the machine.
//
// A test whose bandwidth is not roomy must not be parallel. A viewer that barely fits the link
// reserves most of the core, which the schedulers of a process share.
func start(t *testing.T, bandwidth float64, adjust ...func(*server)) *testServer {
	logged := make(logWatcher, 4096)
	log := slog.New(slog.NewTextHandler(logged, nil))
	cfg := schedulerConfig(nil, bandwidth, nil)
	cfg.Probation.Periods, cfg.Probation.Quantile = 3, 0.5
	cfg.Disk.Profile, cfg.Overhead = steadyDisk, 10*time.Microsecond
	cfg.Monitor.Strikes = 64 // without a CPU clock, a stall of so many periods passes for an endless loop
	sched, err := irs.New(cfg)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, sched.Close()) })

	s := &testServer{folder: t.TempDir(), logged: logged, server: &server{sched: sched, admit: cheaply(admitTo(sched)), log: log, stall: hang}}
	s.put(t, "short.m1v", clipBytes(t, 600*time.Millisecond))
	s.put(t, "long.m1v", clipBytes(t, 2*hang))
	for _, f := range adjust {
		f(s.server)
	}
	s.addr, s.stop = listen(t, s.server, s.folder)
	return s
}

// cheaply admits viewers at a small cost in place of the measured one, so that the link fills
// before even a slow core does.
func cheaply(admit admitFunc) admitFunc {
	return func(name string, video *stream, _ time.Duration) (player, error) {
		return admit(name, video, 200*time.Microsecond)
	}
}

// listen serves a folder on loopback until stop is called or the test ends.
func listen(tb testing.TB, s *server, folder string) (addr string, stop func() error) {
	var err error
	s.root, err = os.OpenRoot(folder)
	require.NoError(tb, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(tb, err)
	ctx, cancel := context.WithCancel(context.Background())
	served := make(chan error, 1)
	go func() { served <- s.serve(ctx, listener) }()
	stop = sync.OnceValue(func() error {
		defer s.root.Close()
		cancel()
		return <-served
	})
	tb.Cleanup(func() { require.NoError(tb, stop()) })
	return listener.Addr().String(), stop
}

func (s *testServer) put(t *testing.T, name string, content []byte) {
	require.NoError(t, os.WriteFile(filepath.Join(s.folder, name), content, 0o600))
}

func (s *testServer) url(video string) string { return "http://" + s.addr + "/video/" + video }

// fill adds viewers until one is refused.
func (s *testServer) fill(t *testing.T) []*http.Response { return s.fillWith(t, "long.m1v") }

func (s *testServer) fillWith(t *testing.T, video string) (viewers []*http.Response) {
	for {
		r := get(t, s.url(video))
		if r.StatusCode != http.StatusOK {
			require.Equal(t, http.StatusServiceUnavailable, r.StatusCode)
			require.NotEmpty(t, viewers)
			return viewers
		}
		viewers = append(viewers, r)
	}
}

func get(t *testing.T, url string) *http.Response {
	r, err := client.Get(url)
	require.NoError(t, err)
	t.Cleanup(func() { _ = r.Body.Close() })
	return r
}

func body(t *testing.T, r *http.Response) []byte {
	b, err := io.ReadAll(r.Body)
	require.NoError(t, err)
	return b
}

// send opens a connection and writes a request, or part of one, as it stands.
func send(t *testing.T, addr, request string) net.Conn {
	conn, err := net.Dial("tcp", addr)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(hang)))
	_, err = io.WriteString(conn, request)
	require.NoError(t, err)
	return conn
}

// A logWatcher lets a test wait for what a log says.
type logWatcher chan string

func (w logWatcher) Write(p []byte) (int, error) {
	select {
	case w <- string(p):
	default:
	}
	return len(p), nil
}

// await returns the next entry that contains text.
func (w logWatcher) await(t *testing.T, text string) string {
	t.Helper()
	var passed []string
	for timeout := time.After(hang); ; {
		select {
		case entry := <-w:
			if strings.Contains(entry, text) {
				return entry
			}
			passed = append(passed, entry)
		case <-timeout:
			t.Fatalf("the log never said %q, only %q", text, passed)
		}
	}
}
