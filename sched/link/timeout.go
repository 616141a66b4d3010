package link

import (
	"container/heap"
	"fmt"
	"os"
	"time"
)

// pollGrace is how long a poll waits for its turn, or for a relay's first Read.
const pollGrace = 200 * time.Microsecond

var (
	errTimeout = fmt.Errorf("the peer took longer than the task's Timeout: %w", os.ErrDeadlineExceeded)
	errTorn    = fmt.Errorf("a write timed out part-way (%w), so the stream has lost its framing: replace the writer", os.ErrDeadlineExceeded)
)

// timeouts is a heap of the requests that wait with a timeout, the next to expire on top.
type timeouts []*Task

// countdown is the state of a request's timeout, which runs only while it waits.
type countdown struct {
	left    time.Duration
	expires time.Time
	index   int // 1 + index in timeouts, or 0
}

// run starts t's countdown, if it has one.
func (h *timeouts) run(t *Task, now time.Time) {
	if e := &t.endpoint; (e.timeout > 0 || e.poll) && t.countdown.index == 0 {
		t.countdown.expires = now.Add(t.countdown.left)
		heap.Push(h, t)
	}
}

func (h *timeouts) pause(t *Task) {
	if t.countdown.index > 0 {
		heap.Remove(h, t.countdown.index-1)
		t.countdown.left = time.Until(t.countdown.expires)
	}
}

// next is when the first expires, or zero.
func (h timeouts) next() time.Time {
	if len(h) == 0 {
		return time.Time{}
	}
	return h[0].countdown.expires
}

func (h timeouts) Len() int { return len(h) }

func (h timeouts) Less(i, j int) bool { return h[i].countdown.expires.Before(h[j].countdown.expires) }

func (h timeouts) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].countdown.index, h[j].countdown.index = i+1, j+1
}

func (h *timeouts) Push(x any) {
	*h = append(*h, x.(*Task))
	x.(*Task).countdown.index = len(*h)
}

func (h *timeouts) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], *h, t.countdown.index = nil, (*h)[:last], 0
	return t
}

// expire ends a request that has waited as long as it may.
func (d *driver) expire(t *Task) {
	x, e := &t.transfer, &t.endpoint
	if t.state == awaitsPeer {
		t.port.expire(x)
	}
	satisfied := x.N == len(x.data) || e.poll || !e.writes && !e.fill && (x.N > 0 || x.Packets > 0)
	if x.Err == nil && !satisfied {
		x.Err = errTimeout
	}
	d.end(t)
}
