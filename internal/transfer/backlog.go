package transfer

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/sched"
)

// minPackets is how many packets a backlog can hold at least, bytes permitting.
const minPackets = 256

// A Backlog is a write that passes an even share of bytes to another task in
// each period, and keeps the excess for later periods. A request ends when this
// period's share is written and the rest of its Data is in the backlog. If that
// does not fit, the request goes on, at one share per period, until it does.
//
// Packets are never split. What a period leaves of its share, because the next
// packet is larger, is added to the next period's.
//
// A failed write loses only the bytes of its own share: a stream keeps those
// that were not written, and packets are dropped, as a network would drop them.
type Backlog struct {
	size, average   int
	perRequest      int // the most packets in one request; 0 for a stream
	period          atomic.Int64
	length, dropped atomic.Int64
	task            atomic.Pointer[sched.Task]
	onWritten       func()      // b.written, bound once
	timer           *time.Timer // starts the next share of a request that goes on

	mu       platform.Mutex
	phase    phase
	canceled bool

	// These belong to the request, from Start to Done.
	queue    queue
	credit   int // bytes that may be written now
	request  sched.Request
	accepted int       // packets of the request that are in the queue
	share    int       // bytes that the task is writing
	shareAt  time.Time // when it began
	ends     []int     // of the share's packets
	result   sched.Result
}

type phase uint8

const (
	idle    phase = iota
	writing       // a share is being prepared or written
	pausing       // the timer is set
)

// NewBacklog returns a backlog of size bytes, of which average leave per period.
// Packets is the most packets in one request, or 0 if there are no boundaries
// to keep. Call SetTask and SetPeriod before the first request.
func NewBacklog(size, average, packets int) *Backlog {
	b := &Backlog{size: size, average: average}
	b.queue.data = make([]byte, size+average)
	b.queue.joined = make([]byte, 0, min(2*average, size))
	b.queue.lengths = make([]int, max(2*packets, minPackets))
	b.onWritten = b.written
	b.timer = time.AfterFunc(time.Hour, b.resume)
	b.timer.Stop()
	return b
}

// SetTask names the task that writes, while no request is outstanding. It must
// take average bytes in one request. If it has a method MaxPackets that returns
// a positive number, it gets whole packets, and must take size bytes.
func (b *Backlog) SetTask(t sched.Task) {
	b.perRequest = 0
	if p, ok := t.(interface{ MaxPackets() int }); ok {
		b.perRequest = p.MaxPackets()
	}
	switch q := &b.queue; {
	case b.perRequest == 0:
		q.packets = 0
	case q.packets == 0 && q.bytes > 0: // left by a stream
		q.lengths[q.first], q.packets = q.bytes, 1
	}
	b.ends = slices.Grow(b.ends[:0], b.perRequest)
	b.task.Store(&t)
}

// SetPeriod sets the time between the shares of a request that has to go on.
func (b *Backlog) SetPeriod(d time.Duration) { b.period.Store(int64(d)) }

// Len is how many bytes are waiting. It may be called at any time.
func (b *Backlog) Len() int { return int(b.length.Load()) }

// Dropped is how many bytes of packets the latest request lost to a failed write.
func (b *Backlog) Dropped() int { return int(b.dropped.Load()) }

func (b *Backlog) inner() sched.Task { return *b.task.Load() }

// Resource is that of the task.
func (b *Backlog) Resource() sched.Resource { return b.inner().Resource() }

// Cost is that of the task.
func (b *Backlog) Cost() time.Duration { return b.inner().Cost() }

// CPUCost is that of the task, if it states one, and of copying a full request
// in and a share out at 4 bytes per nanosecond.
func (b *Backlog) CPUCost() time.Duration {
	cost := time.Duration(b.size/4 + b.average/4)
	if t, ok := b.inner().(CPUCoster); ok {
		cost += t.CPUCost()
	}
	return cost
}

// Blocking is that of the task, if it states one.
func (b *Backlog) Blocking() time.Duration {
	if t, ok := b.inner().(Blocker); ok {
		return t.Blocking()
	}
	return 0
}

// Finish returns the outcome. Its N is the bytes of Data that were taken in.
func (b *Backlog) Finish() sched.Result { return b.result }

// Cancel ends the request soon. What is in the backlog stays there.
func (b *Backlog) Cancel() {
	b.mu.Lock()
	was := b.phase
	if b.canceled = was != idle; was == pausing {
		b.phase = writing
	}
	b.mu.Unlock()
	switch was {
	case writing:
		b.inner().Cancel()
	case pausing:
		b.timer.Stop()
		b.end(sched.ErrCanceled)
	}
}

