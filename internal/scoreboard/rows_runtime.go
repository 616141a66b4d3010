package main

import (
	"context"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/irs"
)

var (
	coresUsed = metric{Name: "CPU time", Unit: "cores", Noise: 0.2}
	allocated = metric{Name: "allocated", Unit: "MB/s", Higher: true}
	lockTime  = metric{Name: "uncontended Lock and Unlock", Unit: "ns"}
)

func init() {
	add(row{
		name: "tasks that allocate", about: "The three rates, each allocating 32 KiB for every 0.5 ms that it computes.", chart: true,
		workload: loops(allocating(threeRates)...).beside(meterCores), metrics: []metric{lost, coresUsed}, length: 4 * time.Second, turns: 1,
	}, busy)
	add(row{
		name: "beside garbage", about: "The three rates, in a process with a heap of 200 MB and a goroutine that makes 200 MB/s of garbage.", chart: true,
		workload: loops(threeRates...).beside(makeGarbage).beside(meterCores), metrics: []metric{lost, coresUsed}, length: 4 * time.Second, turns: 1,
	}, busy)
	add(row{
		name: "shared mutex", about: "The 1 kHz loop locks a mutex that a goroutine holds for 0.3 ms in every 17: irs.Mutex, or sync.Mutex.",
		workload: workload{
			library: func(t *trial) { sharing(new(irs.Mutex)).library(t) },
			plain:   func(t *trial) { sharing(new(sync.Mutex)).plain(t) },
		},
		metrics: []metric{lost, lockTime}, length: 2 * time.Second, turns: 1,
	}, busy)
	add(row{
		name: "at GOMEMLIMIT", about: "A loop of 0.5 ms per 5, and a goroutine that allocates all it can, with a live heap above the memory limit.",
		workload: loops(serviceLoops[0]).beside(exceedMemoryLimit), metrics: []metric{allocated, lost}, length: 4 * time.Second, turns: 1, noRR: true,
	}, idle)
}

// exceedMemoryLimit makes one collection follow another, until the runtime limits the collector.
func exceedMemoryLimit(t *trial) {
	const heap = 32 << 20
	live := growHeap(heap / 64)
	debug.SetMemoryLimit(heap)
	t.spawn(func(ctx context.Context) error {
		defer runtime.KeepAlive(live)
		var made float64
		for ctx.Err() == nil {
			garbage.Store(new([4096]*byte))
			if t.window.holds(time.Now()) {
				made += garbageSize
			}
		}
		t.report(allocated, made/1e6/t.row.length.Seconds())
		return nil
	})
}

func sharing(mu sync.Locker) workload {
	hold := func(d time.Duration) {
		mu.Lock()
		defer mu.Unlock()
		compute(d)
	}
	return loops(loop{cost: 100 * us, period: ms, work: func() { hold(90 * us) }}).beside(func(t *trial) {
		const pairs = 1000
		best := time.Hour
		for range 20 {
			began := time.Now()
			for range pairs {
				mu.Lock()
				mu.Unlock() //nolint:staticcheck // only timed
			}
			best = min(best, time.Since(began))
		}
		t.report(lockTime, float64(best)/pairs)
		t.tick(17*ms, 0, func(time.Time) { hold(300 * us) })
	})
}

// garbage keeps an allocation from being optimized away.
var garbage atomic.Pointer[[4096]*byte]

const garbageSize = 32 << 10

func allocating(all []loop) (changed []loop) {
	for _, l := range all {
		l.work = func() { load.BurnWith(l.cost, ms/2, func() { garbage.Store(new([4096]*byte)) }) }
		changed = append(changed, l)
	}
	return changed
}

// A heapNode is 64 bytes of a live heap, with pointers for the collector to follow.
type heapNode struct {
	left, right *heapNode
	_           [48]byte
}

func growHeap(nodes int) *heapNode {
	if nodes == 0 {
		return nil
	}
	return &heapNode{left: growHeap(nodes / 2), right: growHeap((nodes - 1) / 2)}
}

// makeGarbage begins with half a second's worth, so that even a short run sees a collection.
func makeGarbage(t *trial) {
	const heap, perSecond = 200e6, 200e6
	live := growHeap(heap / 64)
	t.spawn(func(ctx context.Context) error {
		defer runtime.KeepAlive(live)
		start := time.Now().Add(-time.Second / 2)
		for made := 0.0; ctx.Err() == nil; made += garbageSize {
			garbage.Store(new([4096]*byte))
			if made > perSecond*time.Since(start).Seconds() {
				time.Sleep(ms)
			}
		}
		return nil
	})
}

// meterCores reports how much of the machine the process takes, which busy processes then lack.
func meterCores(t *trial) {
	t.spawn(func(context.Context) error {
		time.Sleep(time.Until(t.window.start))
		used, began := load.ProcessCPU(), time.Now()
		time.Sleep(time.Until(t.window.end))
		t.report(coresUsed, float64(load.ProcessCPU()-used)/float64(time.Since(began)))
		return nil
	})
}
