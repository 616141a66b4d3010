package main

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"sync"
	"syscall"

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

// A call has two sockets, because a caller need not send from the port it listens on.
type call struct {
	ID   string `json:"id"`
	Port int    `json:"port"` // where the caller sends its audio

	in, out *net.UDPConn
	app     *irs.App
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
	local := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr).AddrPort().Addr()
	remote, err := netip.ParseAddrPort(r.RemoteAddr)
	var c *call
	if err == nil {
		c, err = s.open(local.Unmap(), netip.AddrPortFrom(remote.Addr(), uint16(port)))
	}
	switch {
	case errors.Is(err, irs.ErrRejected) || errors.Is(err, syscall.EMFILE):
		w.Header().Set("Retry-After", "10")
		http.Error(w, "The bridge is full. Please call again later.", http.StatusServiceUnavailable)
	case err != nil:
		http.Error(w, "The call could not be set up: "+err.Error(), http.StatusInternalServerError)
	default:
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Location", "/calls/"+c.ID)
		w.WriteHeader(http.StatusCreated)
		_ = json.NewEncoder(w).Encode(c)
	}
}

func (s *server) open(local netip.Addr, peer netip.AddrPort) (*call, error) {
	c, err := connect(local, peer)
	if err != nil {
		return nil, err
	}
	if c.app, err = s.bridge.join(fmt.Sprint("call to ", peer), c.in, c.out); err != nil {
		c.close()
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.calls[c.ID] = c
	return c, nil
}

func connect(local netip.Addr, peer netip.AddrPort) (*call, error) {
	anyPort := net.UDPAddrFromAddrPort(netip.AddrPortFrom(local, 0))
	in, err := net.ListenUDP("udp", anyPort)
	if err != nil {
		return nil, err
	}
	out, err := net.DialUDP("udp", anyPort, net.UDPAddrFromAddrPort(peer))
	if err != nil {
		_ = in.Close()
		return nil, err
	}
	return &call{ID: rand.Text(), Port: in.LocalAddr().(*net.UDPAddr).Port, in: in, out: out}, nil
}

func (c *call) close() {
	if c.app != nil {
		_ = c.app.Close()
	}
	_, _ = c.in.Close(), c.out.Close()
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
	c.close()
	w.WriteHeader(http.StatusNoContent)
}

func (s *server) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range s.calls {
		c.close()
	}
	clear(s.calls)
}
