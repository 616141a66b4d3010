package irs

import (
	"fmt"
	"io"
	"net/netip"
	"syscall"
	"time"

	"github.com/goirs/go-irs/internal/cause"
	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/internal/udp"
	"github.com/goirs/go-irs/sched"
	"github.com/goirs/go-irs/sched/link"
)

// A batch is sent once it has so many packets, or so much time on the link, which the link lets a
// caller move by itself. Nor does its first member wait much longer than that for the others' functions.
const (
	batchPackets = 32
	batchTime    = 50 * time.Microsecond
	batchWait    = 250 * time.Microsecond
)

// An outbox holds what members have written until a link's task has sent it: that of a whole shard
// for a socket, or that of one member for any other writer. Shard.mu guards it.
type outbox struct {
	shard  *shard
	owner  *Member // nil if it is the shard's
	task   *link.Task
	onSent func()
	batch  int // how many members' bytes go in one request

	// The packets from first on are waiting, and those before are being sent or have been.
	data   []byte
	ends   []int // from the start of their request
	peers  []netip.AddrPort
	start  int // of the waiting packets, in data
	first  int
	puts   int // that they came from
	shared period

	sending int           // bytes in the request that is outstanding
	used    time.Duration // of the link, since the shard last asked
	waiter  func()        // to be called when it is empty
	err     error         // of a request, after which nothing more is sent
	lost    int           // bytes
}

// newOutbox returns one for so many members. It has room for a period of each, and the task takes
// twice that, since one that runs apart may be a period late.
func (g *Group) newOutbox(dst io.Writer, members int) (_ *outbox, err error) {
	bytes, packets, periods := members*g.cfg.Bytes, members*g.cfg.Packets, min(members, 2)
	o := &outbox{data: make([]byte, 0, bytes), ends: make([]int, 0, packets), peers: make([]netip.AddrPort, 0, packets)}
	o.batch = max(1, min(members, batchPackets/g.cfg.Packets, int(batchTime/g.price.Cost()), int(batchWait/max(g.cfg.Cost, 1))))
	o.onSent = o.sent
	o.task, err = g.sched.links.Open(link.Endpoint{Link: g.cfg.Link, Writer: dst, Size: periods * bytes, Packets: periods * packets})
	if err != nil {
		return nil, g.sched.bindError(writeTask, err)
	}
	return o, nil
}

func (o *outbox) emptyLocked() bool { return len(o.data) == 0 }

var errTooLong = fmt.Errorf("a datagram is longer than %d bytes (%w): split it, with Packets", udp.MaxDatagram, syscall.EMSGSIZE)

// putLocked takes all of a member's buffer or nothing, and reports whether a batch is full.
func (o *outbox) putLocked(m *Member, b *exec.Buffer, p *period) (full bool, err error) {
	data, ends, peers := b.Packets()
	if len(data) == 0 || o.err != nil {
		return false, nil
	}
	if len(ends) == 0 {
		ends = []int{len(data)}
	}
	held, start := len(o.ends), 0
	for i, end := range ends {
		peer := m.peer
		if !peer.IsValid() && i < len(peers) {
			peer = peers[i]
		}
		// One member's mistake must not fail a request that carries the others' datagrams.
		if o.owner == nil && !peer.IsValid() {
			err = udp.ErrNoPeer
		} else if o.owner == nil && end-start > udp.MaxDatagram {
			err = errTooLong
		}
		o.ends, o.peers, start = append(o.ends, len(o.data)-o.start+end), append(o.peers, peer), end
	}
	if err != nil {
		o.ends, o.peers = o.ends[:held], o.peers[:held]
		return false, err
	}
	o.data, o.puts = append(o.data, data...), o.puts+1
	if o.puts == 1 {
		o.shared = *p
	}
	return o.puts >= o.batch, nil
}

// flush sends what is waiting, unless a request is outstanding, whose end will. O may be nil.
func (o *outbox) flush() {
	if o == nil {
		return
	}
	o.shard.mu.Lock()
	r := sched.Request{
		Deadline: o.shared.due, Unreserved: o.shared.unreserved, Done: o.onSent,
		Data: o.data[o.start:], Packets: o.ends[o.first:], Peers: o.peers[o.first:],
	}
	ready := o.sending == 0 && len(r.Data) > 0
	if ready {
		o.sending, o.start, o.first, o.puts = len(r.Data), len(o.data), len(o.ends), 0
	}
	o.shard.mu.Unlock()
	if ready {
		o.task.Start(r)
	}
}

// sent follows a request.
func (o *outbox) sent() {
	s, result := o.shard, o.task.Finish()
	if o.owner != nil && result.Err != nil {
		s.app.stats.Fail(writeIndex, result.Err)
		o.owner.fail(writeTask, result.Err)
	}
	var waiter func()
	s.mu.Lock()
	if late := time.Since(o.shared.due); late > 0 && o.owner != nil && result.Err == nil {
		s.lose(&o.shared, writeIndex, late, cause.Peer)
	}
	if result.Err != nil {
		o.err, o.lost, o.start = result.Err, o.sending-result.N, len(o.data)
	}
	o.sending, o.used = 0, o.used+result.Used
	more := o.start < len(o.data)
	if !more {
		o.data, o.ends, o.peers, o.start, o.first, o.puts = o.data[:0], o.ends[:0], o.peers[:0], 0, 0, 0
		waiter, o.waiter = o.waiter, nil
		s.wakeLeavingLocked()
	}
	s.mu.Unlock()
	if more {
		o.flush()
	} else if waiter != nil {
		waiter()
	}
}

// A writeWait is the task of a shard that holds its time on the link. It waits for the shard's
// outbox, but for no member's own, whose peer may stall.
type writeWait struct {
	shard *shard
	began time.Time
}

func (w *writeWait) Resource() sched.Resource { return w.shard.group.price.Resource() }

func (w *writeWait) Cost() time.Duration {
	return time.Duration(w.shard.reserved.Load()) * w.shard.group.price.Cost()
}

func (w *writeWait) Start(r sched.Request) {
	s := w.shard
	w.began = time.Now()
	s.mu.Lock()
	waits := s.out != nil && !s.out.emptyLocked()
	if waits {
		s.out.waiter = r.Done
	}
	s.mu.Unlock()
	if waits {
		s.out.flush()
	} else {
		r.Done()
	}
}

func (w *writeWait) Finish() sched.Result {
	s, result := w.shard, sched.Result{Began: w.began}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.out != nil {
		result.Err, result.Used, s.out.used = s.out.err, s.out.used, 0
	}
	return result
}

func (w *writeWait) Cancel() {
	if w.shard.out != nil {
		w.shard.out.task.Cancel()
	}
}
