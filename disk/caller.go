package disk

import (
	"time"

	"github.com/goirs/go-irs/sched"
)

// serveCaller runs a best-effort transfer of p on the calling goroutine. Its
// pieces take their share of the device's time, but are no evidence of its
// speed: nothing tells how long an ordinary goroutine waited for a CPU.
func (d *device) serveCaller(t *transfer, p []byte) {
	t.progress = progress{data: p}
	if !d.hold(t) {
		t.data, t.err = nil, sched.ErrCanceled
		return
	}
	if len(p) == 0 {
		d.letGo(t)
		return
	}
	t.aim()

	now := time.Now()
	d.mu.Lock()
	var end ending
	ended := t.canceled
	if ended {
		end, _ = d.withdraw(t)
	} else {
		d.enqueue(now, t)
		d.rouse(now)
	}
	d.mu.Unlock()

	for !ended {
		if <-t.turn; t.finished {
			return // withdrawn by Close
		}
		end, ended = d.takeTurn(t)
	}
	end.announce()
}

func (d *device) takeTurn(t *transfer) (end ending, ended bool) {
	var b *bounce
	select {
	case b = <-d.bounces:
	default:
		b = new(bounce)
	}
	t.step(b)
	select {
	case d.bounces <- b:
	default:
	}

	now := time.Now()
	d.mu.Lock()
	defer d.mu.Unlock()
	d.meter.end(now, t.stamp)
	end, ended = d.proceed(now, t)
	d.dispatch(now)
	d.rouse(now)
	return end, ended
}

func (t *transfer) wake() { t.turn <- struct{}{} }
