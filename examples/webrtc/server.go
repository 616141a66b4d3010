package main

import (
	_ "embed"
	"errors"
	"io"
	"net/http"

	"github.com/goirs/go-irs/irs"
	"github.com/goirs/go-irs/irs/irshttp"
)

//go:embed index.html
var page []byte

const maxOffer = 64 << 10

// newServer serves the page, and answers its offers.
func newServer(scheduler *irs.Scheduler, s *station) *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("GET /debug/irs/", irshttp.Handler(scheduler))
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		_, _ = w.Write(page)
	})
	mux.HandleFunc("POST /listen", func(w http.ResponseWriter, r *http.Request) {
		offer, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxOffer))
		var answer string
		if err == nil {
			answer, err = s.answer(r.Context(), string(offer))
		}
		switch {
		case errors.Is(err, irs.ErrRejected):
			w.Header().Set("Retry-After", "10")
			http.Error(w, "The station is full. Please try again later.", http.StatusServiceUnavailable)
		case err != nil:
			http.Error(w, "Send an SDP offer to receive PCMU audio. This one failed: "+err.Error(), http.StatusBadRequest)
		default:
			w.Header().Set("Content-Type", "application/sdp")
			w.WriteHeader(http.StatusCreated)
			_, _ = io.WriteString(w, answer)
		}
	})
	return mux
}
