package dsscan

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const ms = time.Millisecond

var epoch = time.Unix(1e9, 0)

type named = Request[string]

// request costs a millisecond. A deadline of zero is best effort.
func request(name string, position uint64, deadline time.Duration) *named {
	r := &named{Owner: name, Position: position, Cost: ms}
	if deadline != 0 {
		r.Deadline = epoch.Add(deadline)
	}
	return r
}

func queueOf(cfg Config, requests ...*named) *Queue[string] {
	q := New[string](cfg)
	for _, r := range requests {
		q.Add(epoch, r)
	}
	return q
}

// drain serves one request at a time, and returns their names in order.
func drain(q *Queue[string]) (order string) {
	for now := epoch; q.Len() > 0; {
		r, _ := q.Pick(now)
		order, now = order+r.Owner, now.Add(r.Cost)
		q.Remove(r)
	}
	return order
}

// launchAll picks until nothing more may start.
func launchAll(q *Queue[string], now time.Time) (order string) {
	for r, _ := q.Pick(now); r != nil; r, _ = q.Pick(now) {
		order += r.Owner
	}
	return order
}

func TestSection34(t *testing.T) {
	for name, c := range map[string]struct {
		requests []*named
		want     string
	}{
		"scan order while deadlines leave room": {
			[]*named{request("c", 30, 10*ms), request("a", 10, 30*ms), request("b", 20, 0)}, "abc"},
		"the scan resumes from the urgent request": {
			[]*named{request("a", 10, 0), request("b", 20, 0), request("U", 30, 5*ms/2), request("d", 40, 0)}, "aUdb"},
		"start deadlines push one another earlier": {
			[]*named{request("a", 10, 0), request("X", 20, 5*ms/2), request("Y", 30, 5*ms/2)}, "XYa"},
		"a deadline that has passed comes first": {
			[]*named{request("a", 10, 0), request("L", 20, -ms)}, "La"},
		"equal positions go in order of arrival": {
			[]*named{request("a", 10, 0), request("b", 10, 0), request("c", 10, 0)}, "abc"},
	} {
		assert.Equal(t, c.want, drain(queueOf(Config{}, c.requests...)), name)
	}
}

func TestFarDeadlinesDoNotOverflow(t *testing.T) {
	never, ancient := request("n", 10, 0), request("A", 20, 0)
	never.Deadline, ancient.Deadline = time.Unix(1<<40, 0), time.Unix(1, 0)
	assert.Equal(t, "Anb", drain(queueOf(Config{Reserved: 0.75}, never, ancient, request("b", 15, 0))))
}

func TestWorkInFlightIsBounded(t *testing.T) {
	bulk := func() []*named {
		return []*named{request("a", 1, 0), request("b", 2, 0), request("c", 3, 0), request("d", 4, 0)}
	}
	assert.Equal(t, "abc", launchAll(queueOf(Config{Depth: 3, Window: time.Second}, bulk()...), epoch))
	assert.Equal(t, "a", launchAll(queueOf(Config{Depth: 8}, bulk()...), epoch), "one may exceed the window")

	q := queueOf(Config{Depth: 8, Window: 2 * ms}, bulk()...)
	assert.Equal(t, "ab", launchAll(q, epoch))
	for i, name := range []string{"X", "Y", "Z"} {
		q.Add(epoch, request(name, 9, time.Duration(100+i)*ms))
	}
	assert.Equal(t, "XY", launchAll(q, epoch), "deadlines have a window of their own")
}

func TestStalledPieceDoesNotHoldUpADeadline(t *testing.T) {
	q := queueOf(Config{}, request("a", 1, 0))
	require.Equal(t, "a", launchAll(q, epoch))
	q.Add(epoch, request("X", 2, 50*ms))
	r, retry := q.Pick(epoch)
	require.Nil(t, r)
	assert.WithinRange(t, retry, epoch.Add(40*ms), epoch.Add(49*ms))
	assert.Equal(t, "X", launchAll(q, retry))
}

