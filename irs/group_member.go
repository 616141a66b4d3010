package irs

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/goirs/go-irs/internal/udp"
)

// A Member is one stream of a [Group]. Its methods are safe for concurrent use.
type Member struct {
	// What every period uses comes first. Shard.mu guards what changes.
	fn     func(*Job, *Buffer) error
	out    *outbox        // nil: it has no destination
	peer   netip.AddrPort // of all its datagrams, if it has one
	first  int64          // the shard's number of its first period
	last   int64          // its own number of its latest call; -1 before the first
	joined int64          // the shard's pass at that time, whose reservation did not have it
	runner *runner        // its own, while it runs apart
	calm   int32          // calls in a row that it has made there within its cost

	calling, ending bool

	shard *shard
	path
	cpu time.Duration // of a write to an outbox of its own

	ctx     context.Context // ends when it is to stop without delay
	cancel  context.CancelFunc
	settled chan struct{} // once it is ending: has a token whenever its call or its write may be over
	done    chan struct{}
	err     error // why it ended
	left    error // what it left unfinished
}

func (g *Group) newMember(ctx context.Context, dst io.Writer, fn func(*Job, *Buffer) error) (_ *Member, err error) {
	m := &Member{fn: fn, last: -1, done: make(chan struct{})}
	dst, err = unwrapSocket(dst)
	route, _ := dst.(*udp.Route)
	switch {
	case fn == nil:
		return nil, invalid("the function is nil: give one")
	case err != nil:
		return nil, err
	case isNil(dst):
	case g.cfg.Bytes == 0:
		return nil, invalid("the group reserves no bytes for a writer: set Bytes, or give a nil writer")
	case route != nil:
		m.path, m.peer = path{route.Conn, route.Peer.IsValid()}, route.Peer
	default:
		if m.out, err = g.newOutbox(dst, 1); err != nil {
			return nil, err
		}
		m.out.owner, m.cpu = m, m.out.task.CPUCost()
	}
	m.ctx, m.cancel = context.WithCancel(ctx)
	return m, nil
}

// discard undoes newMember.
func (m *Member) discard() {
	m.cancel()
	if m.ownsOutbox() {
		m.out.task.Close()
	}
}

func (m *Member) ownsOutbox() bool { return m.out != nil && m.out.owner == m }

// Wait returns when the member has ended and its reservation is free, with what [App.Run] would
// return. If ctx ends first it returns the context's error, and the member goes on.
func (m *Member) Wait(ctx context.Context) error {
	if err := m.check(); err != nil {
		return err
	}
	if ctx == nil {
		return packageError(invalid("the context is nil: give context.Background()"))
	}
	select {
	case <-m.done:
	case <-ctx.Done():
	}
	switch {
	case !isClosed(m.done):
		return ctx.Err()
	case m.left != nil && m.err != nil:
		return fmt.Errorf("%w; %w", m.err, m.left)
	}
	return m.err
}

// Close ends the member and returns its reservation, as [App.Close] does. It leaves the member's
// writer open. It may be called again, and from a function of the group, where it does not wait.
func (m *Member) Close() error {
	if err := m.check(); err != nil {
		return err
	}
	g := m.shard.group
	m.end(graphError(g.cfg.Name, ErrClosed))
	m.cancel()
	if a := callingApp(); a != nil && a.group == g {
		return nil
	}
	<-m.done
	return graphError(g.cfg.Name, m.left)
}

func (m *Member) check() error {
	if m == nil || m.shard == nil {
		return packageError(invalid("the member is nil or zero: use one that Group.Join returned"))
	}
	return m.shard.group.check()
}

// end has the member called no more. The first reason counts, and nil is a clean end.
func (m *Member) end(why error) {
	s := m.shard
	s.mu.Lock()
	first := m.endLocked(why)
	s.mu.Unlock()
	if first {
		go m.leave()
	}
}

// endLocked reports whether the caller is to start leave.
func (m *Member) endLocked(why error) (first bool) {
	if m.ending {
		if m.err == nil && !m.settledLocked() { // a clean end that did not get its last bytes out
			m.err = why
		}
		return false
	}
	m.ending, m.err, m.settled = true, why, make(chan struct{}, 1)
	m.shard.leaving = append(m.shard.leaving, m)
	return true
}

func (m *Member) fail(task string, err error) {
	m.end(&TaskError{Graph: m.shard.group.cfg.Name, Task: task, Err: err})
}

// settledLocked reports whether an ending member has no call or write in progress.
func (m *Member) settledLocked() bool {
	return isClosed(m.done) || !m.calling && (m.out == nil || m.out.emptyLocked())
}

// leave waits for the member's last call and write, by ever stronger means as [App.Run] does.
func (m *Member) leave() {
	s := m.shard
	s.mu.Lock()
	clean := m.err == nil
	s.mu.Unlock()
	if clean {
		m.await(m.ctx.Done())
	}
	m.cancel()
	settled := m.awaitFor(stopGrace)
	m.discard()
	if !settled {
		m.awaitFor(abandonAfter)
	}

	s.mu.Lock()
	if m.err == nil && m.out != nil && m.out.err != nil { // its last bytes may have been in that request
		m.err = &TaskError{Graph: s.group.cfg.Name, Task: writeTask, Err: m.out.err}
	}
	if m.calling {
		m.left = errors.New("a member's function is still running and was left behind: have it return when Job.Context ends")
	} else if m.ownsOutbox() && m.out.lost > 0 {
		m.left = undelivered(m.out.lost)
	}
	s.leaving = slices.DeleteFunc(s.leaving, func(other *Member) bool { return other == m })
	s.members[slices.Index(s.members, m)], m.out = nil, nil
	s.mu.Unlock()
	s.group.release(m)
	close(m.done)
}

type undelivered int

func (n undelivered) Error() string { return fmt.Sprintf("%d bytes were not written", int(n)) }

// await reports whether the member settled before stop was closed.
func (m *Member) await(stop <-chan struct{}) bool {
	for {
		m.shard.mu.Lock()
		settled := m.settledLocked()
		m.shard.mu.Unlock()
		if settled {
			return true
		}
		select {
		case <-m.settled:
		case <-stop:
			return false
		}
	}
}

func (m *Member) awaitFor(d time.Duration) bool {
	ctx, cancel := context.WithTimeout(context.Background(), d)
	defer cancel()
	return m.await(ctx.Done())
}
