package linkq

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	ms        = time.Millisecond
	chunkTime = 100 * time.Microsecond
	bandwidth = 2000 * segment // a chunk is one segment, and takes 500 µs
)

var epoch = time.Unix(1e9, 0)

// A wire runs a queue in virtual time.
type wire struct {
	*Queue[string]
	now    time.Time
	grants []string
	sent   map[string]int
	ended  map[*Request[string]]time.Duration
}

func newWire(bandwidth float64) *wire {
	return &wire{Queue: New[string](bandwidth, chunkTime, epoch), now: epoch, sent: map[string]int{}, ended: map[*Request[string]]time.Duration{}}
}

func request(name string, bytes int, deadline time.Duration) *Request[string] {
	return &Request[string]{Owner: name, Left: bytes, Deadline: epoch.Add(deadline)}
}

func (w *wire) add(r *Request[string]) *Request[string] {
	r.Begin(w.now)
	w.Push(r, w.now)
	return r
}

func (w *wire) suspend(r *Request[string]) {
	w.Withdraw(r)
	w.Suspend(r, w.now)
}

func (w *wire) resume(r *Request[string]) {
	w.Resume(r, w.now)
	w.Push(r, w.now)
}

// runTo serves requests until the given time.
func (w *wire) runTo(t time.Duration) {
	for stop := epoch.Add(t); w.now.Before(stop); {
		r, bytes, retry := w.Next(w.now)
		switch {
		case bytes > 0:
			w.grants = append(w.grants, r.Owner)
			w.sent[r.Owner] += bytes
			r.Left -= bytes
			if r.Left == 0 {
				w.ended[r] = w.Free().Sub(epoch)
			} else {
				w.Continue(r, w.now)
			}
		case retry.IsZero() || retry.After(stop):
			w.now = stop
		default:
			w.now = retry
		}
	}
}

func TestChunkFollowsBandwidth(t *testing.T) {
	for bandwidth, want := range map[float64]int{1: 1, 1e4: 100, 1e6: 1448, 125e6: 12500, 1e15: 256 << 10} {
		assert.Equal(t, want, New[string](bandwidth, chunkTime, epoch).Chunk(), "at %g B/s", bandwidth)
	}
}

func TestServesByDeadlineThenArrival(t *testing.T) {
	w := newWire(bandwidth)
	w.add(request("late", segment, 30*ms))
	w.add(request("first", 2*segment, 10*ms))
	w.add(request("second", segment, 10*ms))
	w.runTo(time.Second)
	assert.Equal(t, []string{"first", "first", "second", "late"}, w.grants)
}

func TestUrgentRequestWaitsOneChunk(t *testing.T) {
	w := newWire(bandwidth)
	bulk := w.add(request("bulk", 200*segment, time.Second))
	w.runTo(10*ms + 1)
	urgent := w.add(request("urgent", segment, 12*ms))
	w.runTo(time.Second)
	assert.Equal(t, 11*ms, w.ended[urgent])
	assert.Equal(t, 100*ms+ms/2, w.ended[bulk])
}

func TestSmallRequestsShareAChunk(t *testing.T) {
	w := newWire(bandwidth)
	for range 10 {
		w.add(request("small", segment/4, time.Second))
	}
	w.runTo(1)
	assert.Len(t, w.grants, 4)
}

func TestDatagramIsGrantedWholeAndPaidFor(t *testing.T) {
	w := newWire(bandwidth)
	datagram := request("datagram", 30*segment, 20*ms)
	datagram.Whole = true
	w.add(datagram)
	next := w.add(request("next", segment, 30*ms))
	w.runTo(time.Second)
	assert.Equal(t, []string{"datagram", "next"}, w.grants)
	assert.Equal(t, 15*ms+ms/2, w.ended[next])
}

func TestIdleTimeIsNotSavedUp(t *testing.T) {
	w := newWire(bandwidth)
	w.add(request("early", segment, ms))
	w.runTo(time.Second)
	r := w.add(request("later", 20*segment, time.Hour))
	w.runTo(time.Minute)
	assert.Equal(t, time.Second+10*ms, w.ended[r])
}

func TestLateDriverCatchesUpWithinBounds(t *testing.T) {
	for late, want := range map[time.Duration]int{ms: 3, time.Second: 5} {
		w := newWire(bandwidth)
		w.add(request("bulk", 1e9, time.Hour))
		w.now = epoch.Add(late)
		w.runTo(late + 1)
		assert.Equal(t, want*segment, w.sent["bulk"], "bytes in the burst after waking %v late", late)
	}
}

func TestOthersWaitForAGrantThatIsInUse(t *testing.T) {
	w := newWire(125e6)
	urgent := w.add(request("urgent", 3*w.Chunk(), ms))
	w.add(request("small", 100, time.Second))
	_, bytes, _ := w.Next(epoch)
	require.Equal(t, w.Chunk(), bytes)
	assert.False(t, w.Take(100, epoch.Add(ms)))
	r, _, _ := w.Next(epoch.Add(chunkTime / 2))
	assert.Nil(t, r, "it fits, but the time is the urgent request's")
	r, _, _ = w.Next(epoch.Add(chunkTime))
	assert.Equal(t, "small", r.Owner, "the wire does not idle for a slow thread")
	w.Withdraw(urgent)
	assert.True(t, w.Take(100, epoch.Add(ms)))
}

