package irs

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/admit"
	"github.com/goirs/go-irs/internal/cpu"
	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/udp"
)

// The tasks of a shard, by name and by index.
const (
	memberTask, writeTask   = "members", "write"
	memberIndex, writeIndex = 0, 1
)

const (
	// memberOverhead is the CPU time to pass from one member to the next.
	memberOverhead = 250 * time.Nanosecond

	// A shard is large enough to share the cost of waking a core, and small enough that its
	// last member is not much later than its first.
	shardTime       = 2 * time.Millisecond
	shardsPerWindow = 8
	maxShardMembers = 512
	maxShardBytes   = 2 << 20
	maxShardPackets = 4096
)

// A path is how a member's bytes leave. The zero path is that of one that shares no socket.
type path struct {
	socket  *udp.Conn
	onePeer bool
}

// A shard is one graph of a group. Its first task is a [pass] over its members, which sends
// their bytes as it goes. Its second, if the group has Bytes, holds their time on the link and
// waits for what could not be sent at once.
type shard struct {
	group *Group
	app   *App
	path  path          // of all its members
	out   *outbox       // to that socket
	price *udp.Endpoint // never used; it knows the CPU time of one member's datagrams

	limit time.Duration // of the cost to which it grows

	// Under Group.mu.
	count, capacity int
	ownWrites       time.Duration // the CPU time of those to other writers
	reserved        atomic.Int64  // for how many members admission is to price the link

	mu      platform.Mutex
	members []*Member // nil where one has left, so that the others keep their places
	leaving []*Member
	pass
}

// newShard admits a shard with one member, and runs it.
func (g *Group) newShard(m *Member) (_ *shard, err error) {
	cfg := &g.cfg
	s := &shard{group: g, path: m.path, count: 1, ownWrites: m.cpu}
	s.reserved.Store(1)
	if m.socket != nil {
		s.price = udp.Open(&udp.Route{Conn: m.socket, Peer: m.peer}, true, cfg.Bytes, 1)
	}
	s.limit = min(shardTime, g.retired.Deadline/shardsPerWindow)
	s.capacity = max(1, min(maxShardMembers, maxShardBytes/max(cfg.Bytes, 1), maxShardPackets/cfg.Packets, int(s.limit/s.cost())))
	if m.socket != nil {
		if s.out, err = g.newOutbox(&udp.Route{Conn: m.socket, Refused: s.refused}, s.capacity); err != nil {
			return nil, graphError(cfg.Name, err)
		}
		s.out.shard = s
	}

	graph := NewGraph(cfg.Name, cfg.Period, cfg.Options...)
	graph.group, graph.keepPhase = g, true
	cost, option := s.cost(), YieldsEvery(s.cost())
	if g.ofLoops {
		cost, option, graph.keepPhase, s.capacity = 0, Elastic(), false, min(s.capacity, loopsPerShard)
	}
	// The function is never called. It holds the placement, which the pass gives its runners.
	members := graph.Compute(memberTask, cost, func(*Job) error { return nil }, option)
	graph.steps[memberIndex].custom = (*passTask)(s)
	if cfg.Bytes > 0 {
		graph.Depend(graph.Use(writeTask, &writeWait{shard: s}), members)
	}
	if s.app, err = g.sched.Admit(graph); err != nil {
		s.closeOutbox()
		return nil, err
	}
	s.members = make([]*Member, 0, s.capacity)
	s.initPass()
	s.placeWrites(m)
	_ = s.seat(m) // it has not ended, since it has not run
	go func() { s.endAll(s.app.Run(context.Background())) }()
	return s, nil
}

// cost is the CPU time of a pass.
func (s *shard) cost() time.Duration {
	g := s.group
	each := g.cfg.Cost + memberOverhead
	if s.price != nil {
		each += s.price.CPUCost(g.cfg.Bytes, g.cfg.Packets)
	}
	measured := g.meter.mean()
	if g.cfg.Cost == 0 {
		measured += time.Duration(float64(measured) * g.sched.cfg.Probation.Margin)
	}
	return max(time.Duration(s.count)*each+s.ownWrites, time.Duration(s.count)*measured)
}

func (s *shard) reservedCost() time.Duration { return s.app.exec.Plan().Windows[memberIndex].Cost }

func (s *shard) full() bool { return s.count == s.capacity || !s.group.ofLoops && s.cost() >= s.limit }

