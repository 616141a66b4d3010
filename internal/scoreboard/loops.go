package main

import (
	"fmt"
	"time"

	"github.com/goirs/go-irs/internal/testutil/load"
	"github.com/goirs/go-irs/irs"
)

// A loop computes once in each period.
type loop struct {
	cost, period time.Duration
	work         func()        // by default it uses the cost
	yields       time.Duration // how often that default calls Job.Yield, if at all
	group        string        // see [trial.group]
	graph        []irs.GraphOption
	task         []irs.TaskOption
}

// loops is the workload of some loops: graphs under the zero Config, or tickers.
func loops(all ...loop) workload { return loopsUnder(irs.Config{}, all...) }

// loopsUnder is loops with another Config.
func loopsUnder(cfg irs.Config, all ...loop) workload {
	return workload{
		library: func(t *trial) {
			s := must(irs.New(cfg))
			for _, l := range all {
				l.admit(t, s)
			}
			t.run()
		},
		plain: func(t *trial) {
			for _, l := range all {
				l.tick(t, 0)
			}
			t.run()
		},
	}
}

// beside is w with the same company for every contender.
func (w workload) beside(company func(*trial)) workload {
	return workload{
		library: func(t *trial) { company(t); w.library(t) },
		plain:   func(t *trial) { company(t); w.plain(t) },
	}
}

func (l loop) admit(t *trial, s *irs.Scheduler) *irs.App {
	periods := t.group(l.group).stream(l.period)
	g := irs.NewGraph(fmt.Sprint(l.cost, " per ", l.period), l.period, l.graph...)
	if l.yields > 0 {
		l.task = append(l.task, irs.YieldsEvery(l.yields))
	}
	g.Compute("work", l.cost, func(j *irs.Job) error {
		l.compute(j.Yield)
		periods.done(j.Release())
		return nil
	}, l.task...)
	return t.admit(s, g)
}

func (l loop) tick(t *trial, phase time.Duration) {
	periods := t.group(l.group).stream(l.period)
	t.tick(l.period, phase, func(release time.Time) {
		l.compute(func() {})
		periods.done(release)
	})
}

func (l loop) compute(yield func()) {
	switch {
	case l.work != nil:
		l.work()
	case l.yields > 0:
		for left := l.cost; left > 0; left -= l.yields {
			compute(min(left, l.yields))
			yield()
		}
	default:
		compute(l.cost)
	}
}

// compute uses d of CPU time. Only a long task can afford to read its thread's clock.
func compute(d time.Duration) {
	if d < 100*us {
		load.Work(d)
		return
	}
	load.Burn(d)
}
