package exec

import (
	"time"

	"github.com/goirs/go-irs/internal/transfer"
)

// Behind says why a release was skipped, or began late.
type Behind uint8

// The reasons.
const (
	BehindClock  Behind = iota // its timer fired late, as every timer does a little
	BehindPeriod               // the period before it had not ended
	BehindCaller               // no run was in progress
)

// nextRelease asks the source, and returns the zero time if it knows of no release.
func (e *Executor) nextRelease(now time.Time) time.Time {
	if p := e.latest.Load(); p != e.original {
		e.coming, e.original, e.notBefore, e.window = *p, p, now, p.releaseWindow(e)
	}
	e.activity = awaitingRelease
	due := e.release.Add(e.coming.Period)
	at, skipped := e.source.next(&e.coming, now)
	e.skip(skipped, due, e.busyWith, now)
	return at
}

func (e *Executor) awaitRelease(now time.Time) {
	if e.mustStop() {
		e.endRun(ErrStopped)
	} else {
		e.arm(e.nextRelease(now))
	}
}

func (e *Executor) mustStop() bool {
	return e.stopping || e.host.Interrupted() || e.host.Draining() && !e.backlogged()
}

func (e *Executor) arm(at time.Time) {
	e.armed = !at.IsZero()
	if !e.armed {
		return
	}
	t := &e.alarm.timer
	t.Window, t.Unreserved = 0, e.coming.bestEffort()
	if e.window > 0 && !e.backlogged() {
		t.Window = later(at, e.free).Sub(at) + e.window
	}
	if e.triggers == nil && e.err == nil {
		e.progress.awaited.Store(instantOf(at))
		e.progress.awaitedNumber.Store(e.nextNumber())
	}
	e.alarm.arm(e.coming.Clock, at)
}

// unarm notes that the alarm is no longer waited for, and returns its time.
func (e *Executor) unarm() time.Time {
	e.armed = false
	e.progress.awaited.Store(never)
	return e.alarm.timer.Deadline
}

func (e *Executor) nextNumber() int64 { return e.record.Number + e.unseen + 1 }

// onAlarm takes the alarm's message, or one that was on its way when the alarm was recalled. There
// is no telling which.
func (e *Executor) onAlarm(now time.Time) {
	if e.recalled > 0 {
		e.recalled--
		e.reconsider(now)
	} else {
		e.onRelease(e.unarm(), now)
	}
}

// reconsider is awaitRelease for an executor that may be awaiting one already. The clock has
// delivered the message, so a release that is due needs no second trip through it.
func (e *Executor) reconsider(now time.Time) {
	if e.activity != awaitingRelease {
		return
	}
	asOf := now
	if e.armed {
		asOf = earlier(now, later(e.unarm(), e.free)) // a timer that is about to fire has skipped nothing
		if inTime := e.alarm.disarm(); !inTime {
			e.recalled++
		}
	}
	if e.mustStop() {
		e.stopBefore(asOf, now)
		return
	}
	if at := e.nextRelease(asOf); at.IsZero() || at.After(now) {
		e.arm(at)
	} else {
		e.onRelease(at, now)
	}
}

// stopBefore ends the run in place of a release.
func (e *Executor) stopBefore(release, now time.Time) {
	if release.Before(now) {
		e.skip(e.stale(&e.coming, release, now), release, BehindClock, now)
	}
	e.endRun(ErrStopped)
}

func (e *Executor) onRelease(at, now time.Time) {
	if e.mustStop() {
		e.stopBefore(at, now)
		return
	}
	if !e.source.take(&e.coming, at, now) {
		e.afterPeriod(now)
		return
	}
	behind := BehindClock
	if at.Before(e.free) {
		behind = e.busyWith
	}
	e.reclaimSlots(at)
	e.skip(e.begin(&e.coming, at, now, behind != BehindClock), at, BehindClock, now)
	e.adopt(e.original)
	e.activity, e.submitted = inPeriod, false
	e.flushing = e.err != nil || e.host.Draining() || e.triggers != nil && e.triggers.idle
	if e.flushing {
		e.beginFlush(now)
	} else {
		e.beginPeriod(behind, now)
	}
}

// reclaimSlots gives a graph back the slots that it borrowed to catch up, once that can harm
// nobody: whatever waited for the borrowers has been served by the time that a resource idles.
// A triggered graph's slots are its rate, which it keeps.
func (e *Executor) reclaimSlots(release time.Time) {
	if e.triggers != nil || !e.nextSlot(&e.coming).After(release) {
		return
	}
	if e.coming.bestEffort() || !release.Before(e.free) && e.idleSince(e.free) {
		e.slot = time.Time{}
	}
}

// idleSince reports whether each task's resource has idled since t, or cannot say.
func (e *Executor) idleSince(t time.Time) bool {
	for id := range e.jobs {
		op := e.jobs[id].op
		if p := e.Endpoint(id); p != nil {
			op = p.Op
		}
		if idler, ok := op.(transfer.Idler); ok && !idler.IdleSince(t) {
			return false
		}
	}
	return true
}

// skip reports n releases that are lost, from the given one on.
func (e *Executor) skip(n int64, from time.Time, behind Behind, now time.Time) {
	if n > 0 && e.err == nil && !e.host.Draining() {
		e.host.Skipped(Skip{Count: n, Number: e.nextNumber(), From: from, Seen: now, Behind: behind, Plan: e.original})
		e.unseen += n
	}
}

// afterPeriod goes on to the next release, or ends the run.
func (e *Executor) afterPeriod(now time.Time) {
	switch {
	case e.aborted && (e.err == nil || isEOF(e.err)):
		e.aborted = false
		e.endRun(ErrStopped)
	case isEOF(e.err) && e.backlogged():
		e.awaitRelease(now)
	case isEOF(e.err):
		e.countStalledBacklogs()
		e.failure.Store(new(e.err))
		if e.once && e.progressed {
			e.endRun(nil) // the end of input is for the next run to report
		} else {
			e.endRun(e.err)
		}
	case e.err != nil:
		e.endRun(e.err)
	case e.once && e.progressed:
		e.endRun(nil)
	default:
		e.awaitRelease(now)
	}
}
