package irs

import (
	"errors"
	"time"

	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/internal/linkq"
)

var (
	errTriggersLag = errors.New("its triggers keep waiting, because it is released at most once per period: " +
		"add Burst or raise it, so that it can catch up, or give it a shorter period")
	errBacklogLags = errors.New("its bytes keep waiting in the backlog, because only the Average leaves per period: " +
		"add Pace or raise it, so that they use the idle link, or raise Average")
)

// noteLag works out a period's lag, and reports one that persists.
func (a *App) noteLag(r *exec.Record) {
	var backlog time.Duration
	var task int
	for i := range r.Runs {
		if waiting := r.Runs[i].Backlog; waiting > 0 {
			if d := a.tasks[i].timeToSend(waiting, r.Plan.Period); d > backlog {
				backlog, task = d, i
			}
		}
	}
	r.Lag = r.Held + backlog
	persists := a.lag.add(r.Lag, r.Plan.Period)
	switch {
	case persists && backlog > r.Held:
		a.taskEvent(EventLagging, task, errBacklogLags)
	case persists:
		a.sched.events.send(a.event(EventLagging, errTriggersLag))
	}
}

// timeToSend is how long the bytes of a backlog take to leave.
func (o *ioOptions) timeToSend(bytes int, period time.Duration) time.Duration {
	switch {
	case o.average == 0:
		return 0
	case o.pace > 0: // on an idle link
		return linkq.TimeOf(bytes, o.pace)
	}
	return period * time.Duration((bytes+o.average-1)/o.average)
}

// A lagMeter tells a lag that persists from one that passes, by a cumulative sum.
type lagMeter struct {
	sum      float64 // in periods, less the tolerated part of each
	reported bool
}

// add reports whether the lag has come to persist. It does so again only after that has ceased.
func (m *lagMeter) add(lag, period time.Duration) bool {
	const tolerated, limit = 1.0 / 8, 16
	m.sum = min(max(0, m.sum+float64(lag)/float64(period)-tolerated), limit)
	news := m.sum == limit && !m.reported
	m.reported = m.sum == limit || m.reported && m.sum > 0
	return news
}
