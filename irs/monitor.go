package irs

import (
	"sync"
	"time"

	"github.com/goirs/go-irs/internal/cause"
	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/internal/monitor"
	"github.com/goirs/go-irs/lsa"
)

const (
	monitorEvery = 250 * time.Millisecond
	// checksPerLock is how many graphs a round looks at before it lets others have the lock.
	checksPerLock = 256
)

type action = monitor.Action[*App]

// control is what admission and the monitor know of an app. Scheduler.mu guards it.
type control struct {
	demand      demand
	reservation *lsa.Reservation // nil while demoted
	grid        *exec.Grid       // that it counts on; nil if it is unphased or demoted
	watched     monitor.Graph[*App]
}

// A supervisor drives the monitor: it gathers observations, and carries out the actions.
type supervisor struct {
	mu        *sync.Mutex // the scheduler's
	monitor   *monitor.Monitor[*App]
	accounts  *accounts
	events    *events
	guarantor *guarantor
	graphs    []*monitor.Graph[*App] // scratch space for a round
}

// run looks four times a second for the changes that no period announces, until stop is closed.
func (v *supervisor) run(stop <-chan struct{}) {
	ticker := time.NewTicker(monitorEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			v.round()
		case <-stop:
			return
		}
	}
}

func (v *supervisor) round() {
	pool := v.accounts.pool
	pool.Refresh()
	cause.Sample(pool.Fallback() == nil)
	starved := pool.Exhausted()

	v.mu.Lock()
	defer v.mu.Unlock()
	pause := func() {
		v.mu.Unlock()
		v.mu.Lock() // so that admissions need not wait for the whole round
	}
	do := func(a action) {
		v.doLocked(a)
		pause()
	}
	v.refreshLocked()
	v.graphs = v.monitor.Graphs(v.graphs[:0])
	defer clear(v.graphs)
	now := time.Now()
	for i, g := range v.graphs {
		if i%checksPerLock == checksPerLock-1 {
			pause()
			now = time.Now()
		}
		if !isClosed(g.Owner.closing) {
			v.checkLocked(g.Owner, now, starved)
		}
	}
	v.monitor.Readmit(v.graphs, do)
	for _, r := range v.accounts.resources {
		r.sample(now)
		v.monitor.Reclaim(v.graphs, r, do)
	}
	v.monitor.Promote(v.graphs, do)
}

// refreshLocked brings the capacities and the guarantee up to date.
func (v *supervisor) refreshLocked() {
	v.accounts.refreshLocked()
	if lost := v.guarantor.updateLocked(v.accounts.cores); lost != nil {
		v.monitor.Outdate(lost)
	}
}

func (v *supervisor) checkLocked(a *App, now time.Time, starved error) {
	v.checkFilesLocked(a)
	var seen monitor.Progress
	p, busiest := a.exec.Progress(), 0
	if p.Plan != nil {
		a.noteOverdue(now)
		seen = monitor.Progress{Serial: p.Serial, Period: p.Plan.Period, Overdue: p.Overdue(now) > 0}
		for i := range a.tasks {
			t := &a.tasks[i]
			if t.fn == nil {
				continue
			}
			if used := t.fn.Using(); used > seen.Used {
				seen.Busiest, seen.Used, busiest = t.name, used, i
			}
			if starved != nil && t.fn.Blocked() {
				seen.Blocked, seen.Starved = t.name, starved
			}
		}
	}
	actions := v.monitor.Check(&a.watched, now, seen)
	if len(actions) > 0 && v.monitor.Runaway(seen) {
		e, w := a.event(EventOverran, nil), &p.Plan.Windows[busiest]
		e.Task, e.Resource, e.Ran, e.Cost = seen.Busiest, w.Resource.Name, seen.Used, w.Cost
		v.events.send(e)
	}
	v.doLocked(actions...)
}

// checkFilesLocked reports each file that has fallen back to a weaker way of working.
func (v *supervisor) checkFilesLocked(a *App) {
	for i := range a.tasks {
		if t := &a.tasks[i]; t.file != nil && !t.fellBack {
			if err := t.file.Fallback(); err != nil {
				e := a.event(EventFellBack, err)
				t.fellBack, e.Task, e.Resource = true, t.name, t.op.Resource().Name()
				v.events.send(e)
			}
		}
	}
}

// observe takes the record of a period, and reports whether [supervisor.review] has work
// to do. It runs on a real-time thread, so it must not block or allocate.
func (a *App) observe(r *exec.Record) bool {
	return a.watched.Record(&r.Period, r.Plan == a.exec.Plan())
}

// review acts on what a period has brought to light: a finished measurement, or too many
// strikes. The goroutine in Run or Exec calls it.
func (v *supervisor) review(a *App) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if isClosed(a.closing) || a.exec.Err() != nil {
		return
	}
	if actions := v.monitor.Review(&a.watched, func() time.Duration { return a.overheadRise(v.accounts.pool.Costs()) }); len(actions) > 0 {
		v.refreshLocked()
		v.doLocked(actions...)
	}
}

func (v *supervisor) doLocked(actions ...action) {
	for _, act := range actions {
		switch a := act.Graph.Owner; act.Kind {
		case monitor.Promote, monitor.Resize, monitor.Refit, monitor.Recharge:
			v.reserveLocked(act)
		case monitor.Report:
			v.events.send(a.event(EventMisbehaved, act.Why))
		case monitor.Demote:
			v.accounts.demoteLocked(a)
			v.events.send(a.event(EventDemoted, act.Why))
		case monitor.Reject:
			a.beginClose(act.Why)
			v.events.refuseLocked(a.event(EventRejected, act.Why))
		case monitor.Evict:
			a.beginClose(act.Why)
			v.events.send(a.event(EventEvicted, act.Why))
		}
	}
}

func (v *supervisor) reserveLocked(act action) {
	a := act.Graph.Owner
	d := a.demand
	d.costs = act.Costs
	if act.Kind == monitor.Recharge {
		// Latency is left as it was: a busy spell inflates it, and it fills no core.
		d.overhead = a.overhead(v.accounts.pool.Costs())
		d.overhead.latency = a.demand.overhead.latency
	}
	if act.Kind == monitor.Promote && isClosed(a.closing) {
		return
	}
	err := v.accounts.reserveLocked(a, d, terms{asNew: act.Kind == monitor.Promote, atOnce: act.Kind == monitor.Refit})
	if err != nil {
		v.doLocked(v.monitor.Refused(act, err)...)
		return
	}
	v.monitor.Reserved(act.Graph, d.costs, a.demand.overhead.task)
	if act.Kind == monitor.Promote || act.Kind == monitor.Resize {
		v.events.send(a.event(EventPromoted, nil))
	}
}

// forget drops an app that has closed.
func (v *supervisor) forget(a *App) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.checkFilesLocked(a) // it may have ended before a round looked
	v.monitor.Remove(&a.watched)
	v.accounts.releaseLocked(a)
}

// appsLocked returns the open apps, in order of admission.
func (v *supervisor) appsLocked() []*App {
	graphs := v.monitor.Graphs(nil)
	apps := make([]*App, len(graphs))
	for i, g := range graphs {
		apps[i] = g.Owner
	}
	return apps
}
