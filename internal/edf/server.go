package edf

import "time"

// A server lends a core's unreserved bandwidth to jobs that have used their budgets.
//
// As in the constant bandwidth server of Abeni and Buttazzo, such a job goes on with a new budget and
// a postponed deadline. But the budget is reclaimed from bandwidth that nobody holds, as in GRUB, and is
// not an advance on the job's own. So its next call owes nothing, and an overrun that lasts does not push
// its deadline ever further away.
//
// Loans cover stretches of time that do not overlap, each of which ends by the borrower's deadline. In any
// interval they so add at most the slack's share to the demand, and make no reserved job late.
type server[T any] struct {
	until    time.Time // up to which the bandwidth is lent
	borrower *Job[T]   // of the latest loan, until it ends
	budget   time.Duration
	rate     float64
}

// postpone gives j the bandwidth up to one window after its deadline, and reports whether there was any.
// Slack is the share of the core that is not reserved.
func (s *server[T]) postpone(j *Job[T], slack float64, now time.Time) bool {
	from, deadline := now, j.entry.Deadline.Add(j.window)
	if s.until.After(now) {
		from = s.until
	}
	budget := time.Duration(slack * float64(deadline.Sub(from)))
	if j.postponed || slack <= 0 || budget < 2*leastGap {
		return false
	}
	j.postponed, j.entry.Deadline, j.budget = true, deadline, j.used+budget
	*s = server[T]{until: deadline, borrower: j, budget: budget, rate: slack}
	return true
}

// end takes back what a job has left of the latest loan.
func (s *server[T]) end(j *Job[T]) {
	if s.borrower == j {
		left := min(max(0, j.budget-j.thread.Used()), s.budget)
		s.until, s.borrower = s.until.Add(-time.Duration(float64(left)/s.rate)), nil
	}
}
