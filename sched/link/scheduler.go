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

	"github.com/goirs/go-irs/internal/ioloop"
	"github.com/goirs/go-irs/internal/linkq"
	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/transfer"
	"github.com/goirs/go-irs/internal/udp"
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

	// Threads applies to the threads that serve the requests that have to wait.
	Threads sched.Threads

	// ChunkTime is how much of a link's time is handed to the kernel at once, from 100 µs, which
	// is the default, to 2 ms. A longer one takes fewer wake-ups, and keeps urgent bytes waiting
	// on the wire for that long.
	ChunkTime time.Duration

	// WakeCost, unless nil, returns the CPU time of waking an idle core, for [Task.CPUCost].
	WakeCost func() time.Duration
}

// A Scheduler runs a set of links. It is safe for concurrent use.
type Scheduler struct {
	links     map[string]*link
	local     *link
	threads   sched.Threads
	wakeCost  func() time.Duration
	epoch     time.Time
	measures  bool // calls take real time, on threads with CPU clocks
	streams   streams
	speeds    [kinds]mean
	abandoned atomic.Int32 // calls that are still stuck, though their tasks have closed

	mu     sync.Mutex // never held while waiting
	tasks  map[*Task]struct{}
	homes  map[transfer.Core]*home // while there are tasks
	types  map[endpointType]*callMeter
	closed bool
	busy   sync.WaitGroup // counts a task until the loops that it leaves idle have ended
}

// New returns a scheduler for the links in cfg. It has threads only while it has tasks that need them.
func New(cfg Config) (*Scheduler, error) {
	bandwidths := map[string]float64{Default: defaultBandwidth}
	maps.Copy(bandwidths, cfg.Bandwidth)
	s := &Scheduler{
		links: map[string]*link{}, threads: cfg.Threads, wakeCost: cfg.WakeCost, epoch: time.Now(), measures: platform.Native && !platform.Virtual(),
		tasks: map[*Task]struct{}{}, homes: map[transfer.Core]*home{}, types: map[endpointType]*callMeter{},
	}
	if s.wakeCost == nil {
		s.wakeCost = func() time.Duration { return 0 }
	}
	chunkTime := min(max(cfg.ChunkTime, leastChunkTime), linkq.CatchUp)
	s.local = newLink("local I/O", localBandwidth, chunkTime)
	for _, name := range slices.Sorted(maps.Keys(bandwidths)) {
		bandwidth := bandwidths[name]
		if name == "" {
			return nil, fmt.Errorf("a link has no name: name it, or use %q for the default link", Default)
		}
		if !validRate(bandwidth) {
			return nil, fmt.Errorf("link %q has a bandwidth of %g: give bytes per second, from %d to %g",
				name, bandwidth, minBandwidth, maxBandwidth)
		}
		s.links[name] = newLink("link "+name, bandwidth, chunkTime)
	}
	return s, nil
}

// validRate is false for NaN.
func validRate(rate float64) bool { return rate >= minBandwidth && rate <= maxBandwidth }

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
	return s.Open(Endpoint{Link: link, Reader: src, Size: size, Fill: fill})
}

// Writer returns a task that writes up to size bytes to dst in each request,
// over the named link, which is chosen as for [Scheduler.Reader].
//
// A request to a datagram socket is one datagram. A writer with a Flush method
// is flushed before its bytes count as written. Requests of several tasks to
// one writer do not interleave.
func (s *Scheduler) Writer(link string, dst io.Writer, size int) (*Task, error) {
	return s.Open(Endpoint{Link: link, Writer: dst, Size: size})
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

	// Pace, if positive, is the most bytes per second that a write moves.
	Pace float64

	// CPUCost, if positive, is the CPU time that the Read or Write method takes for
	// one request. Otherwise that is measured.
	CPUCost time.Duration

	// Resumes has a write that times out leave its stream whole. No call is interrupted,
	// and the next request must begin with the bytes that this one did not report. Without a
	// Timeout, a request waits for its peer for half of the time to its deadline.
	Resumes bool
}

// Open returns a task for an endpoint. It does not read or write yet.
func (s *Scheduler) Open(config Endpoint) (*Task, error) {
	e := endpoint{Endpoint: config, writes: config.Writer != nil}
	if e.Reader != nil && e.Writer != nil {
		return nil, errors.New("the endpoint has a reader and a writer: open a task for each")
	}
	l, err := s.find(e.Link, &e)
	if err != nil {
		return nil, err
	}
	if err := e.examine(); err != nil {
		return nil, err
	}
	if stuck := s.abandoned.Load(); e.kind == viaRelay && stuck >= maxAbandoned {
		return nil, fmt.Errorf("%d calls to the readers and writers of closed tasks have not returned: "+
			"close those endpoints, or give them a SetReadDeadline or SetWriteDeadline method", stuck)
	}
	t := &Task{scheduler: s, link: l, endpoint: e, gone: make(chan struct{})}
	t.entry.Owner, t.entry.Whole = t, e.datagram > 0 && e.packetLimit() <= 1 && !e.Fill
	t.turn.Value = t.endYield
	if e.Pace > 0 {
		t.entry.Most = linkq.ChunkOf(e.Pace, burstTime)
	}
	t.costs.init(&e, s.measures)

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, fmt.Errorf("the link scheduler is %w", sched.ErrClosed)
	}
	s.tasks[t] = struct{}{}
	s.busy.Add(1)
	t.costs.like, t.stream, t.place = s.meterLocked(&e), s.streams.join(e.identity), s.placeLocked(t, nil)
	t.placed.Store(t.place)
	t.port = t.endpoint.open(t)
	return t, nil
}

// release waits for a task that is closing. After the last, it ends the loops.
func (s *Scheduler) release(t *Task) {
	defer s.busy.Done()
	<-t.gone
	var idle []*home
	s.mu.Lock()
	delete(s.tasks, t)
	if len(s.tasks) == 0 {
		idle = slices.Collect(maps.Values(s.homes))
		clear(s.homes)
	}
	s.mu.Unlock()
	for _, h := range idle {
		h.loop.Close()
	}
}

func (s *Scheduler) find(name string, e *endpoint) (*link, error) {
	if name == "" {
		switch e.value().(type) {
		case net.Conn, http.ResponseWriter, *udp.Route:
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
	tasks := slices.Collect(maps.Keys(s.tasks))
	s.mu.Unlock()
	tasks = slices.DeleteFunc(tasks, func(t *Task) bool { return !t.beginClose() })
	wait := func() {
		for _, t := range tasks {
			s.release(t)
		}
		s.busy.Wait()
	}
	if ioloop.Current() {
		go wait()
	} else {
		wait()
	}
}
