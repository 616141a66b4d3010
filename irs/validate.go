package irs

import (
	"cmp"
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
	case s.kind == reads || s.kind == writes:
		return s.buf.check()
	}
	return nil
}

// checkOptions refuses options that make no sense together.
func (s *step) checkOptions() error {
	switch {
	case s.idle() && !s.optional && s.kind == reads:
		return invalid("the reader is nil: give an open one, or add Optional to start idle")
	case s.idle() && !s.optional:
		return invalid("the writer is nil: give an open one, or add Optional to start idle")
	case s.poll && s.fill:
		return invalid("Poll never waits, and Fill waits for a full buffer: remove one of them")
	case s.poll && s.timeout > 0:
		return invalid("Poll never waits, so there is nothing for Timeout to limit: remove one of them")
	case s.poll && s.loop:
		return invalid("at the end of a file Poll waits for growth, and Loop starts again: remove one of them")
	case s.packets > 0 && s.fill:
		return invalid("Packets takes whole datagrams, which need not add up to the full buffer that Fill waits for: remove one of them")
	}
	return nil
}

func (g *Graph) checkOptions() error {
	switch {
	case g.triggered && g.aligned:
		return invalid("Triggered releases the graph on demand, and Aligned by the clock: remove one of them")
	case !g.triggered && g.burst > 0:
		return invalid("Burst lets a Triggered graph run ahead of its rate: add Triggered, or use CatchUp for a periodic one")
	case g.triggered && g.catchUp > 0:
		return invalid("a Triggered graph skips no releases, so there are none for CatchUp to run: remove it")
	}
	return nil
}

// checkPackets refuses a write that takes fewer packets than its buffer may hold.
func (g *Graph) checkPackets() error {
	most := map[*Buffer]*step{}
	for i := range g.steps {
		if s := &g.steps[i]; s.packets > 0 && (most[s.buf] == nil || s.packets > most[s.buf].packets) {
			most[s.buf] = s
		}
	}
	for i := range g.steps {
		if s := &g.steps[i]; s.kind == writes && s.packets > 0 && s.packets < most[s.buf].packets {
			return taskError(s.name, invalid("it writes %d packets of a buffer that task %q lets hold %d: give both the same Packets",
				s.packets, most[s.buf].name, most[s.buf].packets))
		}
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
	return cmp.Or(g.checkOptions(), g.checkPackets(), g.checkSharing(order))
}

// A precedence is two tasks that must be ordered, by their places in a topological order.
type precedence struct{ first, second int }

// checkSharing refuses a read into a buffer that could overlap another read into it
// or a write from it, which is what a forgotten Depend looks like.
func (g *Graph) checkSharing(order []tpg.ID) error {
	type users struct{ reader, writers []int } // the latest read, and the writes since
	byBuffer := map[*Buffer]users{}
	var needed []precedence
	for place, id := range order {
		s := &g.steps[id]
		if s.buf == nil {
			continue
		}
		u := byBuffer[s.buf]
		earlier := u.reader
		if s.kind == reads {
			earlier, u = append(u.writers, u.reader...), users{reader: []int{place}}
		} else {
			u.writers = append(u.writers, place)
		}
		byBuffer[s.buf] = u
		for _, first := range earlier {
			needed = append(needed, precedence{first, place})
		}
	}
	if p, ok := g.unordered(order, needed); ok {
		return invalid("tasks %q and %q share a buffer but could run at once: order them with Depend, or give each its own",
			g.steps[order[p.first]].name, g.steps[order[p.second]].name)
	}
	return nil
}

// unordered returns one of the needed precedences that the graph lacks. It checks those
// of 64 first tasks at a time, in one pass that hands a bit for each to its descendants.
func (g *Graph) unordered(order []tpg.ID, needed []precedence) (precedence, bool) {
	slices.SortStableFunc(needed, func(a, b precedence) int { return a.first - b.first })
	ancestors := make([]uint64, len(order)) // by task
	for len(needed) > 0 {
		bit := map[int]uint64{} // by the place of a first task
		n, last := 0, 0
		for ; n < len(needed) && (len(bit) < 64 || bit[needed[n].first] != 0); n++ {
			if p := needed[n]; bit[p.first] == 0 {
				bit[p.first] = 1 << len(bit)
				ancestors[order[p.first]] = bit[p.first]
			}
			last = max(last, needed[n].second)
		}
		span := order[needed[0].first : last+1]
		for _, id := range span {
			for _, parent := range g.shape.Parents(id) {
				ancestors[id] |= ancestors[parent]
			}
		}
		for _, p := range needed[:n] {
			if ancestors[order[p.second]]&bit[p.first] == 0 {
				return p, true
			}
		}
		for _, id := range span {
			ancestors[id] = 0
		}
		needed = needed[n:]
	}
	return precedence{}, false
}
