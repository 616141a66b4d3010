package irs_test

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/goirs/go-irs/irs"
)

func TestQueueIsABoundedFIFOThatDropsItsOldest(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.IntRange(1, 5).Draw(t, "size")
		q := irs.NewQueue[int](size)
		var model []int
		var dropped int64
		for i, put := range rapid.SliceOfN(rapid.Bool(), 0, 200).Draw(t, "puts") {
			if put {
				full := len(model) == size
				if model = append(model, i); full {
					model, dropped = model[1:], dropped+1
				}
				require.Equal(t, full, q.Put(i))
			} else if v, ok := q.Take(); assert.Equal(t, len(model) > 0, ok) && ok {
				require.Equal(t, model[0], v)
				model = model[1:]
			}
			require.Equal(t, len(model), q.Len())
			require.Equal(t, dropped, q.Dropped())
		}
	})
}

func TestQueueAccountsForEveryValueOfManyGoroutines(t *testing.T) {
	const producers, each = 12, 5000
	type value struct{ producer, n, check int }
	for _, size := range []int{1, 7, producers * each} {
		q := irs.NewQueue[value](size)
		var puts, takes sync.WaitGroup
		var taken atomic.Int64
		ctx, cancel := context.WithCancel(t.Context())
		for range 4 {
			takes.Go(func() {
				var last [producers]int
				for v, err := q.Wait(ctx); err == nil; v, err = q.Wait(ctx) {
					if v.n <= last[v.producer] || v.check != v.n^v.producer {
						t.Errorf("%v came after %d", v, last[v.producer])
					}
					last[v.producer] = v.n
					taken.Add(1)
				}
			})
		}
		for p := range producers {
			puts.Go(func() {
				for n := 1; n <= each; n++ {
					if q.Put(value{p, n, n ^ p}); n%64 == 0 {
						runtime.Gosched()
					}
				}
			})
		}
		puts.Wait()
		cancel()
		takes.Wait()
		assert.EqualValues(t, producers*each, taken.Load()+q.Dropped()+int64(q.Len()), "size %d", size)
		assert.True(t, size < producers*each || q.Dropped() == 0)
	}
}

func TestQueueWakesAsManyWaitersAsItHasValues(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, results := irs.NewQueue[int](4), make(chan error, 4)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		for range 4 {
			go func() { _, err := q.Wait(ctx); results <- err }()
		}
		synctest.Wait()
		for i := range 3 {
			q.Put(i)
		}
		synctest.Wait()
		require.Len(t, results, 3)
		for _, want := range []error{nil, nil, nil, context.DeadlineExceeded} {
			assert.Equal(t, want, <-results)
		}
	})
}

func TestQueueAllocatesNothing(t *testing.T) {
	q := irs.NewQueue[[100]byte](2)
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		for range 3 {
			q.Put([100]byte{})
		}
		q.Take()
	}))
}

func TestUnusableQueueSaysSo(t *testing.T) {
	s := open(t, irs.Config{})
	for _, q := range []*irs.Queue[int]{nil, {}, irs.NewQueue[int](0), irs.NewQueue[int](-1), irs.NewQueue[int](1 << 30)} {
		assert.True(t, q.Put(1))
		_, ok := q.Take()
		assert.False(t, ok)
		assert.Zero(t, q.Len())
		_, err := q.Wait(t.Context())
		require.ErrorIs(t, err, irs.ErrInvalid)
		require.ErrorIs(t, s.Fits(single("g", ms, 10*us, nothing, irs.Triggered(irs.AllOf(q)))), irs.ErrInvalid)
	}
}
