package platform

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

// parkFor returns how long a wait of a second lasts, if disturb is called once it has begun.
func parkFor(t *testing.T, disturb func(*parking)) (lasted time.Duration) {
	synctest.Test(t, func(t *testing.T) {
		p, start := newParking(), time.Now()
		go func() {
			time.Sleep(time.Millisecond)
			disturb(p)
		}()
		p.Park(start.Add(time.Second))
		lasted = time.Since(start)
		time.Sleep(time.Second)
		assert.Empty(t, p.tokens, "a timer outlived the wait")
	})
	return lasted
}

func TestALaterTimerWakesTheWaiterIfEarlierOnesAreHeldUp(t *testing.T) {
	for held, delay := range retries {
		assert.Equal(t, time.Second+delay, parkFor(t, func(p *parking) {
			for _, timer := range p.timers[:held] {
				timer.Stop()
			}
		}))
	}
}

func TestATimerOfAnEarlierWaitWakesNobody(t *testing.T) {
	assert.Equal(t, time.Second, parkFor(t, (*parking).expire))
}
