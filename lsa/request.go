package lsa

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/goirs/go-irs/tpg"
)

// MaxPeriod is the longest period that can be admitted. Up to it, a float64
// holds every nanosecond exactly.
const MaxPeriod = 100 * 24 * time.Hour

// An Option qualifies a request for admission.
type Option func(*request) error

// Deadline asks that the whole graph finish within d of each release, which
// must be no longer than the period. The default is the period.
func Deadline(d time.Duration) Option {
	return func(q *request) error {
		if d <= 0 {
			return invalid("the deadline is %v: it must be positive", d)
		}
		q.earlyDeadline = d
		return nil
	}
}

// Unphased exempts the graph from the Phased policy. Its peak rates are held
// for the whole period, so it may be released at any time, provided that
// releases are at least a period apart.
func Unphased() Option {
	return func(q *request) error {
		q.phased = false
		return nil
	}
}

// KeepPhase has [Reservation.Change] refuse a graph of the same period rather than give it
// another phase.
func KeepPhase() Option {
	return func(q *request) error {
		q.keepPhase = true
		return nil
	}
}

// Jitter declares that the task will not start earlier than d before its
// deadline. Its window is then at most d long, and its rate accordingly high.
func Jitter(id tpg.ID, d time.Duration) Option {
	return func(q *request) error {
		t, err := q.task(id, "Jitter")
		if err != nil {
			return err
		}
		if d <= 0 {
			return invalid("%s has a jitter window of %v: it must be positive", q.label(id), d)
		}
		t.jitter = d
		return nil
	}
}

// Blocking declares that the task may hold its resource for up to d at a time
// without being preempted, though never for longer than its work takes.
// Admission then makes sure that every other task on the resource, admitted
// before or after, can afford that wait.
func Blocking(id tpg.ID, d time.Duration) Option {
	return func(q *request) error {
		t, err := q.task(id, "Blocking")
		if err != nil {
			return err
		}
		if d < 0 {
			return invalid("%s blocks for %v: the time must not be negative", q.label(id), d)
		}
		t.blocking = d
		return nil
	}
}

// Wait declares that the task may be unable to begin for up to d after its window
// opens, as when it waits for a peer. Its window is that much longer, and its
// resource is free for others meanwhile.
func Wait(id tpg.ID, d time.Duration) Option {
	return func(q *request) error {
		t, err := q.task(id, "Wait")
		if err != nil {
			return err
		}
		if d < 0 || d > MaxPeriod {
			return invalid("%s waits for %v: the time must be from 0 to %v", q.label(id), d, MaxPeriod)
		}
		t.wait, q.timeouts = d, q.timeouts || d > 0
		return nil
	}
}

// A request is a validated graph with its options. Its tasks are numbered in
// topological order, so that one pass over them visits parents first.
type request struct {
	graph    *tpg.Graph
	tasks    []task
	position []int // of each tpg.ID in tasks
	chain    bool  // each task waits for the one before it

	period        time.Duration
	earlyDeadline time.Duration // 0 if the deadline is the period
	phased        bool
	replaces      *Reservation // nil unless this is a Change
	linger        bool
	keepPhase     bool
	timeouts      bool // some task has a Wait
	overhead      Overhead
	charged       bool      // with that overhead
	homes         *resource // that Overhead.Resource names; nil without an overhead

	steps [ifAlone + 1]int // of search taken so far, by assumption
}

type task struct {
	id       tpg.ID
	wants    *resource // possibly a group
	work     float64
	parents  []int
	jitter   time.Duration // 0 if unlimited
	blocking time.Duration
	wait     time.Duration // for a peer, and for the latency of a release
}

// busy returns the part of its window in which the task is sure to be ready.
func (t *task) busy(w window) window { return window{w.start + t.wait, w.end} }

func (a *Allocator) newRequest(g *tpg.Graph, period time.Duration, options []Option) (*request, error) {
	q := &request{graph: g, period: period, phased: a.policy == Phased}
	if err := q.readGraph(a); err != nil {
		return nil, err
	}
	for _, option := range options {
		if option == nil {
			return nil, invalid("an option is nil: leave it out")
		}
		if err := option(q); err != nil {
			return nil, err
		}
	}
	switch {
	case period <= 0 || period > MaxPeriod:
		return nil, invalid("the period is %v: it must be positive and at most %v", period, MaxPeriod)
	case q.earlyDeadline > period:
		return nil, invalid("the deadline is %v: it must be no longer than the period, %v", q.earlyDeadline, period)
	}
	return q, q.readOverhead(a)
}

func (q *request) readGraph(a *Allocator) error {
	g := q.graph
	if g.Len() == 0 {
		return invalid("the graph is empty: add a task")
	}
	order, err := g.Order()
	if err != nil {
		return invalid("%w", err)
	}
	q.tasks, q.position, q.chain = make([]task, len(order)), make([]int, len(order)), true
	edges := 0
	for _, id := range order {
		edges += len(g.Parents(id))
	}
	parents := make([]int, 0, edges)
	for i, id := range order {
		t := g.Task(id)
		wants := a.lookup(t.Resource)
		switch {
		case wants == nil:
			return invalid("%s uses resource %d, which is unknown: use one of the allocator's %d", q.label(id), t.Resource, len(a.resources))
		case !isAmount(t.Work) || t.Work == 0:
			return invalid("%s has work %v: it must be finite and positive", q.label(id), t.Work)
		}
		first := len(parents)
		for _, p := range g.Parents(id) {
			parents = append(parents, q.position[p])
		}
		q.position[id] = i
		q.tasks[i] = task{id: id, wants: wants, work: t.Work, parents: slices.Clip(parents[first:])}
		q.chain = q.chain && (i == 0 || slices.Contains(parents[first:], i-1))
	}
	return nil
}

func (q *request) deadline() time.Duration { return cmp.Or(q.earlyDeadline, q.period) }

func (q *request) task(id tpg.ID, option string) (*task, error) {
	if id < 0 || int(id) >= len(q.tasks) {
		return nil, invalid("%s names task %d, which is not in the graph: use an ID that its Add returned", option, id)
	}
	return &q.tasks[q.position[id]], nil
}

func (q *request) label(id tpg.ID) string {
	if name := q.graph.Task(id).Name; name != "" {
		return fmt.Sprintf("task %q", name)
	}
	return fmt.Sprintf("task %d", id)
}
