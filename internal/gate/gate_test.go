package gate

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// full returns a gate in force whose only slot is taken, on a machine whose only core
// is busy. Until minStall has passed, nobody enters but by a leave.
func full(t *testing.T) (g *Gate, leave func()) {
	g = &Gate{load: func() (procs, busy int) { return 1, 1 }}
	t.Cleanup(g.Close)
	g.Engage()
	leave, err := g.Enter(t.Context())
	require.NoError(t, err)
	return g, leave
}

type entry struct {
	leave func()
	err   error
}

// queue has one more caller wait at g.
func queue(ctx context.Context, g *Gate) <-chan entry {
	entered := make(chan entry, 1)
	go func() {
		leave, err := g.Enter(ctx)
		entered <- entry{leave, err}
	}()
	synctest.Wait()
	return entered
}

func TestCallersEnterInOrderOneForEachLeave(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, leave := full(t)
		var callers []<-chan entry
		for range 10 {
			callers = append(callers, queue(t.Context(), g))
		}
		for i, next := range callers {
			leave()
			leave()
			synctest.Wait()
			require.Len(t, next, 1)
			for _, later := range callers[i+1:] {
				require.Empty(t, later)
			}
			leave = (<-next).leave
		}
	})
}

func TestWaiterLeavesWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, leave := full(t)
		ctx, cancel := context.WithCancel(t.Context())
		first, second := queue(ctx, g), queue(t.Context(), g)
		cancel()
		gaveUp := <-first
		assert.ErrorIs(t, gaveUp.err, context.Canceled)
		gaveUp.leave()
		synctest.Wait()
		assert.Empty(t, second, "it had no slot to give")
		leave()
		synctest.Wait()
		assert.Len(t, second, 1)

		_, err := new(Gate).Enter(ctx)
		assert.ErrorIs(t, err, context.Canceled)
	})
}

func TestGateOpensAfterTheLastRunButNotBetweenTwo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, _ := full(t)
		waiter := queue(t.Context(), g)
		g.Disengage()
		time.Sleep(linger / 2)
		g.Engage()
		time.Sleep(linger / 2)
		g.Disengage()
		synctest.Wait()
		assert.Empty(t, waiter)

		time.Sleep(linger + 2*sampleEvery)
		synctest.Wait()
		assert.Len(t, waiter, 1)
		assert.False(t, g.InForce())
	})
}

func TestClosedGateIsOpenForGood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, leave := full(t)
		waiter := queue(t.Context(), g)
		g.Close()
		g.Close()
		synctest.Wait()
		assert.Len(t, waiter, 1)
		g.Engage()
		assert.Len(t, queue(t.Context(), g), 1)
		leave()
	})
}

func TestNestedCallersDoNotDeadlock(t *testing.T) {
	for name, busy := range map[string]int{"idle": 0, "busy for other reasons": 40} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				g := &Gate{load: func() (int, int) { return 2, busy }}
				defer g.Close()
				g.Engage()
				var nest func(depth int)
				nest = func(depth int) {
					leave, err := g.Enter(t.Context())
					assert.NoError(t, err)
					defer leave()
					if time.Sleep(ms); depth > 1 {
						nest(depth - 1)
					}
				}
				began := time.Now()
				var callers sync.WaitGroup
				for range 200 {
					callers.Go(func() { nest(3) })
				}
				callers.Wait()
				assert.Less(t, time.Since(began), 2*time.Second)
			})
		})
	}
}

func TestIdleGateAllocatesNothing(t *testing.T) {
	var g Gate
	ctx := t.Context()
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		leave, _ := g.Enter(ctx)
		leave()
	}))
	assert.Zero(t, testing.AllocsPerRun(100, func() { g.Engage(); g.Disengage() }))
}

// With the runtime's own metrics, and contexts that end just as callers are let in.
func TestNoSlotIsLost(t *testing.T) {
	var g Gate
	defer g.Close()
	g.Engage()
	var entries atomic.Int64
	var callers sync.WaitGroup
	for i := range 32 {
		callers.Go(func() {
			for entries.Load() < 1000 {
				ctx, cancel := context.WithTimeout(t.Context(), time.Duration(i)*100*us)
				if leave, err := g.Enter(ctx); err == nil {
					entries.Add(1)
					time.Sleep(100 * us)
					leave()
				}
				cancel()
			}
		})
	}
	callers.Wait()
	g.mu.Lock()
	defer g.mu.Unlock()
	assert.Zero(t, g.inside)
	assert.Zero(t, g.queue.Len())
}

func BenchmarkEnter(b *testing.B) {
	var g Gate
	run := func(b *testing.B) {
		b.ReportAllocs()
		for ctx := b.Context(); b.Loop(); {
			leave, _ := g.Enter(ctx)
			leave()
		}
	}
	b.Run("idle", run)
	g.Engage()
	b.Run("running", run)
}
