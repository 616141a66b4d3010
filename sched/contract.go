package sched

import (
	"net/netip"
	"time"

	"github.com/goirs/go-irs/internal/cpu"
)

// Errors that a [Result] can carry.
var (
	ErrCanceled = cpu.ErrCanceled
	ErrClosed   = cpu.ErrClosed
)

// A Resource is a local scheduler as admission sees it. All work is measured in
// time on the resource, so that a core, a disk and a link compare directly.
//
// Its methods are safe for concurrent use and return at once.
type Resource interface {
	// Name labels the resource in errors, statistics and traces.
	Name() string

	// Capacity is how many seconds of work may be reserved per second: at most
	// 1, so each of several units is a resource of its own. It can change, as when
	// a device slows, and is read again from time to time.
	Capacity() float64

	// LeastDelay is how long the most urgent request can be kept waiting by
	// work that cannot be preempted, such as a transfer already in flight.
	LeastDelay() time.Duration
}

// A Task is one step of a graph, bound to the resource that serves it. It has at
// most one request outstanding: Start, then the request's Done, then Finish, and
// again in the next period.
//
// Start, Finish and Cancel are called on real-time threads. They must not
// block or call runtime.Goexit, as t.Fatal does, and should not allocate.
//
// A task whose requests also take CPU time can say so with a method
//
//	CPUCost() time.Duration
//
// which admission calls, and charges to the graph's core once per period.
type Task interface {
	// Resource is the scheduler that serves the task.
	Resource() Resource

	// Cost is the time on the resource that one request needs.
	Cost() time.Duration

	// Start queues a request. Its Done is called exactly once, whatever
	// happens, and on any goroutine: possibly before Start returns.
	Start(Request)

	// Finish returns the outcome of the request, after its Done was called.
	Finish() Result

	// Cancel asks for the outstanding request to end soon, with ErrCanceled
	// unless it completes first. With none outstanding it does nothing. It may
	// be called at any time, on any goroutine.
	Cancel()
}

// A Request is one period's run of a task.
type Request struct {
	// Deadline is when the request should be complete. Of the requests that
	// wait, a scheduler serves first those it must to keep their deadlines.
	Deadline time.Time

	// Unreserved marks a request that admission has not counted, as in
	// probation. It takes what is idle, and must not delay reserved requests.
	Unreserved bool

	// Data is the memory to fill or to send, for a task that moves bytes. It
	// belongs to the scheduler until Done.
	Data []byte

	// Packets keeps boundaries within Data, for a task that supports them. Each
	// element is the offset at which a packet ends. A write is given them in
	// ascending order; with none, Data is one packet. A read stores them here,
	// and takes no more packets than there is room for.
	Packets []int

	// Peers has an address for each packet, for a task whose endpoint has many peers.
	// A write is given the destinations, and a packet beyond them has none. A read
	// stores the senders here, all of them or none.
	Peers []netip.AddrPort

	// Done announces completion. It does not block, but it runs the executor,
	// which may Finish this task and Start any task, this one included. So it
	// is called with no lock held, and after the last use of the request.
	Done func()
}

// A Result is the outcome of a request.
type Result struct {
	N     int           // bytes of Data moved, even if the request failed or was canceled
	Err   error         // io.EOF, bare, once input has ended; N may be positive with it
	Began time.Time     // when service began; zero if it never did
	Used  time.Duration // time on the resource, comparable with the task's Cost

	// Packets is how many elements of the request's Packets a read has stored.
	Packets int

	// Dropped says why some data was left out on purpose, or is nil. That is no failure
	// of the request.
	Dropped error
}

// Threads says what a scheduler may do to the process for the sake of its
// threads. The zero value gives the best timing.
type Threads struct {
	// Ordinary forgoes SCHED_FIFO even where it is permitted.
	Ordinary bool

	// KeepGOMAXPROCS leaves GOMAXPROCS alone. Otherwise it is raised while the
	// scheduler has threads, so that one that wakes finds a P free.
	KeepGOMAXPROCS bool

	// KeepPriorities leaves the priority of the program's other threads alone. Otherwise they
	// have a low real-time priority while Go's runtime keeps reserved work waiting for
	// them, as it does in a garbage collection, and take at most a tenth of the CPUs.
	KeepPriorities bool

	// KeepTimeSlices leaves the private memory of Go's runtime alone. Otherwise, on the releases
	// of Go that the library is tested with, a thread that wakes counts a new time slice there.
	// Without that the runtime takes it for an endless loop, and interrupts it every 10 ms.
	KeepTimeSlices bool
}
