package irs

import (
	"reflect"
	"slices"
	"time"

	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/tpg"
)

func positive(what string, d time.Duration) error {
	if d <= 0 {
		return invalid("%s is %v: give a positive duration", what, d)
	}
	return nil
}

// isNil also sees a nil pointer inside an interface.
func isNil[T any](v T) bool {
	r := reflect.ValueOf(v)
	return !r.IsValid() || r.Kind() == reflect.Pointer && r.IsNil()
}

func (b *Buffer) check() error {
	if b == nil {
		return invalid("the buffer is nil: make one with NewBuffer")
	}
	return within("the buffer's size", b.Size(), 1, exec.MaxBuffer)
}

func (s *step) check() error {
	switch {
	case s.kind == computes && s.fn == nil:
		return invalid("the function is nil: give one")
	case s.kind == computes && s.cost < 0:
		return invalid("cost is %v: give the CPU time per period, or 0 to have it measured", s.cost)
	case s.kind == uses && isNil(s.custom):
		return invalid("the sched.Task is nil: give one")
	case s.kind == reads && isNil(s.src):
		return invalid("the reader is nil: give an open one")
	case s.kind == writes && isNil(s.dst):
		return invalid("the writer is nil: give an open one")
	case s.kind == reads || s.kind == writes:
		return s.buf.check()
	}
	return nil
}

// check reports whether t is one of g's tasks.
func (g *Graph) check(t Task) error {
	switch t.graph {
	case nil:
		return invalid("the zero Task was given: use what Read, Compute, Write or Use returned")
	case g:
		return nil
	}
	return invalid("task %q belongs to another graph, %q: use this graph's own tasks", t.name(), t.graph.name)
}

// validate finds the mistakes that need no look at files and sockets, bar the
// period's, which a question about the shortest period ignores.
func (g *Graph) validate() error {
	if g.err != nil {
		return g.err
	}
	if len(g.steps) == 0 {
		return invalid("there are no tasks: add one with Read, Compute or Write")
	}
	if len(g.steps) > tpg.MaxTasks {
		return invalid("there are %d tasks: split the graph into ones of at most %d", len(g.steps), tpg.MaxTasks)
	}
	if i := slices.IndexFunc(g.steps, func(s step) bool { return s.drain }); i >= 0 &&
		!slices.ContainsFunc(g.steps, func(s step) bool { return s.kind&(computes|uses) != 0 }) {
		return taskError(g.steps[i].name, invalid("with Drain and no compute task, nothing would end the run: remove the option"))
	}
	order, err := g.shape.Order()
	if err != nil {
		return invalid("%w", err)
	}
	return g.checkSharing(order)
}

// checkSharing refuses a read into a buffer that could overlap another read into it
// or a write from it, which is what a forgotten Depend looks like.
func (g *Graph) checkSharing(order []tpg.ID) error {
	type users struct{ reader, writers []tpg.ID } // the latest read, and the writes since
	byBuffer := map[*Buffer]users{}
	place, seen := make([]int, len(order)), make([]int, len(order))
	for i, id := range order {
		place[id] = i
	}
	search := 0
	var follows func(id, first tpg.ID) bool
	follows = func(id, first tpg.ID) bool {
		if id == first || place[id] < place[first] || seen[id] == search {
			return id == first
		}
		seen[id] = search
		for _, parent := range g.shape.Parents(id) {
			if follows(parent, first) {
				return true
			}
		}
		return false
	}
	for _, id := range order {
		s := &g.steps[id]
		if s.buf == nil {
			continue
		}
		u := byBuffer[s.buf]
		earlier := u.reader
		if s.kind == reads {
			earlier, u = append(u.writers, u.reader...), users{reader: []tpg.ID{id}}
		} else {
			u.writers = append(u.writers, id)
		}
		byBuffer[s.buf] = u
		for _, first := range earlier {
			if search++; !follows(id, first) {
				return invalid("tasks %q and %q share a buffer but could run at once: order them with Depend, or give each its own",
					g.steps[first].name, s.name)
			}
		}
	}
	return nil
}
