package irs

import (
	"io"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/sched"
	"github.com/goirs/go-irs/tpg"
)

// A Graph describes one period of a program's work: tasks, and the order among
// them. Building one never fails; mistakes surface from [Scheduler.Admit]. A Graph
// is not safe for concurrent use, and changing it does not change an [App].
type Graph struct {
	serial   uint64 // tells its tasks from those of other graphs
	name     string
	period   time.Duration
	deadline time.Duration // 0: the period
	catchUp  int
	burst    int

	importance                      int
	unphased, keepPhase, bestEffort bool

	triggered, aligned bool
	conditions         []exec.Condition
	offset             time.Duration

	group *Group // that it is a shard of, if any
	steps []step
	shape tpg.Graph
	err   error // the first mistake
}

// A Task names a task of a [Graph].
type Task struct {
	graph *Graph
	id    tpg.ID
}

type kind = exec.Kind

const (
	reads    = exec.Read
	computes = exec.Compute
	writes   = exec.Write
	uses     = exec.Use
)

// A step is a task as it was declared.
type step struct {
	name string
	kind kind
	buf  *Buffer

	src    io.Reader
	dst    io.Writer
	fn     func(*Job) error
	custom sched.Task // for a compute task, what runs in place of fn
	cost   time.Duration

	ioOptions
	jitter, yields  time.Duration
	drain, optional bool
	elastic         bool
	touches         []*Buffer
}

// idle reports whether s is a read or a write with no endpoint.
func (s *step) idle() bool { return s.kind&(reads|writes) != 0 && isNil(s.src) && isNil(s.dst) }

var graphSerials atomic.Uint64

// NewGraph returns an empty graph that is to run once every period, or at most that
// often if it is [Triggered]. Give a rate such as 29.97 per second to the
// nanosecond: 1001*time.Second/30000.
func NewGraph(name string, period time.Duration, opts ...GraphOption) *Graph {
	g := &Graph{serial: graphSerials.Add(1), name: name, period: period}
	for _, opt := range opts {
		if opt.apply != nil {
			g.fail(opt.apply(g))
		}
	}
	return g
}

// Read adds a task that reads from src into a buffer.
//
// A regular *os.File is read through its disk's scheduler, from the file's own
// offset, so a Seek between reads takes effect. It fills the buffer unless the file
// ends. A net.Conn is read through a link. It, and any other reader, waits for the
// first bytes and takes what is there; see [Fill], [Poll] and [Timeout].
//
// When input ends, the last bytes are still processed, and then the run ends,
// unless the read has [Drain] or [Optional].
func (g *Graph) Read(name string, src io.Reader, into *Buffer, opts ...TaskOption) Task {
	return g.add(step{name: name, kind: reads, src: src, buf: into}, opts)
}

// Compute adds a task that calls fn, which may use cost of CPU time per period. A
// cost of 0 is measured in [Probation].
//
// An error from fn, a panic or a call of runtime.Goexit ends the graph with a
// [*TaskError], and the tasks that depend on this one do not run. Returning io.EOF ends
// the run cleanly; those tasks then run only if one of the graph's buffers was
// written during the call, or holds the last bytes of an input that has ended.
//
// Fn may block, but that time is not reserved; share data through a [Queue] instead.
// It runs locked to a thread, not always the same one, and so must not resume an
// iter.Pull iterator made outside the call: the runtime ends the process for that. A
// process that fn starts is confined to its core; start one from another goroutine.
func (g *Graph) Compute(name string, cost time.Duration, fn func(*Job) error, opts ...TaskOption) Task {
	return g.add(step{name: name, kind: computes, cost: cost, fn: fn}, opts)
}

// Write adds a task that writes what a buffer holds to dst. A regular *os.File is
// written through its disk's scheduler, and a net.Conn or an http.ResponseWriter
// through a link. Any other writer works too, and may block without holding up
// other graphs. The task reserves time for the buffer's whole size; see [Average].
func (g *Graph) Write(name string, dst io.Writer, from *Buffer, opts ...TaskOption) Task {
	return g.add(step{name: name, kind: writes, dst: dst, buf: from}, opts)
}

// Use adds a task of a resource of the program's own, which must have been given
// to [Scheduler.Register].
func (g *Graph) Use(name string, task sched.Task, opts ...TaskOption) Task {
	return g.add(step{name: name, kind: uses, custom: task}, opts)
}

// Depend makes task wait, in each period, until all of on have finished.
func (g *Graph) Depend(task Task, on ...Task) {
	if g == nil || g.fail(g.check(task)) {
		return
	}
	for _, parent := range on {
		if err := g.check(parent); err != nil {
			g.fail(taskError(task.name(), err))
		} else if err := g.shape.Depend(task.id, parent.id); err != nil {
			g.fail(invalid("%w", err))
		}
	}
}

func (g *Graph) add(s step, opts []TaskOption) Task {
	if g == nil { // which Admit reports
		return Task{}
	}
	s.size = s.buf.Size()
	err := s.check()
	for _, opt := range opts {
		switch {
		case err != nil || opt.apply == nil:
		case opt.kinds&s.kind == 0:
			err = invalid("option %s does not apply to this kind of task: remove it", opt.name)
		default:
			err = opt.apply(&s)
		}
	}
	if err == nil {
		err = s.checkOptions()
	}
	if err != nil {
		g.fail(taskError(s.name, err))
	}
	g.steps = append(g.steps, s)
	return Task{g, g.shape.Add(tpg.Task{Name: s.name})}
}

// fail keeps err if it is the first, and reports whether there is one.
func (g *Graph) fail(err error) bool {
	if g.err == nil {
		g.err = err
	}
	return err != nil
}

func (t Task) name() string { return t.graph.steps[t.id].name }
