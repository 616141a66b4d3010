package main

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"os"
	"runtime"
	"sync"
	"time"

	"github.com/goirs/go-irs/irs"
	"github.com/goirs/go-irs/irs/irshttp"
)

const (
	maxHeader = 16 << 10
	ballast   = 64 << 20
)

var errDrained = errors.New("the server is stopping")

type server struct {
	sched *irs.Scheduler
	admit admitFunc
	root  *os.Root
	log   *slog.Logger
	stall time.Duration // how long a client may keep the server waiting
	drain time.Duration // how long viewers may watch on once the server is told to stop

	catalog  catalog
	refusals refusals
	viewers  sync.RWMutex    // read-locked by each viewer; unlike a WaitGroup, safe to join during the wait
	alive    context.Context // ends when the drain does
}

// connKey finds a request's connection in its context.
type connKey struct{}

// serve answers requests until ctx ends, and then drains.
func (s *server) serve(ctx context.Context, listener net.Listener) error {
	// A collection stops the world, for many milliseconds on a busy machine, and with
	// a heap this small every few dozen newcomers would cause one. Memory that is
	// never touched makes the heap seem larger.
	defer runtime.KeepAlive(make([]byte, ballast))

	alive, cutOff := context.WithCancelCause(context.Background())
	defer cutOff(nil)
	s.alive = alive
	web := &http.Server{
		Handler:        s.routes(),
		ReadTimeout:    s.stall, // covers the header, and any body
		IdleTimeout:    s.stall,
		WriteTimeout:   measureLimit + s.stall, // does not apply to video
		MaxHeaderBytes: maxHeader,
		ErrorLog:       slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
		ConnContext:    func(ctx context.Context, c net.Conn) context.Context { return context.WithValue(ctx, connKey{}, c) },
	}
	failed := make(chan error, 1)
	go func() { failed <- web.Serve(listener) }()

	var err error
	select {
	case err = <-failed:
	case <-ctx.Done():
	}
	s.log.Info("draining", "limit", s.drain)
	defer time.AfterFunc(s.drain, func() { cutOff(errDrained) }).Stop()
	if web.Shutdown(alive) != nil {
		_ = web.Close() // it has only connections to cut
	}
	s.awaitViewers()
	return err
}

// awaitViewers does what package http does not for hijacked connections.
func (s *server) awaitViewers() {
	s.viewers.Lock()
	defer s.viewers.Unlock()
}

func (s *server) routes() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /video/{name...}", func(w http.ResponseWriter, r *http.Request) {
		s.viewers.RLock()
		defer s.viewers.RUnlock()
		if err := s.serveVideo(w, r); err != nil {
			s.refuse(w, r, err)
		}
	})
	mux.Handle("GET /debug/irs/", irshttp.Handler(s.sched))
	mux.HandleFunc("GET /{$}", s.serveIndex)
	return mux
}
