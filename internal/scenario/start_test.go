package scenario

import (
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/goirs/go-irs/irs"
)

// This is on the real platform, since the simulator has no Ps. The probe's bound holds on any machine.
func TestSchedulerThatStartsAmongBusyGoroutinesAdmitsShortPeriods(t *testing.T) {
	var over atomic.Bool
	var crowd sync.WaitGroup
	defer crowd.Wait()
	defer over.Store(true)
	for range 16 {
		crowd.Go(func() {
			for !over.Load() {
				continue
			}
		})
	}
	g := irs.NewGraph("control", 10*ms)
	g.Compute("work", 100*us, func(*irs.Job) error { return nil })
	assert.NoError(t, open(t, irs.Config{}).Fits(g))
}
