package irshttp

import (
	"net/http"

	"github.com/goirs/go-irs/irs"
)

// Gate returns a handler that calls h between [irs.Scheduler.Enter] and its leave, so
// that a flood of requests cannot delay the graphs of s:
//
//	http.ListenAndServe(addr, irshttp.Gate(s, mux))
//
// Requests wait their turn in order of arrival, and only while a graph is running.
// Handlers may block, stream, hijack their connection and call one another. A request
// whose context ends while it waits gets status 503, and does not reach h. Route health
// checks around the gate if they must not wait.
//
// As in [http.Server], a nil h means [http.DefaultServeMux].
func Gate(s *irs.Scheduler, h http.Handler) http.Handler {
	if h == nil {
		h = http.DefaultServeMux
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s == nil {
			http.Error(w, "irshttp: the scheduler is nil: give Gate one from irs.New", http.StatusInternalServerError)
			return
		}
		leave, err := s.Enter(r.Context())
		if err != nil {
			http.Error(w, "The server is busy. Try again shortly.", http.StatusServiceUnavailable)
			return
		}
		defer leave()
		h.ServeHTTP(w, r)
	})
}
