package irs

import (
	"math/bits"
	"time"

	"github.com/goirs/go-irs/internal/rt"
)

// A book is the record of a graph's periods. The executor writes it once per
// period, without allocating, and anybody may read it.
type book struct {
	mu                 rt.Mutex
	periods, skipped   int64
	missed             int64
	missedUnreserved   int64
	response, lateness histogram
	lastMiss           Event
	tasks              []meter

	// For the monitor.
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

// A meter is the record of a task's runs, or of all runs on a resource.
type meter struct {
	runs, missed, overran    int64
	busy                     time.Duration
	used, response, lateness histogram
}

// overran reports whether t took more than its cost in this period.
func (t *task) overran() bool {
	w := t.window()
	return w.cost > 0 && t.used > rt.Tolerated(w.cost)
}

func (m *meter) add(t *task) {
	m.runs++
	m.busy += t.used
	m.used.add(t.used)
	m.response.add(t.ended - t.ready)
	if late := t.ended - t.due(); late > 0 {
		m.missed++
		m.lateness.add(late)
	}
	if t.overran() {
		m.overran++
	}
}

func (a *App) recordSkips(n int64) {
	a.book.mu.Lock()
	a.book.skipped += n
	a.book.mu.Unlock()
}

// recordPeriod enters the period that has just ended everywhere that it counts.
func (a *App) recordPeriod(now time.Time) {
	e, b, s := &a.exec, &a.book, a.sched
	response := now.Sub(e.release)
	late := response - e.plan.deadline
	strike := late > 0
	var blamed *task
	if late > 0 {
		blamed = e.culprit()
	}
	var used, cost time.Duration
	for i := range e.tasks {
		t := &e.tasks[i]
		if !t.ran || t.kind != computes {
			continue
		}
		used, cost = used+t.used, cost+t.window().cost+s.pool.Overhead()
		if t.overran() {
			strike = true
			s.events.send(t.event(EventOverran, now))
		}
	}
	strike = strike || used > rt.Tolerated(cost) // many small tasks get no more leeway than one

	b.mu.Lock()
	b.periods++
	b.response.add(response)
	for i := range e.tasks {
		if t := &e.tasks[i]; t.ran {
			b.tasks[i].add(t)
		}
	}
	if late > 0 {
		b.missed++
		if e.plan.state != StateReserved {
			b.missedUnreserved++
		}
		b.lateness.add(late)
		b.lastMiss = blamed.event(EventMissed, now)
		b.lastMiss.Late = late
	}
	// A period that ran under an old plan says nothing of the new one, but for what it cost.
	attend := (e.plan == e.latest.Load() || b.sampling != nil) && b.observe(e, strike, s.cfg.Monitor.Strikes)
	b.mu.Unlock()

	if late > 0 {
		s.events.send(b.lastMiss)
	}
	if attend {
		signal(a.attention)
	}
	meterResources(e.tasks)
	s.trace.record(e, e.release.Sub(s.started), blamed)
}

// observe notes a period for the monitor, and reports whether it has work to do.
func (b *book) observe(e *executor, strike bool, limit int) bool {
	if e.plan.state == StateReserved {
		if b.strikes <<= 1; strike {
			b.strikes |= 1
		}
		b.holdOff = max(0, b.holdOff-1)
	}
	if m := b.sampling; m != nil {
		if m.left > 0 {
			m.left--
			for i, times := range m.times {
				if t := &e.tasks[i]; times != nil && t.ran {
					m.times[i] = append(times, t.used)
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
func (b *book) restart(p *plan, periods int) {
	var m *sampling
	if p.state == StateProbation {
		m = newSampling(len(p.windows), periods, func(i int) bool { return p.windows[i].unreserved })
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

func (b *book) strikeCount() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return bits.OnesCount64(b.strikes)
}

// meterResources locks a resource once for each run of tasks that share it.
func meterResources(tasks []task) {
	for i := 0; i < len(tasks); {
		r := tasks[i].window().resource
		r.mu.Lock()
		for ; i < len(tasks) && tasks[i].window().resource == r; i++ {
			if tasks[i].ran {
				r.meter.add(&tasks[i])
			}
		}
		r.mu.Unlock()
	}
}

// culprit returns the task to blame for a late period: the one that took longest
// beyond its budget. If none did in a period that is catching up, the delay is still
// that of the last task to be blamed.
func (e *executor) culprit() *task {
	var worst *task
	var most time.Duration
	for i := range e.tasks {
		t := &e.tasks[i]
		w := t.window()
		if !t.ran {
			continue
		}
		// Time that a task had in hand from an early start is not time that it lost.
		if lost := t.ended - max(t.ready, w.start) - (w.end - w.start); worst == nil || lost > most {
			worst, most = t, lost
		}
	}
	if !e.catchingUp || most > 0 || e.blamed == nil || !e.blamed.ran {
		e.blamed = worst
	}
	return e.blamed
}

// event describes t's run in this period.
func (t *task) event(kind EventKind, now time.Time) Event {
	w := t.window()
	ran := min(t.used, t.ended-t.ready)
	return Event{
		Kind: kind, Time: now, Graph: t.graph, Task: t.name, Resource: w.resource.name,
		Waited: t.ended - t.ready - ran, Ran: ran, Cost: w.cost,
	}
}
