package link

import (
	"io"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/goirs/go-irs/internal/platform"
)

// A computing is a writer whose calls take so much CPU time, and then block for as long.
type computing struct{ cost time.Duration }

func (c *computing) Write(p []byte) (int, error) {
	for began := platform.CPUTime(); platform.CPUTime()-began < c.cost; {
		continue
	}
	time.Sleep(c.cost)
	return len(p), nil
}

func TestWrappedWriterIsChargedItsCPUTime(t *testing.T) {
	if !platform.Native {
		t.Skip("the portable build has no CPU clocks")
	}
	f := setUp(t)
	task := f.writer(&computing{2 * ms}, 100)
	assert.Less(t, task.CPUCost(), 20*us)
	for range 40 {
		f.write(task, make([]byte, 100))
	}
	assert.InDelta(t, 2500*us, task.CPUCost(), float64(ms), "blocking does not count")
	assert.Greater(t, f.writer(new(computing), 100).CPUCost(), ms, "the next of its type starts from there")
	assert.Less(t, f.writer(new(counting), 100).CPUCost(), 20*us)
	assert.Equal(t, 7*us, f.task(Endpoint{Writer: new(computing), Size: 100, CPUCost: 7 * us}).CPUCost())
}

func TestWakeUpsCostWhatWasMeasured(t *testing.T) {
	f := setUp(t, 125e6)
	task := f.writer(io.Discard, 10*12_500)
	free := task.CPUCost()
	f.wakeCost = func() time.Duration { return 40 * us }
	assert.Equal(t, free+10*40*us/busyWake, task.CPUCost())
}

func TestCostOfATrainFollowsTheCard(t *testing.T) {
	bubble(t, 1e10, func(f fixture) {
		train := f.task(Endpoint{Writer: io.Discard, Size: 32_000, Packets: 32})
		train.costs.packet = us
		loopback, now := train.CPUCost(), time.Now()
		f.measures = true
		for i := range 10_000 {
			took := 3 * train.costs.modelled(1, 32, 32_000)
			if i%1000 == 1 {
				took = time.Second // preempted
			}
			train.observe(32_000, 32, now, now.Add(took))
			now = now.Add(time.Second)
		}
		assert.InEpsilon(t, 3*loopback, train.CPUCost(), 0.05)
	})
}
