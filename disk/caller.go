package disk

import (
	"time"

	"github.com/goirs/go-irs/sched"
)

// serveCaller runs a best-effort transfer of p on the calling goroutine.
func (d *device) serveCaller(t *transfer, p []byte) {
	end, ended := d.admitCaller(t, p)
	for !ended {
		if <-t.turn; t.finished {
			return // withdrawn by Close
		}
		end, ended = d.takeTurn(t)
	}
	end.announce()
}

// admitCaller queues t, unless it ends before it begins.
func (d *device) admitCaller(t *transfer, p []byte) (end ending, ended bool) {
	d.lockAsCaller()
	defer d.unlockAsCaller()
	if t.progress = (progress{}); !d.attach(t) {
		t.err = sched.ErrCanceled
		return ending{}, true
	}
	if len(p) == 0 {
		return d.detach(t), true
	}
	t.data, t.tariffs = p, d.prices
	// Finding the position takes a system call, which is wasted if there is no
	// head to move and nothing to be sorted against.
	if d.seeks() || d.queue.Len() > 0 {
		d.unlockAsCaller()
		t.aim()
		d.lockAsCaller()
	}
	if t.canceled {
		return d.withdraw(t)
	}
	now := time.Now()
	d.enqueue(now, t)
	d.rouse(now)
	return ending{}, false
}

func (d *device) takeTurn(t *transfer) (end ending, ended bool) {
	var b *bounce
	select {
	case b = <-d.bounces:
	default:
		b = new(bounce)
	}
	whole := t.step(b)
	select {
	case d.bounces <- b:
	default:
	}

	now := time.Now()
	d.lockAsCaller()
	defer d.unlockAsCaller()
	end, ended = d.proceed(now, t, whole)
	d.dispatch(now)
	d.rouse(now)
	return end, ended
}

func (t *transfer) wake() { t.turn <- struct{}{} }

// lockAsCaller lets one caller at a time contend for the device's mutex. That
// mutex passes straight to a sleeping waiter, so a crowd of ordinary threads
// would form a convoy on it, with real-time threads waiting among them.
func (d *device) lockAsCaller() {
	// A goroutine that parks here is woken onto the P of one that is about to
	// block in a read, and may stay there long. So it first tries for as long
	// as a holder on another core needs.
	const tries = 5000
	for try := 0; !d.lobby.TryLock(); try++ {
		if try == tries {
			d.lobby.Lock()
			break
		}
	}
	d.mu.Lock()
}

func (d *device) unlockAsCaller() {
	d.mu.Unlock()
	d.lobby.Unlock()
}
