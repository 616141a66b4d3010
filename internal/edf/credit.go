package edf

import (
	"slices"
	"time"
)

// The kernel stops all of a core's real-time threads when they have had more than their share
// of one second. Reservations keep within that share on average, but one long job does not, and
// neither does best-effort work. So a core earns credit at the rate of its Share, and spends it while any
// job runs at real-time priority. When credit is short, best-effort jobs run as normal threads. When it
// is gone, so do reserved jobs with a far deadline, which then still get the rate they reserved.
//
// In any second, real-time threads so have at most Share plus maxCredit.
const (
	maxCredit       = 16 * time.Millisecond
	bestEffortFloor = 6 * time.Millisecond
	hysteresis      = 1500 * time.Microsecond
	farDeadline     = 100 * time.Millisecond
)

type credit struct {
	spent time.Duration // below maxCredit
	at    time.Time
	short bool // below bestEffortFloor, and not yet recovered
	gone  bool // likewise, below 0
}

// account brings the credit up to date. It is called before the ranked jobs change.
func (c *Core[T]) account(now time.Time) {
	if c.Levels == 0 {
		return
	}
	k := &c.credit
	elapsed := min(max(0, now.Sub(k.at)), time.Hour)
	k.spent, k.at = min(max(0, k.spent+time.Duration(float64(elapsed)*c.spending())), maxCredit+hysteresis), now
	left := maxCredit - k.spent
	k.short = left <= bestEffortFloor || k.short && left < bestEffortFloor+hysteresis
	k.gone = left <= 0 || k.gone && left < hysteresis
}

// spending is the rate at which credit is now used up; it is negative while credit grows.
func (c *Core[T]) spending() float64 {
	if slices.ContainsFunc(c.begun, func(j *Job[T]) bool { return j.state == active && j.Level != Normal }) {
		return 1 - c.Share
	}
	return -c.Share
}

func (c *Core[T]) throttled(j *Job[T], now time.Time) bool {
	return j.bestEffort && c.credit.short || c.credit.gone && j.entry.Deadline.Sub(now) > farDeadline
}

// creditCheck returns when j is to lose its real-time priority or get it back, or zero.
func (c *Core[T]) creditCheck(j *Job[T]) time.Time {
	if c.Levels == 0 || c.Share <= 0 || c.Share >= 1 {
		return time.Time{}
	}
	left := maxCredit - c.credit.spent
	if j.bestEffort || !c.credit.short {
		left -= bestEffortFloor // a job may overrun unseen
	}
	if j.Level == Normal {
		return c.credit.at.Add(max(time.Duration(float64(hysteresis-left)/c.Share), hysteresis/4) + leastGap)
	}
	lasts := time.Duration(float64(left) / (1 - c.Share))
	switch {
	case lasts > j.allowance-j.used:
		return time.Time{}
	case !j.bestEffort && j.entry.Deadline.Sub(c.credit.at) <= farDeadline: // only an overrun changes anything
		lasts = max(lasts, j.budget-j.used+2*hysteresis)
	}
	return c.credit.at.Add(max(lasts, hysteresis/4) + leastGap)
}
