package irs

import (
	"math/bits"
	"time"

	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/internal/rt"
	"github.com/goirs/go-irs/lsa"
)

// control is what admission and the monitor know of an app.
type control struct {
	// Under Scheduler.mu.
	demand      demand
	reservation *lsa.Reservation // nil while demoted
	conduct     conduct

	history history
}

// A history is what the monitor has seen of a graph's recent periods.
type history struct {
	mu       rt.Mutex
	strikes  uint64 // a bit per recent period that missed or overran
	holdOff  int    // periods until strikes are reported again
	struck   bool   // there is such a report to make
	sampling *sampling
}

// A sampling collects the CPU times of compute tasks.
type sampling struct {
	left  int               // periods still to measure
	times [][]time.Duration // by task; nil for one that is not measured
}

// observe takes the record of a period, and reports whether [Scheduler.review] has work
// to do. It runs on a real-time thread, so it must not block or allocate.
func (a *App) observe(r *exec.Record) bool {
	strike := r.Missed()
	var used, cost time.Duration
	for i := range r.Runs {
		if run := &r.Runs[i]; run.Ran && a.tasks[i].kind == computes {
			used, cost, strike = used+run.Used, cost+run.Cost+a.sched.pool.Overhead(), strike || run.Overran
		}
	}
	strike = strike || used > rt.Tolerated(cost) // many small tasks get no more leeway than one

	b := &a.history
	b.mu.Lock()
	defer b.mu.Unlock()
	// A period that ran under an old plan says nothing of the new one, but for what it cost.
	return (r.Plan == a.exec.Plan() || b.sampling != nil) && b.observeLocked(r, strike, a.sched.cfg.Monitor.Strikes)
}

func (b *history) observeLocked(r *exec.Record, strike bool, limit int) bool {
	if r.Reserved {
		if b.strikes <<= 1; strike {
			b.strikes |= 1
		}
		b.holdOff = max(0, b.holdOff-1)
	}
	if m := b.sampling; m != nil {
		if m.left > 0 {
			m.left--
			for i, times := range m.times {
				if run := &r.Runs[i]; times != nil && run.Ran {
					m.times[i] = append(times, run.Used)
				}
			}
		}
		return m.left == 0
	}
	if strike && b.holdOff == 0 && bits.OnesCount64(b.strikes) >= limit {
		b.struck, b.holdOff = true, strikeWindow
	}
	return b.struck
}

// restart clears what the monitor knows, for a new plan, and measures the tasks that it
// has on probation. A probation that is under way goes on.
func (b *history) restart(p *exec.Plan, periods int) {
	var m *sampling
	if p.State == exec.Probation {
		m = newSampling(len(p.Windows), periods, func(i int) bool { return p.Windows[i].Unreserved })
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if old := b.sampling; m != nil && old != nil {
		m.left = old.left
		for i := range m.times {
			if m.times[i] != nil {
				m.times[i] = append(m.times[i], old.times[i]...)
			}
		}
	}
	b.strikes, b.holdOff, b.struck, b.sampling = 0, 0, false, m
}

func newSampling(tasks, periods int, measured func(task int) bool) *sampling {
	m := &sampling{left: periods, times: make([][]time.Duration, tasks)}
	for i := range m.times {
		if measured(i) {
			m.times[i] = make([]time.Duration, 0, periods)
		}
	}
	return m
}

func (b *history) strikeCount() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return bits.OnesCount64(b.strikes)
}
