package transfer

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/sched"
)

const period = 10 * time.Millisecond

// A sink is a task that completes each request at once, and records it.
type sink struct {
	sched.Task
	maxPackets int
	fail       error
	bytes      []byte
	packets    []int // their lengths
	shares     []int
	result     sched.Result
}

func (s *sink) MaxPackets() int      { return s.maxPackets }
func (s *sink) Finish() sched.Result { return s.result }
func (s *sink) Cancel()              {}

func (s *sink) Start(r sched.Request) {
	if s.result = (sched.Result{Err: s.fail}); s.fail == nil {
		s.result.N, s.bytes, s.shares = len(r.Data), append(s.bytes, r.Data...), append(s.shares, len(r.Data))
		from := 0
		for _, end := range r.Packets {
			s.packets, from = append(s.packets, end-from), end
		}
	}
	r.Done()
}

// A clock has one timer.
type clock struct{ timer *time.Timer }

func (c *clock) Arm(t *edf.Entry[func()], at time.Time) {
	c.timer = time.AfterFunc(time.Until(at), t.Value)
}
func (c *clock) Disarm(*edf.Entry[func()]) bool { return c.timer.Stop() }

func newBacklog(size, average, packets int) (*Backlog, *sink) {
	b, s := NewBacklog(Config{Size: size, Average: average, Packets: packets}), &sink{maxPackets: 2 * packets}
	b.SetTask(s)
	b.SetPeriod(period, new(clock))
	return b, s
}

func run(b *Backlog, data []byte, ends ...int) sched.Result {
	done := make(chan struct{})
	b.Start(sched.Request{Data: data, Packets: ends, Done: func() { close(done) }})
	<-done
	return b.Finish()
}

func drain(b *Backlog) {
	for b.Len() > 0 {
		run(b, nil)
	}
}

func TestOnlyAFullBacklogWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, s := newBacklog(100, 10, 0)
		began := time.Now()
		run(b, make([]byte, 100))
		run(b, make([]byte, 20))
		assert.Equal(t, 100, b.Len())
		assert.Zero(t, time.Since(began))

		assert.Equal(t, 30, run(b, make([]byte, 30)).N)
		assert.Equal(t, 2*period, time.Since(began))
		drain(b)
		assert.Equal(t, slices.Repeat([]int{10}, 15), s.shares)
		assert.Zero(t, b.Len())
	})
}

func TestRandomFramesLeaveInOrderAtTheAverage(t *testing.T) {
	const size, average, largest = 1000, 100, 250
	for _, packets := range []int{0, 4} {
		synctest.Test(t, func(t *testing.T) {
			b, s := newBacklog(size, average, packets)
			random := rand.New(rand.NewPCG(1, 2))
			var sent []byte
			var lengths []int
			for range 2000 {
				var data []byte
				var ends []int
				for range random.IntN(5) * random.IntN(2) {
					n := 1 + random.IntN(largest)
					data = append(data, bytes.Repeat([]byte{byte(random.Int())}, n)...)
					ends, lengths = append(ends, len(data)), append(lengths, n)
				}
				require.Equal(t, sched.Result{N: len(data)}, run(b, data, ends...))
				require.LessOrEqual(t, b.Len(), size)
				sent = append(sent, data...)
			}
			drain(b)
			assert.True(t, bytes.Equal(sent, s.bytes))
			if packets == 0 {
				assert.Equal(t, average, slices.Max(s.shares))
			} else {
				assert.Less(t, slices.Max(s.shares), average+largest)
				assert.Equal(t, lengths, s.packets)
			}
		})
	}
}

func TestCancelEndsTheWaitAndKeepsTheBytes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, s := newBacklog(100, 10, 0)
		run(b, make([]byte, 100))
		time.AfterFunc(period*3/2, b.Cancel)
		assert.Equal(t, sched.Result{N: 30, Err: sched.ErrCanceled}, run(b, make([]byte, 100)))
		time.Sleep(time.Second)
		assert.Equal(t, 100, b.Len())
		assert.Len(t, s.bytes, 30)
	})
}

func TestFailureKeepsAStreamAndDropsPackets(t *testing.T) {
	failure := errors.New("the peer is down")
	for packets, want := range map[int]string{0: "abcdef", 3: "cdef"} {
		synctest.Test(t, func(t *testing.T) {
			b, s := newBacklog(6, 2, packets)
			s.fail = failure
			assert.Same(t, failure, run(b, []byte("abcdef"), 2, 4, 6).Err)
			assert.Equal(t, 6-len(want), b.Dropped())
			if packets == 0 {
				assert.Zero(t, run(b, []byte("lost")).N, "a request that does not fit is left out whole")
			}
			s.fail = nil
			drain(b)
			assert.Equal(t, want, string(s.bytes))
		})
	}
}

func TestBacklogDoesNotAllocate(t *testing.T) {
	b, s := newBacklog(1000, 300, 2)
	r := sched.Request{Data: make([]byte, 290), Packets: []int{200, 290}, Done: func() {}}
	run(b, make([]byte, 700), 300, 700)
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		s.bytes, s.packets, s.shares = s.bytes[:0], s.packets[:0], s.shares[:0]
		b.Start(r)
	}))
}

// A busyLink completes reserved requests at once, and others when they are made so.
type busyLink struct {
	sink
	spare *sched.Request
}

func (l *busyLink) Start(r sched.Request) {
	if r.Unreserved {
		l.spare = &r
	} else {
		l.sink.Start(r)
	}
}

func (l *busyLink) Reschedule(time.Time) { l.sink.Start(*l.spare) }

func TestEagerShareIsTakenOverByTheNextPeriod(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, l := NewBacklog(Config{Size: 100, Average: 10, Eager: true}), new(busyLink)
		b.SetTask(l)
		b.SetPeriod(period, new(clock))
		run(b, make([]byte, 24))
		run(b, nil)
		run(b, make([]byte, 9))
		assert.Equal(t, []int{10, 10, 4, 6}, l.shares, "each period writes the average")
		assert.Equal(t, 3, b.Len())
	})
}

func TestFailureBetweenRequestsIsReportedByTheNext(t *testing.T) {
	b, l := NewBacklog(Config{Size: 100, Average: 10, Packets: 2, Eager: true}), &busyLink{sink: sink{maxPackets: 2}}
	b.SetTask(l)
	require.NoError(t, run(b, make([]byte, 20), 10, 20).Err)
	l.fail = errors.New("the peer is down")
	l.sink.Start(*l.spare)
	assert.Equal(t, 10, b.Len(), "or a graph that has ended would not ask")
	assert.Same(t, l.fail, run(b, nil).Err)
	assert.Equal(t, 10, b.Dropped())
	assert.Zero(t, b.Len())
}
