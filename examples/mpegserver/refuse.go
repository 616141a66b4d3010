package main

import (
	"errors"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/goirs/go-irs/examples/internal/mpeg"
	"github.com/goirs/go-irs/irs"
	"github.com/goirs/go-irs/lsa"
)

const (
	retryAfter = "5" // seconds
	tryAgain   = ". Please try again in " + retryAfter + " seconds."
)

// refusalLife is how long a refusal stands if nobody leaves. Capacity can also grow by itself.
const refusalLife = 5 * period

// refusals remembers which titles did not fit just now. Asking the scheduler takes
// buffers for two seconds of video, so a crowd that asked one by one would cause
// garbage collections, which delay the viewers. The zero value is ready for use.
type refusals struct {
	mu     sync.Mutex
	recent map[title]error // nil once a viewer has left
	since  time.Time
}

// try calls admit, unless that has just been refused for the same title.
func (r *refusals) try(t title, admit func() error) error {
	r.mu.Lock()
	if r.recent == nil || time.Since(r.since) > refusalLife {
		r.recent, r.since = map[title]error{}, time.Now()
	}
	recent := r.recent // if a viewer leaves meanwhile, the refusal goes into a forgotten map
	err := recent[t]
	r.mu.Unlock()
	if err != nil {
		return err
	}
	if err = admit(); errors.Is(err, irs.ErrRejected) {
		r.mu.Lock()
		defer r.mu.Unlock()
		recent[t] = err
	}
	return err
}

// forget is for when a reservation has been freed.
func (r *refusals) forget() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.recent = nil
}

// refuse answers a request that has been sent nothing yet. The words are for a
// viewer: the scheduler's own, which are for the operator, are in the log.
func (s *server) refuse(w http.ResponseWriter, r *http.Request, err error) {
	status, reason := http.StatusServiceUnavailable, err.Error()
	switch {
	case errors.Is(err, irs.ErrRejected):
		reason = "the server is full: it has too little " + shortage(err) + " left to play this video smoothly"
	case errors.Is(err, irs.ErrClosed):
		reason = errDrained.Error()
	case errors.Is(err, errBusy):
		reason = errBusy.Error()
	case outOfFiles(err):
		reason = "the server is full: it has too many files and connections open"
	case errors.Is(err, errNoVideo):
		status = http.StatusNotFound
	case errors.Is(err, mpeg.ErrOptions), errors.Is(err, errQuery):
		status = http.StatusBadRequest
	case errors.Is(err, mpeg.ErrUnsupported):
		status, reason = http.StatusUnsupportedMediaType, mpeg.WithRemedy(err, r.PathValue("name")).Error()
	default:
		s.log.Error("cannot serve", "path", r.URL.Path, "error", err)
		status, reason = http.StatusInternalServerError, "the video cannot be served: see the server's log"
	}
	if status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", retryAfter)
		reason += tryAgain
	}
	http.Error(w, reason, status)
}

// shortage names the resource that kept a viewer out.
func shortage(err error) string {
	var rejected *lsa.RejectedError
	if !errors.As(err, &rejected) {
		return "capacity"
	}
	switch kind, _, _ := strings.Cut(rejected.Name, " "); kind {
	case "link":
		return "network bandwidth"
	case "cpu":
		return "CPU time"
	case "disk":
		return "disk bandwidth"
	}
	return "capacity"
}
