package platform

import (
	"sync/atomic"
	"time"
)

// A parking lets a goroutine wait for a token or a time, and wake promptly among many others.
//
// The runtime runs next the goroutine that it woke last. One that was woken just before, as by
// another timer in the same batch, goes to the back of the queue, and nothing can fetch it from
// there. So the waiter does not take that risk itself. A timer starts a goroutine to wake it, and
// in case that one is sent back, a few more timers follow.
type parking struct {
	tokens chan struct{}
	timers [len(retries)]*time.Timer
	due    atomic.Int64 // since epoch
	epoch  time.Time
}

// retries are the timers' delays.
var retries = [...]time.Duration{0, 300 * time.Microsecond, time.Millisecond, 2 * time.Millisecond}

func newParking() *parking {
	p := &parking{tokens: make(chan struct{}, 1), epoch: time.Now()}
	for i := range p.timers {
		p.timers[i] = time.AfterFunc(time.Hour, p.expire)
	}
	p.stop()
	return p
}

func (p *parking) Park(t time.Time) {
	const farthest = time.Hour
	if t.IsZero() {
		<-p.tokens
		return
	}
	wait := min(time.Until(t), farthest)
	p.due.Store(int64(time.Since(p.epoch) + wait))
	for i, timer := range p.timers {
		timer.Reset(wait + retries[i])
	}
	<-p.tokens
	p.stop()
}

func (p *parking) expire() {
	if time.Since(p.epoch) >= time.Duration(p.due.Load()) { // or it was held up since an earlier wait
		p.stop() // or they might displace the waiter
		p.Unpark()
	}
}

func (p *parking) stop() {
	for _, timer := range p.timers {
		timer.Stop()
	}
}

func (p *parking) Unpark() {
	select {
	case p.tokens <- struct{}{}:
	default:
	}
}