func TestUnreservedTakesIdleTimeAndDoesNotStarve(t *testing.T) {
	w := newWire(bandwidth)
	spare := request("spare", 1e9, 0)
	spare.Unreserved = true
	w.add(spare)
	w.add(request("reserved", bandwidth, time.Minute))
	w.runTo(time.Second)
	assert.Equal(t, "reserved", w.grants[0])
	assert.InDelta(t, (1-Capacity)*bandwidth, w.sent["spare"], segment)
	w.runTo(2 * time.Second)
	assert.Equal(t, bandwidth, w.sent["spare"])
}

func TestStalledRequestCannotHogTheLink(t *testing.T) {
	for name, stall := range map[string]time.Duration{"nearly to its deadline": 95 * ms, "past its deadline": 150 * ms} {
		t.Run(name, func(t *testing.T) {
			w := newWire(bandwidth)
			stalled := w.add(request("stalled", 80*segment, 100*ms)) // 40 % of the link
			w.suspend(stalled)
			w.runTo(stall)
			w.resume(stalled)
			other := w.add(request("other", 20*segment, stall+20*ms)) // 50 %
			w.runTo(time.Second)
			assert.Equal(t, stall+10*ms, w.ended[other])
			assert.Equal(t, stall+50*ms, w.ended[stalled])
		})
	}
}

func TestBriefStallKeepsItsPlace(t *testing.T) {
	w := newWire(bandwidth)
	r := w.add(request("brief", 2*segment, 10*ms))
	w.now = epoch.Add(8 * ms)
	w.suspend(r)
	w.now = epoch.Add(8*ms + ms/4)
	w.resume(r)
	w.add(request("other", segment, 11*ms))
	w.runTo(time.Second)
	assert.Equal(t, []string{"brief", "brief", "other"}, w.grants)
}

func TestRequestThatArrivesOverdueYields(t *testing.T) {
	w := newWire(bandwidth)
	w.add(request("stale", segment, -time.Second))
	w.add(request("timely", segment, 10*ms))
	w.add(request("just due", segment, -ms))
	w.runTo(time.Second)
	assert.Equal(t, []string{"just due", "timely", "stale"}, w.grants)
}

func TestTakeKeepsOrderAndPace(t *testing.T) {
	w := newWire(bandwidth)
	for range 4 {
		require.True(t, w.Take(segment/4, w.now))
	}
	assert.False(t, w.Take(1, w.now), "the wire holds a chunk")
	w.Correct(segment/4, 0)
	assert.True(t, w.Take(1, w.now), "bytes that did not move are given back")

	w.now = w.now.Add(time.Second)
	w.add(request("queued", 1, time.Hour))
	assert.False(t, w.Take(1, w.now), "it may not pass a queued request")
}

// Streams reserve all of Capacity. Beside them run unreserved bulk, and
// reserved streams whose peers stall at random.
func TestReservedStreamsKeepTheirDeadlines(t *testing.T) {
	const length = 2 * time.Second
	type event struct {
		at time.Duration
		do func()
	}
	for seed := range uint64(30) {
		random := rand.New(rand.NewPCG(seed, 0))
		bandwidth := []float64{1e5, 4e6, 125e6}[seed%3]
		w := newWire(bandwidth)
		w.add(&Request[string]{Owner: "spare", Left: 1 << 30, Unreserved: true})
		var events []event
		var healthy []*Request[string]
		for i, left := 0, Capacity; left > 0; i++ {
			share := min(left, 0.02+0.3*random.Float64())
			left -= share
			period := 2*ms + time.Duration(random.Int64N(int64(100*ms)))
			bytes := int(share * bandwidth * period.Seconds())
			for at := time.Duration(random.Int64N(int64(period))); bytes > 0 && at < length; at += period {
				r := request("reserved", bytes, at+period)
				if i%3 != 2 {
					healthy = append(healthy, r)
					events = append(events, event{at, func() { w.add(r) }})
					continue
				}
				stall := w.window + 1 + time.Duration(random.Int64N(int64(2*period)))
				events = append(events,
					event{at, func() { w.suspend(w.add(r)) }},
					event{at + w.window + stall, func() { w.resume(r) }})
				at += (w.window + stall + period) / period * period // periods do not overlap
			}
		}
		slices.SortStableFunc(events, func(a, b event) int { return int(min(max(a.at-b.at, -1), 1)) })
		for _, e := range events {
			w.runTo(e.at)
			e.do()
		}
		w.runTo(length + time.Second)
		for _, r := range healthy {
			require.Zero(t, r.Left, "seed %d", seed)
			require.LessOrEqual(t, w.ended[r], r.Deadline.Sub(epoch)+w.window, "seed %d", seed)
		}
		require.Positive(t, w.sent["spare"], "seed %d", seed)
	}
}

// cycle returns a function that serves one of n waiting requests, and queues it
// again.
func cycle(n int) func() {
	q, now, random := New[int](1e9, chunkTime, epoch), epoch, rand.New(rand.NewPCG(1, 2))
	add := func(r *Request[int]) {
		r.Left, r.Deadline = 1000, now.Add(time.Duration(random.Int64N(1e9)))
		r.Begin(now)
		q.Push(r, now)
	}
	for range n {
		add(&Request[int]{})
	}
	return func() {
		r, _, _ := q.Next(now)
		now = q.Free()
		add(r)
	}
}

func TestSteadyStateDoesNotAllocate(t *testing.T) {
	assert.Zero(t, testing.AllocsPerRun(1000, cycle(100)))
}

func BenchmarkQueue(b *testing.B) {
	for _, n := range []int{100, 1000, 10_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			b.ReportAllocs()
			for next := cycle(n); b.Loop(); {
				next()
			}
		})
	}
}
