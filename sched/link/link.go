package link

import (
	"time"

	"github.com/goirs/go-irs/internal/linkq"
	"github.com/goirs/go-irs/internal/platform"
)

const (
	// leastChunkTime is short enough for a period of 250 µs.
	leastChunkTime = 100 * time.Microsecond

	// wakeLatency is how long a loop takes to get to a new request.
	wakeLatency = 10 * time.Microsecond
)

// A link shares out the time of one wire. It has no thread: a task that is granted time moves its
// bytes on its own core. While no request is queued, none takes the link's lock.
type link struct {
	name       string
	leastDelay time.Duration

	mu    platform.Mutex
	queue *linkq.Queue[*Task]
}

func newLink(name string, bandwidth float64, chunkTime time.Duration) *link {
	// A longer chunk is handed over sooner, so it delays no request's end.
	chunk := linkq.ChunkOf(bandwidth, leastChunkTime)
	return &link{
		name: name, queue: linkq.New[*Task](bandwidth, chunkTime, time.Now()),
		leastDelay: max(linkq.TimeOf(chunk, bandwidth), time.Duration(chunk/bytesPerNano)) + wakeLatency,
	}
}

// Name implements [sched.Resource].
func (l *link) Name() string { return l.name }

// Capacity implements [sched.Resource].
func (l *link) Capacity() float64 { return linkq.Capacity }

// LeastDelay is the time of one chunk, on the wire or in its system call, and of
// waking a loop. For larger datagrams, see [Task.Blocking].
func (l *link) LeastDelay() time.Duration { return l.leastDelay }

// enqueue has t woken with a grant when its turn comes.
func (l *link) enqueue(t *Task, now time.Time) {
	l.mu.Lock()
	l.queue.Continue(&t.entry, now)
	l.dispatchAndUnlock(now)
}

// withdraw takes t out of the queue, and gives back a grant that it has not used.
func (l *link) withdraw(t *Task, now time.Time) {
	l.mu.Lock()
	l.queue.Withdraw(&t.entry)
	l.queue.Correct(int(t.granted.Swap(0)), 0)
	l.dispatchAndUnlock(now)
}

func (l *link) dispatch(now time.Time) {
	l.mu.Lock()
	l.dispatchAndUnlock(now)
}

// dispatchAndUnlock grants all that the wire has room for. The task that comes next is woken when
// there is room again, and calls dispatch. Waking is done under the lock, so that a caller that is
// preempted holds up nobody.
func (l *link) dispatchAndUnlock(now time.Time) {
	defer l.mu.Unlock()
	for {
		next, bytes, retry := l.queue.Next(now)
		switch {
		case next == nil:
			return
		case bytes == 0:
			next.Owner.placed.Load().WakeAt(retry)
			return
		}
		next.Owner.granted.Store(int64(bytes))
		next.Owner.wake()
	}
}