func TestUrgentRequestComesBetweenPieces(t *testing.T) {
	large := request("L", 10, 100*ms)
	large.Work = 20 * ms
	q := queueOf(Config{}, large)
	require.Equal(t, "L", launchAll(q, epoch))
	q.Add(epoch, request("U", 5, 5*ms/2))
	large.Position, large.Work = 11, 19*ms
	q.Continue(epoch.Add(ms), large)
	assert.Equal(t, "U", launchAll(q, epoch.Add(ms)))
}

func TestRemoveInAnyState(t *testing.T) {
	a, b, c, d := request("a", 1, 0), request("b", 2, 0), request("C", 3, 9*ms), request("d", 4, 0)
	q := queueOf(Config{}, a, b, c, d)
	require.Equal(t, "a", launchAll(q, epoch))
	for _, r := range []*named{b, c, a, a} {
		q.Remove(r)
	}
	assert.Equal(t, "d", drain(q))
}

func TestBestEffortDoesNotStarve(t *testing.T) {
	for name, deadline := range map[string]time.Duration{"late requests": -ms, "a reader that holds the head": 0} {
		for _, depth := range []int{1, 4} {
			q := New[string](Config{Depth: depth, Window: 4 * ms})
			var flying []*named
			for range 8 {
				q.Add(epoch, request("hog", 1, deadline))
			}
			q.Add(epoch, request("victim", 2, 0))
			now := epoch
			for r := (*named)(nil); r == nil || r.Owner == "hog"; {
				require.Less(t, now.Sub(epoch), 2*agingTime, "%s at depth %d", name, depth)
				if r, _ = q.Pick(now); r != nil {
					flying = append(flying, r)
					continue
				}
				now = now.Add(ms)
				q.Remove(flying[0])
				q.Add(now, flying[0])
				flying = flying[1:]
			}
		}
	}
}

// The bound is checked against the recurrence as the authors state it.
func TestStartBoundIsNeverLate(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	q, now := New[string](Config{}), epoch
	var waiting []*named
	for i := range 6000 {
		if size := 1 + i/20; len(waiting) < size {
			r := request("", random.Uint64(), now.Sub(epoch)+time.Duration(1+random.IntN(4*size))*ms)
			q.Add(now, r)
			waiting = append(waiting, r)
			continue
		}
		slices.SortStableFunc(waiting, func(a, b *named) int { return a.Deadline.Compare(b.Deadline) })
		start := epoch.Add(horizon)
		for _, r := range slices.Backward(waiting) {
			if r.Deadline.Before(start) {
				start = r.Deadline
			}
			start = start.Add(-r.Cost)
		}
		inScan := q.nextInScan()
		fits := now.Add(inScan.Cost).Before(start)
		r, _ := q.Pick(now)
		if !fits {
			require.Same(t, waiting[0], r)
		} else if len(waiting) <= stepsPerPick {
			require.Same(t, inScan, r)
		}
		q.Remove(r)
		waiting, now = slices.DeleteFunc(waiting, func(w *named) bool { return w == r }), now.Add(r.Cost)
	}
}

