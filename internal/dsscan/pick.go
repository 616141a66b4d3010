package dsscan

import "time"

const (
	// RescueShare is the most of the device that best effort takes from
	// requests with a deadline, so as not to starve.
	RescueShare = 1.0 / 32

	// agingTime is how long a best-effort request waits before its age counts.
	agingTime = 100 * time.Millisecond

	// stepsPerPick is how many requests a pick may visit, on average, to find
	// the first start deadline. Up to this length the queue is exact.
	stepsPerPick = 32
)

// Pick returns the request whose next piece should start now, or nil. With nil
// it may give a time at which to ask again even if nothing else has happened.
func (q *Queue[T]) Pick(now time.Time) (r *Request[T], retry time.Time) {
	if q.Len() == 0 {
		return nil, time.Time{}
	}
	t := q.clock(now)
	q.steps = min(q.steps, q.byDeadline.Len()) + stepsPerPick

	next, aged := q.nextInScan(), q.overdue(t, q.rescued)
	if aged {
		next = q.oldest
	}
	first := q.mostUrgent()
	lead := q.all.cost + next.Cost
	harmless := q.byDeadline.Len() == 0 || q.startsAfter(t, t+lead)
	// Overlapping urgent requests might never leave room, so the starved do
	// not wait for it.
	starved := aged && q.overdue(t, q.served) && q.all.count == q.urgent.count && (q.cfg.Depth > 1 || q.all.count == 0)
	switch {
	case starved || harmless && q.hasRoom(next):
		if aged {
			q.rescued = t
		}
		return q.launch(t, next), time.Time{}
	case first == nil || !q.hasUrgentRoom(first):
		return nil, time.Time{}
	case harmless && q.cfg.Depth == 1:
		// Keep to the scan, unless what is in flight takes too long. A device
		// that overlaps requests gains nothing from such a wait.
		return nil, q.epoch.Add(q.start - lead)
	}
	return q.launch(t, first), time.Time{}
}

func (l load) admits(cost time.Duration, depth int, window time.Duration) bool {
	return l.count == 0 || l.count < depth && l.cost+cost <= window
}

func (q *Queue[T]) hasRoom(r *Request[T]) bool {
	return q.all.admits(r.Cost, q.cfg.Depth, q.cfg.Window) && (!r.reserved() || q.hasUrgentRoom(r))
}

func (q *Queue[T]) hasUrgentRoom(r *Request[T]) bool {
	return q.urgent.admits(r.Cost, q.cfg.Urgent, q.cfg.UrgentWindow)
}

// overdue reports whether the oldest best-effort request has waited too long,
// counting from no earlier than last.
func (q *Queue[T]) overdue(now, last time.Duration) bool {
	r := q.oldest
	return r != nil && now-max(r.since, last) >= max(agingTime, time.Duration(float64(r.Cost)/RescueShare))
}

// nextInScan is the first waiting request from the head on. The scan runs one
// way and wraps, which treats the ends of the disk like its middle.
func (q *Queue[T]) nextInScan() (next *Request[T]) {
	q.byPosition.AscendGreaterOrEqual(entry[uint64, T]{key: q.head}, func(e entry[uint64, T]) bool {
		next = e.request
		return false
	})
	if next == nil {
		lowest, _ := q.byPosition.Min()
		next = lowest.request
	}
	return next
}

// mostUrgent is the waiting request with the earliest deadline, if there is one.
func (q *Queue[T]) mostUrgent() (first *Request[T]) {
	q.byDeadline.Ascend(func(e entry[time.Duration, T]) bool {
		if e.request.state == waiting {
			first = e.request
		}
		return first == nil
	})
	return first
}

// startsAfter reports whether the first start deadline is known to be later
// than end.
//
// Every arrival moves the start deadlines of all requests before it, so storing
// them would take linear time. The queue keeps a lower bound on the first, and
// walks the requests only when that bound says no and earlier picks have paid
// for the walk. A stale bound errs toward deadline order, which is safe.
func (q *Queue[T]) startsAfter(now, end time.Duration) bool {
	if q.start <= end && q.steps >= q.byDeadline.Len() {
		q.steps -= q.byDeadline.Len()
		q.start = q.firstStart(now)
	}
	return q.start > end
}

// firstStart is the first start deadline. Over the deadlines D, with sums over
// the requests due by D, it is the least of
//
//	D - Σ Work                                     the paper's rule, unrolled
//	now + free·(D-now) - Σ (Work - rate·(due-now)) room for later arrivals
//
// The second says that what the requests have fallen behind their reserved
// rates must fit in the share of the device that nobody can reserve. It holds
// for later times too, as both terms together shrink no faster than time passes.
func (q *Queue[T]) firstStart(now time.Duration) time.Duration {
	start, free := horizon, q.free()
	var work time.Duration
	var behind float64
	q.byDeadline.Ascend(func(e entry[time.Duration, T]) bool {
		r, left := e.request, float64(e.key-now)
		work += r.work()
		behind += float64(r.work()) - r.rate*max(left, 0)
		start = min(start, e.key-work, now+time.Duration(free*left-behind))
		return start > now
	})
	if start <= now {
		return -horizon // the walk ended early, so nothing more is known
	}
	return start
}

// lowerStart keeps q.start a lower bound when r arrives.
func (q *Queue[T]) lowerStart(now time.Duration, r *Request[T]) {
	if q.byDeadline.Len() == 0 {
		q.start = horizon
	}
	q.start = min(q.start, now+time.Duration(q.free()*float64(r.due-now))) - r.work()
	q.start = max(q.start, -horizon)
}

// free is the share of the device that no later request can claim.
func (q *Queue[T]) free() float64 {
	if q.cfg.Reserved == 0 {
		return 1
	}
	return max(1-q.cfg.Reserved-RescueShare, 0)
}
