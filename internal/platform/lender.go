package platform

// Go's runtime makes a real-time thread wait for normal ones: to be handed a P, to have its stack
// scanned, to pass one of the collector's barriers. On a busy machine each of those waits its turn
// behind other processes. The remedy is priority inheritance: while a reserved thread is stuck, the
// process's normal threads are lent a low real-time priority.
//
// This file decides when. The watchdog runs it, so it keeps the rules of watchdog_linux.go.

// An instant is a reading of a clock, in microseconds that wrap.
type instant uint32

// A span is the difference of two instants.
type span int32

// The lender's times.
const (
	// lookEvery is how soon a stuck thread is found, and how soon its loan ends once it is free.
	lookEvery span = 250

	// alertEvery is how soon the start of a collection is found while the lender is alert.
	alertEvery span = 1000

	// sweepEvery is the watchdog's own period.
	sweepEvery span = 10_000

	// A thread that has not moved for maxLoan is waiting for something that a loan does not hasten.
	maxLoan span = 10_000

	// For alertFor after the runtime has made a loan necessary, every wake-up is watched. Collections come in series.
	alertFor span = 2_000_000

	// For doubtFor after a loan that no thread used, functions are taken to sleep of their own accord.
	doubtFor span = 100_000

	// Loans take at most one part in loanRatio of the process's CPUs, and last for at most twice that
	// part of the time. Of this allowance, maxSaved can be saved up.
	loanRatio      = 10
	maxSaved  span = 100_000

	// maxBurst is what a loan may add to a full core's real-time work in one second. With the pool's
	// own bursts, that stays below the kernel's limit.
	maxBurst span = 12_000
)

// A sighting is what one look at the reserved threads has found.
type sighting struct {
	awake   bool // one is not in a wait of the library's
	waking  bool // one has yet to get a P
	stuck   bool // the kernel has woken one, and it sleeps again for want of a P
	asleep  bool // one sleeps in the middle of its work: stopped by the runtime, or blocked by its function
	marking bool // the GC is
	used    span // CPU time that the loan has given since the last look, for each CPU and rounded up
}

// A lender decides when to lend. It reads no clock, so tests drive it in virtual time.
type lender struct {
	lending bool
	looked  instant

	lent  span // since the last call of earn
	saved span // of the allowance
	slack span // of the real-time share, which reserved work has left
	alert span // how much longer every wake-up is watched
	doubt span // how much longer sleep alone is no reason to lend
}

// earn credits the time that has passed. The busiest core's real-time threads have used busiest of
// it, and may use share, in thousandths.
//
//go:nosplit
//go:norace
func (l *lender) earn(elapsed, busiest, share span) {
	elapsed = min(elapsed, maxSaved*loanRatio)
	l.saved = min(l.saved+elapsed/loanRatio, maxSaved)
	realTime := min(busiest+l.lent, elapsed) // a loan may have filled that core's idle time
	l.slack, l.lent = min(max(l.slack+elapsed*share/1000-realTime, -maxBurst), maxBurst, maxBurst*share), 0
}

// look sets lending until the next look.
//
//go:nosplit
//go:norace
func (l *lender) look(now instant, s sighting) {
	elapsed := span(min(now-l.looked, instant(alertFor)))
	l.looked, l.alert, l.doubt = now, max(0, l.alert-elapsed), max(0, l.doubt-elapsed)
	if l.lending {
		l.saved, l.lent = max(l.saved-max(s.used, elapsed/2), -maxSaved), l.lent+elapsed
		switch {
		case s.used > 0 && (s.marking || s.stuck):
			l.alert = alertFor
		case s.used == 0 && s.asleep:
			l.doubt = doubtFor
		}
	}
	needed := s.stuck || s.asleep && (s.marking || l.doubt == 0)
	l.lending = needed && l.saved > 0 && l.slack > 0
}

// next returns the time until the next look. One that is longer than lookEvery is cut short by a
// thread that wakes while the lender is alert or the GC marks.
//
//go:nosplit
//go:norace
func (l *lender) next(s sighting) span {
	switch {
	case l.lending || s.awake && s.marking || s.waking && l.alert > 0:
		return lookEvery
	case s.awake && l.alert > 0:
		return alertEvery
	}
	return sweepEvery
}

// A progress follows one thread's CPU clock.
type progress struct{ cpu, moved instant }

// recent takes a reading of the clock, and reports whether that has moved within maxLoan.
//
//go:nosplit
//go:norace
func (p *progress) recent(now, cpu instant) bool {
	if cpu != p.cpu {
		p.cpu, p.moved = cpu, now
	}
	return now-p.moved < instant(maxLoan)
}
