package irs

import (
	"time"

	"github.com/goirs/go-irs/internal/cause"
	"github.com/goirs/go-irs/internal/cpu"
	"github.com/goirs/go-irs/internal/exec"
	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/stats"
	"github.com/goirs/go-irs/internal/transfer"
)

// This file gathers the evidence on a lost period, for package cause to judge.

// lastLoss is the verdict on a graph's latest lost period, which those behind it inherit.
type lastLoss struct {
	cause.Verdict
	task int
}

// explainMiss fills in the cause of a late period.
func (a *App) explainMiss(r *exec.Record) {
	run := &r.Runs[r.Blamed]
	m := a.evidence(r.Plan, r.Release, r.Late, r.Began)
	a.addTaskEvidence(&m, r.Blamed, run)
	if f := a.tasks[r.Blamed].function; f != nil {
		f.addCallEvidence(&m, run)
	} else {
		a.addCoreEvidence(&m, r.Began)
	}
	loss := lastLoss{a.sched.judge.Of(&m), r.Blamed}
	if r.CatchingUp && (m.Began >= m.Delay || loss.Cause == cause.Unknown) {
		loss.Verdict = a.inherited(r.Behind)
		if r.Runs[a.lastLoss.task].Ran {
			loss.task = a.lastLoss.task
		}
	}
	a.lastLoss, r.Verdict, r.Blamed = loss, loss.Verdict, loss.task
}

// explainLateAlarm says why releases were skipped while the graph was waiting for the first.
func (a *App) explainLateAlarm(s *exec.Skip) cause.Verdict {
	m := a.evidence(s.Plan, s.From, s.Late(), s.Seen.Sub(s.From))
	a.addCoreEvidence(&m, m.Began)
	return a.sched.judge.Of(&m)
}

// explainOverdue fills in the cause of a period whose task is still running, on any goroutine.
func (a *App) explainOverdue(o *stats.Miss, task int, p *exec.Plan) {
	f := a.tasks[task].fn
	if f != nil {
		o.Blamed.Used = f.Using()
	}
	m := a.evidence(p, o.Release, o.Late, 0)
	a.addTaskEvidence(&m, task, &o.Blamed)
	m.MaySleep = f != nil
	if f != nil && f.Blocked() {
		m.Slept = m.Delay
	}
	o.Verdict = a.sched.judge.Of(&m)
}

func (a *App) inherited(behind exec.Behind) cause.Verdict {
	if behind == exec.BehindCaller {
		return cause.Verdict{Cause: cause.Caller}
	}
	return a.lastLoss.Verdict
}

func (a *App) evidence(p *exec.Plan, release time.Time, late, began time.Duration) cause.Miss {
	home, _ := p.Clock.(*cpu.Core)
	return cause.Miss{
		Since: release, Late: late, Began: began, Unreserved: p.State != exec.Reserved,
		Preemptive: a.sched.pool.Fallback() == nil, Contested: home != nil && home.Taken() > 0,
	}
}

// addCoreEvidence adds who had the graph's core for a time from the release.
func (a *App) addCoreEvidence(m *cause.Miss, length time.Duration) {
	for i := range a.tasks {
		if f := a.tasks[i].function; f != nil {
			f.addRivals(m, 0, length)
			return
		}
	}
}

func (f *function) addRivals(m *cause.Miss, from, to time.Duration) {
	r := f.cpu.Rivals(m.Since.Add(from), m.Since.Add(to))
	m.Yielded, m.Overrun, m.Rival = r.Used, r.Overrun, r.Longest
}

// addTaskEvidence adds what may be asked of a task at any time.
func (a *App) addTaskEvidence(m *cause.Miss, task int, run *stats.Run) {
	ready := max(run.Ready, m.Began)
	m.Delay = max(0, run.Ended-ready-min(run.Used, run.Cost))
	switch t := &a.tasks[task]; t.kind {
	case computes:
		if run.Cost > 0 {
			m.Excess = max(0, run.Used-run.Cost)
		}
	case uses: // the request was in the resource's hands throughout
		m.Stalled = m.Delay
	default:
		end := a.exec.Endpoint(task)
		m.Stalled, m.OnPeer = max(0, run.Used-run.Cost), end.Stream
		if w, ok := end.Op.(transfer.Witness); ok {
			m.Stalled = w.Stalled(m.Since.Add(ready))
		}
	}
}

// addCallEvidence adds what the function's last call, which has ended, found out.
func (f *function) addCallEvidence(m *cause.Miss, run *stats.Run) {
	offCPU := max(0, run.Ended-run.Began-run.Used)
	switch {
	case !f.slept:
		f.addRivals(m, run.Ready, run.Ended)
	case m.Preemptive && !m.Unreserved: // others had the core because it slept, and not the reverse
		f.addRivals(m, run.Ready, run.Began)
		m.Slept = offCPU
	default:
		f.addRivals(m, run.Ready, run.Ended)
		m.Slept = offCPU - m.Yielded
	}
	m.MaySleep, f.watched = !f.watched && 2*offCPU >= m.Delay, true
	if f.lock.Length > 0 { // the kernel may spin for a lock, which is no overrun
		m.Locked, m.Holder, m.Excess = f.lock.Length, holderOf(f.lock), max(0, m.Excess-f.lock.Length)
	}
}

// holderOf names the task or the goroutine that a thread has waited for.
func holderOf(w platform.LockWait) string {
	if j, ok := w.Holder.(*exec.Job); ok {
		return *j.Host().(*host).tasks[j.Task()].fn.Name()
	}
	return w.Function()
}
