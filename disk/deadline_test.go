package disk

import (
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

// A pipeline is a simulated solid-state disk. Each read has it to itself for a short
// time, in order of arrival, and then takes the rest of its latency beside others.
type pipeline struct {
	medium
	cost opCost
	mu   *sync.Mutex
	free *time.Time
}

func (p pipeline) readAt(data []byte, _ int64, _ bool) (int, error) {
	p.mu.Lock()
	end := time.Now().Add(max(time.Until(*p.free), 0) + p.cost.busy + p.cost.moving(len(data)))
	*p.free = end
	p.mu.Unlock()
	time.Sleep(time.Until(end) + p.cost.overlap())
	return len(data), nil
}

// fillPipeline admits streams as package lsa would, up to the given multiple of the
// capacity, and runs them from a common start beside best-effort readers.
func fillPipeline(t *testing.T, seed uint64, multiple float64) (periods, missed int64) {
	synctest.Test(t, func(t *testing.T) {
		profile := Profile{ReadLatency: 400 * time.Microsecond, ReadBandwidth: 2e8, Depth: 4, ReadIOPS: 8000}
		raw := create(t, nil, os.O_RDWR)
		assert.NoError(t, raw.Truncate(1<<30))
		f := new(fake).open(t, newScheduler(t, profile), raw)
		f.medium = pipeline{f.medium, f.dev.model.Load().costs[opRead], new(sync.Mutex), new(time.Time)}
		random, end := rand.New(rand.NewPCG(seed, 1)), time.Now().Add(500*ms)
		var due, late atomic.Int64
		var streams []func()
		for free, refusals := multiple*f.dev.Capacity(), 0; refusals < 20; {
			size, period := 4096<<[]int{0, 0, 1, 2, 7}[random.IntN(5)], time.Duration(6+random.IntN(50))*ms
			reader, data := must(f.Reader(size, false)), alignedBytes(size)
			share := reader.Cost().Seconds() / (period - f.dev.LeastDelay()).Seconds()
			if share < 0 || share > free {
				refusals++
				continue
			}
			free -= share
			streams = append(streams, func() {
				for release := time.Now(); release.Before(end); release = release.Add(period) {
					time.Sleep(time.Until(release))
					r := soon(data)
					r.Deadline = release.Add(period)
					begin(reader, r)()
					if due.Add(1); time.Now().After(r.Deadline) {
						late.Add(1)
					}
				}
			})
		}
		var all sync.WaitGroup
		for i := range 8 {
			all.Go(func() {
				for data := alignedBytes(4096 << i); time.Now().Before(end); {
					must(f.ReadAt(data, 0))
				}
			})
		}
		for _, stream := range streams {
			all.Go(stream)
		}
		all.Wait()
		periods, missed = due.Load(), late.Load()
	})
	return periods, missed
}

func TestFullDeviceKeepsDeadlinesWithOverlap(t *testing.T) {
	for seed := range uint64(8) {
		periods, missed := fillPipeline(t, seed, 1)
		assert.Greater(t, periods, int64(100))
		assert.Zero(t, missed, "seed %d", seed)
	}
	_, missed := fillPipeline(t, 0, 3)
	assert.Positive(t, missed, "an overbooked device shows")
}
