package main

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/goirs/go-irs/irs"
)

const (
	warmUp   = 4 * lidarPeriod
	coolDown = 4 * lidarPeriod // lets the last samples reach the end of their path

	// Without SCHED_FIFO the library cannot preempt a node, so a node yields this often.
	yieldEvery = 250 * time.Microsecond

	pathUnits = 5 // of work between a lidar sample and the estimator
)

var errOver = errors.New("the trial is over")

// A trial is one run of the graph, and what was observed of it.
type trial struct {
	length time.Duration // a whole number of lidar periods
	unit   time.Duration
	offset time.Duration // of the planner's timer from the lidars'
	work   func(length, yieldEvery time.Duration, yield func())

	guarantee string
	age       irs.Quantiles // of the estimator's data, by the library's statistics
	from, to  time.Time     // what happens between these counts

	// One node appends to each, within its capacity.
	latencies []time.Duration // from the lidar sample to the estimator's start
	plans     []time.Time     // the planner's starts
}

// begin returns a context that ends with the trial.
func (t *trial) begin() (context.Context, context.CancelFunc) {
	// Counting starts and stops just before a sample, so that a late one still counts.
	now := time.Now()
	t.from = now.Add(warmUp + lidarPeriod*9/10 - now.Sub(now.Truncate(lidarPeriod)))
	t.to = t.from.Add(t.length)
	t.latencies, t.plans = make([]time.Duration, 0, 2*t.samples()), make([]time.Time, 0, 2*t.samples())
	return context.WithDeadlineCause(context.Background(), t.to.Add(coolDown), errOver)
}

func (t *trial) samples() int { return int(t.length / lidarPeriod) }

func (t *trial) counts(at time.Time) bool { return !at.Before(t.from) && at.Before(t.to) }

// step is one run of a node, whoever schedules it. Sampled is the time of its data.
func (t *trial) step(n node, sampled time.Time, yield func()) {
	now := time.Now()
	switch {
	case n.rule == sensor:
		return
	case n.name == estimator && t.counts(sampled):
		t.latencies = append(t.latencies, now.Sub(sampled))
	case n.name == planner && t.counts(now):
		t.plans = append(t.plans, now)
	}
	t.work(t.unit, yieldEvery, yield)
}

// dropped is how many of the lidars' samples never reached the estimator.
func (t *trial) dropped() int { return max(t.samples()-len(t.latencies), 0) }

// deviations returns how far each of the planner's periods was from its nominal length.
func (t *trial) deviations() (d []time.Duration) {
	for i := 1; i < len(t.plans); i++ {
		d = append(d, (t.plans[i].Sub(t.plans[i-1]) - plannerPeriod).Abs())
	}
	return d
}

// quantile returns the value that a share q of values do not exceed, or 0 if there are none.
func quantile(values []time.Duration, q float64) time.Duration {
	if len(values) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(values))[int(q*float64(len(values)-1)+0.5)]
}