// missesAtFullLoad runs seeded streams that reserve 75 % of a serial device,
// whose pieces all take their full cost, beside endless best effort.
func missesAtFullLoad(seed uint64, cfg Config) (missed int) {
	type stream struct {
		period, work, release time.Duration
		request               Request[int]
		active                bool
	}
	random := rand.New(rand.NewPCG(seed, 0))
	streams := make([]stream, 2+random.IntN(60))
	for i := range streams {
		period := time.Duration(20<<random.IntN(6)+random.IntN(20)) * ms
		streams[i] = stream{period: period, work: period * 3 / 4 / time.Duration(len(streams)), release: time.Duration(random.Int64N(int64(period)))}
	}
	q := New[int](cfg)
	for range 8 << random.IntN(8) {
		q.Add(epoch, &Request[int]{Owner: -1, Position: random.Uint64(), Cost: ms})
	}
	arrive := func(now time.Duration) {
		for i := range streams {
			if s := &streams[i]; !s.active && s.release <= now {
				s.active = true
				s.request = Request[int]{Owner: i, Deadline: epoch.Add(s.release + s.period), Position: random.Uint64(), Cost: min(s.work, ms), Work: s.work}
				q.Add(epoch.Add(s.release), &s.request)
			}
		}
	}
	for now := time.Duration(0); now < 3*time.Second; {
		arrive(now)
		r, _ := q.Pick(epoch.Add(now))
		now += r.Cost
		if r.Work -= r.Cost; r.Owner < 0 {
			r.Position, r.Work = random.Uint64(), 0
			q.Continue(epoch.Add(now), r)
		} else if r.Cost = min(r.Work, ms); r.Work > 0 {
			q.Continue(epoch.Add(now), r)
		} else {
			q.Remove(r)
			s := &streams[r.Owner]
			if s.active, s.release = false, s.release+s.period; now > s.release {
				missed++
			}
		}
	}
	return missed
}

func TestAdmittedStreamsMissNothing(t *testing.T) {
	plain := 0
	for seed := range uint64(24) {
		assert.Zero(t, missesAtFullLoad(seed, Config{Reserved: 0.75}), "seed %d", seed)
		plain += missesAtFullLoad(seed, Config{})
	}
	assert.Positive(t, plain, "without room for later arrivals, the same sets do miss")
}

// churn returns a step that serves one of n waiting requests and replaces it.
// Deadlines lie up to spread times the waiting work ahead.
func churn(n, spread int) func() {
	random := rand.New(rand.NewPCG(5, 6))
	q, now := New[string](Config{Reserved: 0.75}), epoch
	add := func(r *named) {
		r.Position, r.Cost = random.Uint64(), ms
		r.Deadline = now.Add(time.Duration(n+random.IntN(n*spread)) * ms)
		q.Add(now, r)
	}
	for range n {
		add(new(named))
	}
	step := func() {
		r, _ := q.Pick(now)
		q.Remove(r)
		now = now.Add(ms)
		add(r)
	}
	for range 20 * n {
		step()
	}
	return step
}

func TestSteadyStateDoesNotAllocate(t *testing.T) {
	requests := make([]named, 300)
	q := New[string](Config{})
	fillAndDrain := func() {
		for i := range requests {
			requests[i] = named{Position: uint64(i * 7919 % 2003), Cost: ms, Deadline: epoch.Add(time.Duration(i%97) * ms)}
			q.Add(epoch, &requests[i])
		}
		for q.Len() > 0 {
			r, _ := q.Pick(epoch)
			q.Remove(r)
		}
	}
	for range 100 { // recycled nodes grow to their full size
		fillAndDrain()
	}
	assert.Zero(t, testing.AllocsPerRun(10, fillAndDrain))
}

func BenchmarkInsertAndPick(b *testing.B) {
	for _, c := range []struct {
		name   string
		spread int
	}{{"tight", 1}, {"loose", 30}} {
		for _, n := range []int{100, 1000, 10000} {
			b.Run(fmt.Sprintf("%s/%d", c.name, n), func(b *testing.B) {
				step := churn(n, c.spread)
				b.ReportAllocs()
				for b.Loop() {
					step()
				}
			})
		}
	}
}

func Example() {
	q, now := New[string](Config{}), time.Now()
	q.Add(now, &Request[string]{Owner: "near", Position: 10, Cost: 2 * ms})
	q.Add(now, &Request[string]{Owner: "middle", Position: 20, Cost: 2 * ms})
	q.Add(now, &Request[string]{Owner: "far but due", Position: 90, Cost: 2 * ms, Deadline: now.Add(5 * ms)})
	for q.Len() > 0 {
		r, _ := q.Pick(now)
		fmt.Println(r.Owner)
		now = now.Add(r.Cost)
		q.Remove(r)
	}
	// Output:
	// near
	// far but due
	// middle
}
