package link

import (
	"slices"
	"time"

	"github.com/goirs/go-irs/internal/platform"
)

// An identity tells whether two tasks use one endpoint in one direction. The
// zero identity is shared with nobody.
type identity struct {
	value         any    // the endpoint itself, unless the kernel can name it
	device, inode uint64 //nolint:unused,nolintlint // only Linux names endpoints
	writes        bool
}

// streams holds the streams that are in use, on any link.
type streams struct {
	mu   platform.Mutex
	open map[identity]*stream
}

// A stream is one direction of an endpoint. Its tasks take turns, a whole
// request at a time, so that their chunks do not interleave.
type stream struct {
	all      *streams
	identity identity
	users    int // guarded by all.mu

	// calls is held around each call to the endpoint by a relay, because an
	// abandoned call outlasts its turn.
	calls chan struct{}

	mu      platform.Mutex
	holder  *Task
	waiters []waiter // by deadline
}

type waiter struct {
	task     *Task
	deadline time.Time
}

func (all *streams) join(id identity) *stream {
	if id == (identity{}) {
		return nil
	}
	all.mu.Lock()
	defer all.mu.Unlock()
	s := all.open[id]
	if s == nil {
		if all.open == nil {
			all.open = map[identity]*stream{}
		}
		s = &stream{all: all, identity: id, calls: make(chan struct{}, 1)}
		all.open[id] = s
	}
	s.users++
	return s
}

// rejoin adds a user, on behalf of one that has not left.
func (s *stream) rejoin() {
	if s != nil {
		s.all.join(s.identity)
	}
}

func (s *stream) leave() {
	if s == nil {
		return
	}
	s.all.mu.Lock()
	defer s.all.mu.Unlock()
	s.users--
	if s.users == 0 {
		delete(s.all.open, s.identity)
	}
}

// takeTurn reports whether t may use its endpoint. If not, t is woken when it
// may.
func (t *Task) takeTurn() bool {
	s := t.stream
	if s == nil || t.hasTurn {
		return true
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.holder == nil {
		s.holder = t
	}
	t.hasTurn = s.holder == t
	if !t.hasTurn && t.state != waiting {
		i := len(s.waiters)
		for i > 0 && t.entry.Deadline.Before(s.waiters[i-1].deadline) {
			i--
		}
		s.waiters = slices.Insert(s.waiters, i, waiter{t, t.entry.Deadline})
	}
	return t.hasTurn
}

// leaveTurn gives up t's turn, or its place in the line.
func (t *Task) leaveTurn() {
	s := t.stream
	if s == nil {
		return
	}
	t.hasTurn = false
	var next *Task
	s.mu.Lock()
	if s.holder == t {
		if len(s.waiters) > 0 {
			next = s.waiters[0].task
			s.waiters = slices.Delete(s.waiters, 0, 1)
		}
		s.holder = next
	} else if i := slices.IndexFunc(s.waiters, func(w waiter) bool { return w.task == t }); i >= 0 {
		s.waiters = slices.Delete(s.waiters, i, i+1)
	}
	s.mu.Unlock()
	if next != nil {
		next.wake()
	}
}
