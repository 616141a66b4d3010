package link

import (
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/internal/linkq"
)

// burstTime is the time in which a write's Pace carries what it sends at once.
const burstTime = time.Millisecond

// A pacer holds a task back while its link has room: to the task's Pace, and to leave its core to
// more urgent functions.
type pacer struct {
	paced   time.Time // when the bytes moved so far will have left, at the Pace
	lastEnd time.Time // of a request
	slot    time.Time // before which the request does not begin

	yielding bool              // turn is armed on the core
	turn     edf.Entry[func()] // sets cleared, and wakes the task
	cleared  atomic.Bool       // the next chunk has had its turn
}

// startPace forgets the time in which the task had nothing to send.
func (t *Task) startPace(now time.Time) {
	if now.Sub(t.lastEnd) > burstTime {
		t.paced = later(t.paced, now)
	}
}

// takeSlot spaces the unreserved writes of a core's relays by their CPU time. Goroutines have no
// priority, so a crowd of those would keep the relays of reserved requests waiting.
func (t *Task) takeSlot(now time.Time) {
	t.slot = now
	if !t.entry.Unreserved || t.endpoint.kind != viaRelay || !t.endpoint.writes || t.place.core == nil {
		return
	}
	at, next := int64(now.Sub(t.scheduler.epoch)), &t.place.nextSlot
	slot := max(next.Load(), at)
	next.Store(slot + int64(t.relayWork(t.entry.Left, max(len(t.packets), 1)))) // two that take one slot at once do no harm
	t.slot = now.Add(time.Duration(slot - at))
}

// keepPace follows each move of some bytes.
func (t *Task) keepPace(bytes int, now time.Time) {
	if pace := t.endpoint.Pace; pace > 0 {
		t.paced = later(t.paced, now.Add(-linkq.CatchUp)).Add(linkq.TimeOf(bytes, pace))
	}
}

// holdBack reports whether the request must not ask for the link yet, and has it woken when it may.
func (t *Task) holdBack(by caller, now time.Time) (held bool) {
	if t.slot.After(now) {
		t.wakeAt(t.slot)
		return true
	}
	if t.endpoint.Pace > 0 && t.paced.After(later(now, t.link.queue.Free())) { // or the link holds it back for long enough
		t.wakeAt(t.paced)
		return true
	}
	return by == onLoop && t.yield(now)
}

// yield has the next chunk wait its turn among the core's functions, and reports whether it does. A loop
// outranks them all, so a large request would otherwise make them late.
func (t *Task) yield(now time.Time) (yields bool) {
	t.stopYielding()
	core, lead, cleared := t.place.ranker, t.entry.Lead(now), t.cleared.Swap(false)
	if t.entry.Spare() {
		lead = time.Hour // it comes last
	}
	if core == nil || cleared || t.endpoint.kind == viaRelay || lead <= 0 || !core.Wanted(now) {
		return false
	}
	t.yielding, t.turn.Window = true, lead
	core.Arm(&t.turn, now)
	return true
}

func (t *Task) stopYielding() {
	if t.yielding {
		t.yielding = false
		t.place.ranker.Disarm(&t.turn)
	}
}

func (t *Task) endYield() {
	t.cleared.Store(true)
	t.wake()
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
