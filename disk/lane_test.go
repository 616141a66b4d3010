package disk

import (
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/sched"
)

// These tests run on a bubble's clock, so their times are exact.

func TestStuckWritersDelayOthersOnlyBriefly(t *testing.T) {
	for name, p := range map[string]Profile{"serial": serial, "parallel": parallel} {
		for _, size := range []int{100, 3 * minPiece} {
			synctest.Test(t, func(t *testing.T) {
				s, g := newScheduler(t, p), newGate(t)
				stuck := (&fake{before: g.hook}).open(t, s, create(t, nil, os.O_WRONLY))
				reader := must(must(s.Open(create(t, noise(1, 9999), os.O_RDONLY))).Reader(999, true))
				writer := must((&fake{volume: 7}).open(t, s, create(t, nil, os.O_WRONLY)).Writer(999, false))
				var writers sync.WaitGroup
				for i := range 90 {
					task, r := must(stuck.Writer(size, false)), in(time.Millisecond, size)
					r.Unreserved = i%3 == 0
					done := make(chan struct{})
					r.Done = func() { close(done) }
					task.Start(r)
					writers.Go(func() { <-done; assert.Equal(t, size, task.Finish().N) })
					writers.Go(func() { must(stuck.WriteAt(make([]byte, size), 1<<30)) })
				}
				bound := 3 * maxOverdueCallers * overdueFactor * reader.Resource().LeastDelay()
				for i := range 50 {
					start := time.Now()
					require.NoError(t, begin(reader, in(20*ms, 999))().Err)
					require.NoError(t, begin(writer, in(20*ms, 999))().Err)
					if i == 25 {
						bound = 0 // all that is stuck has been written off
					}
					require.LessOrEqual(t, time.Since(start), bound, "%s, writes of %d, period %d", name, size, i)
					time.Sleep(20 * ms)
				}
				assert.LessOrEqual(t, len(g.arrived), maxCopiers+p.Depth+maxOverdueCallers, "threads that are blocked")
				g.open()
				writers.Wait()
			})
		}
	}
}

func TestOneStuckFileLeavesItsFileSystemWritable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, g := newScheduler(t, serial), newGate(t)
		stuck := begin(must((&fake{before: g.hook}).open(t, s, create(t, nil, os.O_WRONLY)).Writer(9, false)), in(0, 9))
		await(g.arrived)
		assert.NoError(t, run(must(must(s.Open(create(t, nil, os.O_WRONLY))).Writer(9, false)), make([]byte, 9)).Err)
		g.open()
		assert.NoError(t, stuck().Err)
	})
}

func TestCloseNamesWhatIsStuck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, g := must(New(Config{Profile: parallel})), newGate(t)
		first, second := &fake{before: g.hook}, &fake{before: g.hook}
		a, b := first.open(t, s, create(t, nil, os.O_WRONLY)), second.open(t, s, create(t, nil, os.O_WRONLY))
		inKernel := []func() sched.Result{begin(must(a.Writer(9, false)), in(0, 9)), begin(must(b.Writer(9, false)), in(0, 9))}
		await(g.arrived)
		await(g.arrived)
		time.Sleep(300 * ms)
		waiting := begin(must(a.Writer(9, false)), in(0, 9))
		synctest.Wait()

		start := time.Now()
		err := a.Close()
		assert.Zero(t, time.Since(start))
		assert.ErrorIs(t, err, os.ErrDeadlineExceeded)
		assert.ErrorContains(t, err, a.name+": a write has not returned for 3")

		err = s.Close()
		assert.Equal(t, closeTimeout-300*ms, time.Since(start), "they were stuck before")
		assert.ErrorIs(t, err, os.ErrDeadlineExceeded)
		assert.ErrorContains(t, err, a.name)
		assert.ErrorContains(t, err, b.name)

		g.open()
		for _, wait := range append(inKernel, waiting) {
			wait()
		}
		await(first.closed)
		await(second.closed)
	}) // which waits for every thread
}

func TestStuckCloseIsLeftBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, g := newScheduler(t, serial), newGate(t)
		f := (&fake{closing: func() { _ = g.hook(call{}) }}).open(t, s, create(t, nil, os.O_WRONLY))
		start := time.Now()
		assert.ErrorContains(t, f.Close(), "a close has not returned")
		assert.Equal(t, fileTimeout, time.Since(start))
	})
}

func TestAnHourInABubble(t *testing.T) {
	clip := noise(1, 1<<20)
	synctest.Test(t, func(t *testing.T) {
		s, out, start := newScheduler(t, Profile{}), create(t, nil, os.O_WRONLY), time.Now()
		from, to := must(s.Open(create(t, clip, os.O_RDONLY))), must(s.Open(out))
		reader, writer, data := must(from.Reader(9375, false)), must(to.Writer(9375, true)), make([]byte, 9375)
		for range 60 {
			require.NoError(t, run(reader, data).Err)
			require.NoError(t, run(writer, data).Err)
			time.Sleep(time.Minute)
		}
		assert.Equal(t, time.Hour, time.Since(start))
		assert.Equal(t, clip[:60*9375], contents(out))
		assert.Equal(t, unprobed, from.dev.model.Load().Profile)
		assert.Equal(t, reservable, reader.Resource().Capacity())
	})
}

func TestSchedulerFromOutsideABubbleIsRefused(t *testing.T) {
	s, raw := newScheduler(t, serial), create(t, noise(1, 9), os.O_RDONLY)
	f := must(s.Open(raw))
	synctest.Test(t, func(t *testing.T) {
		_, err := s.Open(raw)
		assert.ErrorIs(t, err, errBubble)
		_, err = f.ReadAt(make([]byte, 1), 0)
		assert.ErrorIs(t, err, errBubble)
	})
}