// reprice asks for the present price. If that does not fit, the shard keeps what it has.
func (s *shard) reprice() {
	s.group.mu.Lock()
	defer s.group.mu.Unlock()
	if s.count > 0 {
		_ = s.resize(s.cost())
	}
}

// trim returns what the shard was charged beyond the present price, which falls as it is learned.
func (s *shard) trim() {
	const noise = 32
	if cost := s.cost(); cost+cost/noise < s.reservedCost() {
		_ = s.resize(cost)
	}
}

// A memberMeter follows the mean CPU time of a member, over the last few passes of all shards.
type memberMeter struct{ used, calls atomic.Int64 }

// add takes a pass. What any function is excused is no member's: in a small shard it is mostly cold caches.
func (m *memberMeter) add(used time.Duration, calls int) {
	const passes = 16
	m.used.Add(passes*int64(max(0, used-platform.Tolerated(0))) - m.used.Load()/passes)
	m.calls.Add(passes*int64(calls) - m.calls.Load()/passes)
}

func (m *memberMeter) mean() time.Duration {
	return time.Duration(m.used.Load() / max(m.calls.Load(), 1))
}

// grow admits one more member.
func (s *shard) grow(m *Member) error {
	s.count, s.ownWrites = s.count+1, s.ownWrites+m.cpu
	err := s.resize(s.cost())
	if err == nil {
		s.placeWrites(m)
		err = s.seat(m)
	}
	if err != nil {
		s.count, s.ownWrites = s.count-1, s.ownWrites-m.cpu
		s.reserved.Store(int64(s.count))
	}
	return err
}

// shrink returns a member's share. If the smaller windows do not fit the phase, the larger stay.
func (s *shard) shrink(m *Member) {
	s.count, s.ownWrites = s.count-1, s.ownWrites-m.cpu
	if s.count > 0 && !s.group.closed {
		_ = s.resize(min(s.cost(), s.reservedCost()))
	}
}

// resize changes the reservation. A refusal is not announced, since another shard may have room.
func (s *shard) resize(cost time.Duration) error {
	scheduler := s.group.sched
	scheduler.mu.Lock()
	defer scheduler.mu.Unlock()
	if isClosed(s.app.closing) || isClosed(scheduler.draining) {
		return ErrClosed
	}
	s.reserved.Store(int64(s.count))
	if s.group.ofLoops {
		return nil
	}
	return scheduler.admission.Change(&s.app.admitted, func(d *admit.Demand) bool {
		d.Tasks[memberIndex].Declare(cost)
		return true
	})
}

// placeWrites has the writes that must wait made on the shard's core: its own, and a new member's.
func (s *shard) placeWrites(m *Member) {
	if out := cmp.Or(m.out, s.out); out != nil {
		out.task.Place(s.app.exec.Plan().Clock.(*cpu.Core))
	}
}

// seat gives a member its place, unless the shard has ended.
func (s *shard) seat(m *Member) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended {
		return ErrClosed
	}
	m.shard, m.joined, m.out = s, s.serial, cmp.Or(m.out, s.out)
	if m.ownsOutbox() {
		m.out.shard = s
	}
	if free := slices.Index(s.members, nil); free >= 0 {
		s.members[free] = m
	} else {
		s.members = append(s.members, m)
	}
	return nil
}

// endAll ends the shard and its members, and returns them.
func (s *shard) endAll(why error) []*Member {
	s.mu.Lock()
	s.ended = true
	members := slices.DeleteFunc(slices.Clone(s.members), func(m *Member) bool { return m == nil })
	s.mu.Unlock()
	for _, m := range members {
		m.end(why)
		m.cancel()
	}
	return members
}

// refused ends the members that write to a peer which cannot be sent to. For one that has many
// peers it only counts.
func (s *shard) refused(peer netip.AddrPort, err error) {
	s.app.stats.Fail(writeIndex, err)
	var members []*Member
	s.mu.Lock()
	for _, m := range s.members {
		if m != nil && m.peer == peer {
			members = append(members, m)
		}
	}
	s.mu.Unlock()
	for _, m := range members {
		m.fail(writeTask, err)
	}
}

func (s *shard) close() {
	_ = s.app.Close() // a pass leaves no task behind
	s.closeOutbox()
}

func (s *shard) closeOutbox() {
	if s.out != nil {
		s.out.task.Close()
	}
}

// wakeLeavingLocked follows the end of a call or of a write.
func (s *shard) wakeLeavingLocked() {
	for _, m := range s.leaving {
		select {
		case m.settled <- struct{}{}:
		default:
		}
	}
}
