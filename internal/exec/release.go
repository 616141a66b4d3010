package exec

import "time"

// recall reports whether the executor awaits a release that is not on its way, and
// makes sure that it does not come.
func (e *Executor) recall() bool {
	if e.armed && e.alarm.disarm() {
		e.armed = false
	}
	return e.activity == awaitingRelease && !e.armed
}

// nextRelease asks the source, and returns the zero time if it knows of no release.
func (e *Executor) nextRelease(now time.Time) time.Time {
	if p := e.latest.Load(); p != e.original {
		e.coming, e.original = *p, p
	}
	at, skipped := e.source.next(&e.coming, now)
	e.skip(skipped)
	e.activity, e.catchingUp = awaitingRelease, at.Before(now)
	return at
}

func (e *Executor) awaitRelease(now time.Time) {
	if e.stopping {
		e.endRun(ErrStopped)
	} else {
		e.arm(e.nextRelease(now))
	}
}

func (e *Executor) arm(at time.Time) {
	if e.armed = !at.IsZero(); e.armed {
		e.alarm.arm(e.coming.Clock, at)
	}
}

// onTrigger answers demand that came at the given time. The clock has delivered the
// message, so a release that is due needs no second trip through it.
func (e *Executor) onTrigger(demand, now time.Time) {
	if !e.recall() {
		return
	}
	if at := e.nextRelease(demand); at.IsZero() || at.After(now) {
		e.arm(at)
	} else {
		e.onRelease(at, now)
	}
}

func (e *Executor) onRelease(at, now time.Time) {
	if e.stopping || e.host.Interrupted() {
		e.endRun(ErrStopped)
		return
	}
	release, ok := e.source.take(&e.coming, at, now)
	if !ok {
		e.afterPeriod(now)
		return
	}
	e.skip(e.begin(&e.coming, release, now, e.catchingUp))
	e.activity = inPeriod
	if e.err != nil || e.triggers != nil && e.triggers.idle {
		e.beginFlush(now)
	} else {
		e.beginPeriod(now)
	}
}

func (e *Executor) skip(n int64) {
	if n > 0 && e.err == nil {
		e.unseen += n
		e.host.Skipped(n)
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
