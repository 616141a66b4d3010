package link

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/sched"
)

// Default names the link that always exists. Unless configured, it carries
// 125 MB/s, which is one gigabit.
const Default = "default"

// Bandwidths, in bytes per second.
const (
	defaultBandwidth = 125e6
	localBandwidth   = 2e9 // of the resource for endpoints outside the network
	minBandwidth     = 1
	maxBandwidth     = 1e15
)

// maxAbandoned bounds the goroutines, and so the threads, that closed tasks can
// leave behind in calls that never return.
const maxAbandoned = 1024

// Config describes the links. The zero Config has the [Default] link alone.
type Config struct {
	// Bandwidth gives each link's payload in bytes per second, by name. Reads
	// and writes share it: for a full-duplex line, name a link for each
	// direction.
	Bandwidth map[string]float64

	// Threads applies to the thread that a link starts with its first task.
	Threads sched.Threads
}

// A Scheduler runs a set of links. It is safe for concurrent use.
type Scheduler struct {
	links  map[string]*link
	local  *link
	shared *shared

	mu     sync.Mutex // orders new tasks against Close
	closed bool
}

// shared is what the links of a scheduler have in common.
type shared struct {
	streams   streams
	cpu       cpuModel
	abandoned atomic.Int32 // calls that are still stuck, though their tasks have closed
}

// New returns a scheduler for the links in cfg.
func New(cfg Config) (*Scheduler, error) {
	bandwidths := map[string]float64{Default: defaultBandwidth}
	maps.Copy(bandwidths, cfg.Bandwidth)
	all := new(shared)
	s := &Scheduler{
		links:  make(map[string]*link, len(bandwidths)),
		local:  newLink("local I/O", localBandwidth, cfg.Threads, all),
		shared: all,
	}
	for _, name := range slices.Sorted(maps.Keys(bandwidths)) {
		bandwidth := bandwidths[name]
		if name == "" {
			return nil, fmt.Errorf("a link has no name: name it, or use %q for the default link", Default)
		}
		if valid := bandwidth >= minBandwidth && bandwidth <= maxBandwidth; !valid { // NaN is neither
			return nil, fmt.Errorf("link %q has a bandwidth of %g: give bytes per second, from %d to %g",
				name, bandwidth, minBandwidth, maxBandwidth)
		}
		s.links[name] = newLink("link "+name, bandwidth, cfg.Threads, all)
	}
	return s, nil
}

// Reader returns a task that reads up to size bytes from src in each request,
// over the named link.
//
// A request waits for the first bytes and takes what is there; from a datagram
// socket, one datagram. With fill it goes on until its Data is full, input
// ends, or the next datagram does not fit.
//
// With link "", a [net.Conn] or an [http.ResponseWriter] uses the [Default]
// link. Any other endpoint uses the resource "local I/O", of 2 GB/s, and takes
// nothing from the network.
func (s *Scheduler) Reader(link string, src io.Reader, size int, fill bool) (*Task, error) {
	return s.open(link, endpoint{src: src, size: size, fill: fill})
}

// Writer returns a task that writes up to size bytes to dst in each request,
// over the named link, which is chosen as for [Scheduler.Reader].
//
// A request to a datagram socket is one datagram. A writer with a Flush method
// is flushed before its bytes count as written. Requests of several tasks to
// one writer do not interleave.
func (s *Scheduler) Writer(link string, dst io.Writer, size int) (*Task, error) {
	return s.open(link, endpoint{dst: dst, size: size, writes: true})
}

// An Endpoint is a reader or a writer, and how a task is to use it.
type Endpoint struct {
	// Link names the link, as for [Scheduler.Reader].
	Link string

	// One of Reader and Writer is set.
	Reader io.Reader
	Writer io.Writer

	// Size is the most bytes in one request.
	Size int

	// Fill has a read go on until its Data is full.
	Fill bool

	// Poll has a read take what is there, even nothing, and not wait for more.
	Poll bool

	// Timeout, if positive, is how long in all a request may wait for the peer.
	// Then it fails with an error that matches [os.ErrDeadlineExceeded]. If that
	// leaves part of a request in a stream, all later writes of the task fail.
	Timeout time.Duration

	// Packets, if positive, keeps the boundaries of up to so many packets in a
	// request: see [sched.Request]. A packet is one datagram, or one call of
	// Read or Write.
	Packets int

	// Average, if positive, is the bytes that a write's requests have on average,
	// and what the task's costs are based on. The caller keeps to it.
	Average int
}

// Open returns a task for e. It does not read or write yet.
func (s *Scheduler) Open(e Endpoint) (*Task, error) {
	if e.Reader != nil && e.Writer != nil {
		return nil, errors.New("the endpoint has a reader and a writer: open a task for each")
	}
	return s.open(e.Link, endpoint{
		src: e.Reader, dst: e.Writer, writes: e.Writer != nil, size: e.Size,
		fill: e.Fill, poll: e.Poll, timeout: e.Timeout, packets: e.Packets, average: e.Average,
	})
}

func (s *Scheduler) open(name string, e endpoint) (*Task, error) {
	l, err := s.find(name, &e)
	if err != nil {
		return nil, err
	}
	if err := e.examine(); err != nil {
		return nil, err
	}
	if stuck := s.shared.abandoned.Load(); e.kind == viaRelay && stuck >= maxAbandoned {
		return nil, fmt.Errorf("%d calls to the readers and writers of closed tasks have not returned: "+
			"close those endpoints, or give them a SetReadDeadline or SetWriteDeadline method", stuck)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, fmt.Errorf("the link scheduler is %w", sched.ErrClosed)
	}
	if err := l.start(); err != nil {
		return nil, err
	}
	return newTask(l, e, s.shared.streams.join(e.identity)), nil
}

func (s *Scheduler) find(name string, e *endpoint) (*link, error) {
	if name == "" {
		switch e.value().(type) {
		case net.Conn, http.ResponseWriter:
			return s.links[Default], nil
		}
		return s.local, nil
	}
	if l, ok := s.links[name]; ok {
		return l, nil
	}
	return nil, fmt.Errorf("there is no link %q: give it a bandwidth in the configuration, or use one of %q",
		name, slices.Sorted(maps.Keys(s.links)))
}

// Close closes every task, as [Task.Close] does, and ends the threads. It
// leaves the endpoints open, and may be called more than once.
func (s *Scheduler) Close() {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	all := append(slices.Collect(maps.Values(s.links)), s.local)
	for _, l := range all {
		l.close()
	}
	for _, l := range all {
		l.wait()
	}
}