// Start adds r.Data, which may be empty, and writes this period's share.
func (b *Backlog) Start(r sched.Request) {
	b.request, b.accepted, b.result = r, 0, sched.Result{}
	b.dropped.Store(0)
	if len(r.Data) > b.size {
		b.end(fmt.Errorf("a request of %d bytes exceeds the backlog's %d: give the task a larger size", len(r.Data), b.size))
		return
	}
	b.mu.Lock()
	b.phase, b.canceled = writing, false
	b.mu.Unlock()
	b.writeShare()
}

// accept moves Data into the queue, until that holds limit bytes.
func (b *Backlog) accept(limit int) {
	r, n := &b.request, &b.result.N
	for *n < len(r.Data) {
		end := min(len(r.Data), *n+max(0, limit-b.queue.bytes))
		if b.perRequest > 0 {
			if end = len(r.Data); b.accepted < len(r.Packets) {
				end = min(max(r.Packets[b.accepted], *n), end)
			}
			if b.queue.bytes+end-*n > limit || b.queue.packets == len(b.queue.lengths) {
				break
			}
			b.accepted++
		} else if end == *n {
			break
		}
		b.queue.push(r.Data[*n:end], b.perRequest > 0)
		*n = end
	}
	b.length.Store(int64(b.queue.bytes))
}

func (b *Backlog) writeShare() {
	b.accept(len(b.queue.data))
	b.shareAt, b.ends = time.Now(), b.ends[:0]
	b.share = min(b.average, b.queue.bytes)
	if b.perRequest > 0 {
		b.takePackets()
	}
	r := b.request
	r.Data, r.Packets, r.Done = b.queue.front(b.share), b.ends, b.onWritten
	if b.share == 0 {
		b.proceed()
		return
	}
	task := b.inner()
	task.Start(r)
	b.mu.Lock()
	missed := b.canceled && b.phase == writing // Cancel came before the task had the request
	b.mu.Unlock()
	if missed {
		task.Cancel()
	}
}

// takePackets makes a share of the packets that the credit covers.
func (b *Backlog) takePackets() {
	b.credit, b.share = min(b.credit+b.average, len(b.queue.data)), 0
	for i := range min(b.queue.packets, b.perRequest) {
		next := b.queue.packet(i)
		if b.share+next > b.credit || i > 0 && b.share+next > b.size {
			b.credit -= b.share
			return
		}
		b.share += next
		b.ends = append(b.ends, b.share)
	}
	b.credit = 0 // only waiting for a larger packet saves up
}

func (b *Backlog) written() {
	r := b.inner().Finish()
	if b.result.Used += r.Used; b.result.Began.IsZero() {
		b.result.Began = r.Began
	}
	if b.perRequest > 0 && !errors.Is(r.Err, sched.ErrCanceled) {
		b.dropped.Store(int64(b.share - r.N))
		r.N = b.share
	}
	b.queue.pop(r.N)
	if r.Err != nil {
		b.accept(b.size)
		if n := b.result.N; b.perRequest == 0 && n < len(b.request.Data) && n <= b.queue.bytes {
			b.queue.bytes, b.result.N = b.queue.bytes-n, 0 // a stream gets all of a request or none
			b.length.Store(int64(b.queue.bytes))
		}
		b.end(r.Err)
		return
	}
	b.proceed()
}

// proceed ends the request, or has it write another share a period later.
func (b *Backlog) proceed() {
	b.accept(b.size)
	if b.result.N == len(b.request.Data) && b.queue.bytes <= b.size {
		b.end(nil)
		return
	}
	period := time.Duration(b.period.Load())
	wait := period - time.Since(b.shareAt)
	b.request.Deadline = b.request.Deadline.Add(period + max(0, -wait))
	b.mu.Lock()
	canceled := b.canceled
	if !canceled {
		b.phase = pausing
	}
	b.mu.Unlock()
	if canceled {
		b.end(sched.ErrCanceled)
		return
	}
	// A Go timer will do, since the period is late already.
	b.timer.Reset(wait)
}

func (b *Backlog) resume() {
	b.mu.Lock()
	due := b.phase == pausing
	if due {
		b.phase = writing
	}
	b.mu.Unlock()
	if due {
		b.writeShare()
	}
}

func (b *Backlog) end(err error) {
	done := b.request.Done
	b.request, b.result.Err = sched.Request{}, err
	b.mu.Lock()
	b.phase = idle
	b.mu.Unlock()
	done()
}
