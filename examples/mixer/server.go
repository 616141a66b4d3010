package main

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"sync"

	"github.com/goirs/go-irs/irs"
	"github.com/goirs/go-irs/irs/irshttp"
)

// A server sets up and ends calls over HTTP, where a real bridge would use SIP.
type server struct {
	http.ServeMux
	bridge *bridge

	mu    sync.Mutex
	calls map[string]*call
}

// An answer is what a caller is told.
type answer struct {
	ID   string `json:"id"`
	Port int    `json:"port"` // where it sends its audio, and where the mix comes from
}

func newServer(b *bridge) *server {
	s := &server{bridge: b, calls: map[string]*call{}}
	s.HandleFunc("POST /calls", s.answer)
	s.HandleFunc("DELETE /calls/{id}", s.hangUp)
	s.Handle("GET /debug/irs/", irshttp.Handler(b.scheduler))
	return s
}

func (s *server) answer(w http.ResponseWriter, r *http.Request) {
	port, err := strconv.ParseUint(r.URL.Query().Get("port"), 10, 16)
	if err != nil || port == 0 {
		http.Error(w, "Give the UDP port that you listen on, as in /calls?port=5004.", http.StatusBadRequest)
		return
	}
	// Audio goes only to the address that asked for it.
	remote, err := netip.ParseAddrPort(r.RemoteAddr)
	var c *call
	if err == nil {
		c, err = s.bridge.join(netip.AddrPortFrom(remote.Addr().Unmap(), uint16(port)))
	}
	switch {
	case errors.Is(err, irs.ErrRejected):
		w.Header().Set("Retry-After", "10")
		http.Error(w, "The bridge is full. Please call again later.", http.StatusServiceUnavailable)
	case err != nil:
		http.Error(w, "The call could not be set up: "+err.Error(), http.StatusInternalServerError)
	default:
		a := answer{ID: rand.Text(), Port: s.bridge.socket.LocalAddr().(*net.UDPAddr).Port}
		s.mu.Lock()
		s.calls[a.ID] = c
		s.mu.Unlock()
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Location", "/calls/"+a.ID)
		w.WriteHeader(http.StatusCreated)
		_ = json.NewEncoder(w).Encode(a)
	}
}

func (s *server) hangUp(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	c := s.calls[r.PathValue("id")]
	delete(s.calls, r.PathValue("id"))
	s.mu.Unlock()
	if c == nil {
		http.Error(w, "There is no such call.", http.StatusNotFound)
		return
	}
	s.bridge.leave(c)
	w.WriteHeader(http.StatusNoContent)
}
