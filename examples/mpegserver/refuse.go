package main

import (
	"errors"
	"net/http"
	"strings"

	"github.com/goirs/go-irs/examples/internal/mpeg"
	"github.com/goirs/go-irs/irs"
	"github.com/goirs/go-irs/lsa"
)

const (
	retryAfter = "5" // seconds
	tryAgain   = ". Please try again in " + retryAfter + " seconds."
)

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
