package link

import (
	"time"

	"github.com/goirs/go-irs/internal/linkq"
)

const (
	// burstTime is the time in which a write's Pace carries what it sends at once.
	burstTime = time.Millisecond

	// On a core that reserved work wants, spare requests together get one part in spareEvery.
	spareEvery = 16
)

// A pacer holds a task back while its link has room: to the task's Pace, and to leave its core to
// functions. A loop outranks those, so without rests a large request would make them late.
type pacer struct {
	paced       time.Time // when the bytes moved so far will have left, at the Pace
	rested      time.Time
	restedSpare bool      // that rest is for spare requests
	lastEnd     time.Time // of a request
}

// wakePacer forgets the time in which the task had nothing to send.
func (t *Task) wakePacer(now time.Time) {
	if now.Sub(t.lastEnd) > burstTime && t.paced.Before(now) {
		t.paced = now
	}
}

// moved follows each move of some bytes.
func (t *Task) moved(bytes int, more bool, took time.Duration, now time.Time) {
	if pace := t.endpoint.pace; pace > 0 {
		t.paced = later(t.paced, now.Add(-linkq.CatchUp)).Add(linkq.TimeOf(bytes, pace))
	}
	t.rested, t.restedSpare = time.Time{}, t.entry.Spare()
	core := t.place.core
	switch {
	case core == nil || t.endpoint.kind == viaRelay || !more && !t.restedSpare || !core.Wanted(now):
	case t.restedSpare:
		epoch, after := t.scheduler.epoch, &t.place.spareAfter
		t.rested = later(epoch.Add(time.Duration(after.Load())), now).Add(spareEvery * took)
		after.Store(int64(t.rested.Sub(epoch)))
	default:
		t.rested = now.Add(t.entry.Lead(bytes, now))
	}
}

// resting reports whether the request must not ask for the link yet, and has it woken when it may.
func (t *Task) resting(now time.Time) bool {
	var until time.Time
	if t.restedSpare == t.entry.Spare() {
		until = t.rested
	}
	if t.endpoint.pace > 0 && t.paced.After(t.link.queue.Free()) { // or the link holds it back for long enough
		until = later(until, t.paced)
	}
	if until.After(now) {
		t.wakeAt(until)
	}
	return until.After(now)
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
