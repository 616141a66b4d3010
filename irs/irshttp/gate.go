package irshttp

import (
	"bytes"
	"context"
	"hash/maphash"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/irs"
)

// Gate returns a handler that calls h between [irs.Scheduler.Enter] and its leave, so
// that a flood of requests cannot delay the graphs of s:
//
//	http.ListenAndServe(addr, irshttp.Gate(s, mux))
//
// Requests wait their turn in order of arrival, and only while a graph is running. One whose
// method and URL have lately been served within 100 µs does not wait, since that would cost more
// than serving it. Handlers may block, stream, hijack their connection and call one another.
//
// A request whose context ends while it waits gets status 503, and does not reach h. Under HTTP/1
// the server only finds that a client has left once it has read the body, so Gate reads that
// ahead if it has a stated length of up to 64 KiB.
//
// As in [http.Server], a nil h means [http.DefaultServeMux].
func Gate(s *irs.Scheduler, h http.Handler) http.Handler {
	if h == nil {
		h = http.DefaultServeMux
	}
	if s == nil {
		return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			http.Error(w, "irshttp: the scheduler is nil: give Gate one from irs.New", http.StatusInternalServerError)
		})
	}
	return &gate{enter: s.Enter, handler: h, trivial: trivialRequests{seed: maphash.MakeSeed()}}
}

type gate struct {
	enter   func(context.Context) (leave func(), err error)
	handler http.Handler
	trivial trivialRequests
}

func (g *gate) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	kind := g.trivial.kindOf(r)
	leave := g.trivial.pass(kind)
	if leave == nil {
		r, leave = g.wait(r)
	}
	defer leave()
	if r.Context().Err() != nil {
		http.Error(w, "The server is busy. Try again shortly.", http.StatusServiceUnavailable)
		return
	}
	began := time.Now()
	defer func() { g.trivial.note(kind, time.Since(began)) }()
	g.handler.ServeHTTP(w, r)
}

// wait returns when it is r's turn or its context has ended, with the request to serve.
func (g *gate) wait(r *http.Request) (*http.Request, func()) {
	const patience = 2 * time.Millisecond
	// To read a body that the client holds back would be to ask for it, which is up to the handler.
	if r.ProtoMajor != 1 || r.ContentLength <= 0 || r.ContentLength > maxEarlyBody || r.Header.Get("Expect") != "" {
		leave, _ := g.enter(r.Context())
		return r, leave
	}
	body := &earlyBody{rest: r.Body}
	timer := time.AfterFunc(patience, body.readAhead)
	leave, _ := g.enter(r.Context())
	if timer.Stop() {
		return r, leave
	}
	waited := *r
	waited.Body = body
	return &waited, func() {
		leave()
		body.settle() // a body may not be read once its handler has returned
	}
}

// An earlyBody is a request's body that may have been read ahead.
type earlyBody struct {
	once sync.Once
	read bytes.Buffer
	err  error
	rest io.ReadCloser
}

const maxEarlyBody = 64 << 10

func (b *earlyBody) readAhead() {
	b.once.Do(func() { _, b.err = b.read.ReadFrom(io.LimitReader(b.rest, maxEarlyBody)) })
}

// settle waits for readAhead to end, or else keeps it from beginning.
func (b *earlyBody) settle() { b.once.Do(func() {}) }

func (b *earlyBody) Read(p []byte) (int, error) {
	b.settle()
	switch {
	case b.read.Len() > 0:
		return b.read.Read(p)
	case b.err != nil:
		return 0, b.err
	}
	return b.rest.Read(p)
}

func (b *earlyBody) Close() error {
	b.settle()
	b.read.Reset()
	return b.rest.Close()
}

// trivialRequests remembers the kinds of request that take next to no time.
type trivialRequests struct {
	seed    maphash.Seed
	kinds   [1024]atomic.Uint64 // a kind, with its credit in the lowest bits
	passing atomic.Int32
}

const (
	trivial = 100 * time.Microsecond

	// A kind gains credit each time that it is trivial, and loses it otherwise.
	maxCredit = 3

	// maxPassing bounds the harm if some turn out not to be trivial.
	maxPassing = 2
)

func (t *trivialRequests) kindOf(r *http.Request) uint64 {
	return maphash.Comparable(t.seed, [...]string{r.Method, r.URL.Path, r.URL.RawQuery}) &^ maxCredit
}

func (t *trivialRequests) find(kind uint64) (entry *atomic.Uint64, credit uint64) {
	entry = &t.kinds[kind>>32%uint64(len(t.kinds))]
	if known := entry.Load(); known&^maxCredit == kind {
		return entry, known & maxCredit
	}
	return entry, 0
}

// pass lets a request go by the gate, or returns nil.
func (t *trivialRequests) pass(kind uint64) (leave func()) {
	if _, credit := t.find(kind); credit == 0 {
		return nil
	}
	leave = func() { t.passing.Add(-1) }
	passing := t.passing.Add(1)
	if passing > maxPassing {
		leave()
		return nil
	}
	return leave
}

func (t *trivialRequests) note(kind uint64, took time.Duration) {
	switch entry, credit := t.find(kind); {
	case took <= trivial && credit < maxCredit:
		entry.Store(kind | (credit + 1))
	case took > trivial && credit > 0:
		entry.Store(kind | (credit - 1))
	}
}
