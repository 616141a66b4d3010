package irs

import (
	"time"

	"github.com/goirs/go-irs/internal/dsscan"
	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/internal/linkq"
	"github.com/goirs/go-irs/sched"
)

// This file runs the real executor and the real decision cores in virtual time. It
// stands in only for the threads and the hardware.

var dawn = time.Unix(1e9, 0)

// A world is a virtual clock.
type world struct {
	time   time.Time
	timers edf.Queue[func()]
}

func (w *world) now() time.Time       { return w.time }
func (w *world) disarm(t *timer) bool { return w.timers.Remove(t) }

func (w *world) arm(t *timer, at time.Time) {
	w.disarm(t)
	t.Deadline = at
	w.timers.Push(t)
}

func (w *world) at(t time.Time, fn func()) { w.arm(&timer{Value: fn}, t) }

func (w *world) runUntil(d time.Duration) {
	for t := w.timers.Head(); t != nil && t.Deadline.Before(dawn.Add(d)); t = w.timers.Head() {
		w.fire(t)
	}
}

func (w *world) fire(t *timer) {
	w.disarm(t)
	w.time = later(w.time, t.Deadline)
	t.Value()
}

// executorFor returns an executor of tasks whose op and children are set.
func (w *world) executorFor(tasks []task, p *plan, conclude func(e *executor)) *executor {
	e := &executor{clock: w, tasks: tasks, ledger: new(ledger), account: func(int64) {}, interrupted: func() bool { return false }}
	e.conclude = func(time.Time) { conclude(e) }
	for i := range tasks {
		tasks[i].label, tasks[i].kind = new(label), uses
		for _, child := range tasks[i].children {
			tasks[child].parents++
		}
	}
	e.init()
	e.latest.Store(p)
	return e
}

// A virtualTask takes as long as need says, on the resource that serve stands for.
type virtualTask struct {
	need  func() time.Duration
	serve func(*virtualTask)
	sched.Request
	left time.Duration
}

func (t *virtualTask) Resource() sched.Resource { return nil }
func (t *virtualTask) Cost() time.Duration      { return 0 }
func (t *virtualTask) Finish() sched.Result     { return sched.Result{} }
func (t *virtualTask) Cancel()                  {}

func (t *virtualTask) Start(r sched.Request) {
	t.Request, t.left = r, t.need()
	t.serve(t)
}

// virtualCore serves tasks on an edf.Core. Without preemption it switches when a task
// ends, and after each yieldEvery of its work.
func virtualCore(w *world, preemptive bool, yieldEvery time.Duration) func(*virtualTask) {
	var (
		core    edf.Core[*virtualTask]
		running *edf.Entry[*virtualTask]
		since   time.Time
		alarm   timer
	)
	alarm.Value = func() {
		if job := running; job != nil {
			running = nil
			if job.Value.left -= w.time.Sub(since); job.Value.left > 0 {
				core.Pause(job)
			} else {
				core.End(job)
				w.at(w.time, job.Value.Done)
			}
		}
		if running, since = core.Next(), w.time; running == nil {
			return
		}
		if running.Is(edf.Paused) {
			core.Resume(running)
		} else {
			core.Replace(running, running)
		}
		if preemptive {
			w.arm(&alarm, w.time.Add(running.Value.left))
		} else {
			w.arm(&alarm, w.time.Add(min(running.Value.left, yieldEvery)))
		}
	}
	return func(t *virtualTask) {
		core.Add(&edf.Entry[*virtualTask]{Value: t, Deadline: t.Deadline})
		if preemptive || running == nil {
			alarm.Value()
		}
	}
}

// virtualDisk serves tasks on a dsscan.Queue, a piece at a time, at places that
// position draws. A best-effort reader takes all the time that it is given.
func virtualDisk(w *world, capacity float64, piece time.Duration, position func() uint64) func(*virtualTask) {
	queue := dsscan.New[*virtualTask](dsscan.Config{Reserved: capacity})
	busy, retry := false, timer{}
	aim := func(r *dsscan.Request[*virtualTask]) *dsscan.Request[*virtualTask] {
		r.Position, r.Cost, r.Work = position(), min(piece, r.Owner.left), r.Owner.left
		return r
	}
	retry.Value = func() {
		if busy {
			return
		}
		r, at := queue.Pick(w.time)
		if r == nil {
			if !at.IsZero() {
				w.arm(&retry, at)
			}
			return
		}
		busy = true
		w.at(w.time.Add(r.Cost), func() {
			busy = false
			if r.Owner.left -= r.Cost; r.Owner.left > 0 {
				queue.Continue(w.time, aim(r))
			} else {
				queue.Remove(r)
				r.Owner.Done()
			}
			retry.Value()
		})
	}
	serve := func(t *virtualTask) {
		queue.Add(w.time, aim(&dsscan.Request[*virtualTask]{Owner: t, Deadline: t.Deadline}))
		retry.Value()
	}
	hog := &virtualTask{need: func() time.Duration { return piece }, serve: serve}
	hog.Start(sched.Request{Done: func() { hog.Start(hog.Request) }})
	return serve
}

// virtualLink serves tasks on a linkq.Queue of one byte per microsecond, and returns
// the time of a chunk too.
func virtualLink(w *world) (func(*virtualTask), time.Duration) {
	queue, retry := linkq.New[*virtualTask](1e6), timer{}
	retry.Value = func() {
		r, bytes, at := queue.Next(w.time)
		for ; r != nil; r, bytes, at = queue.Next(w.time) {
			if end := queue.Sent(r, bytes); r.Left == 0 {
				w.at(end, r.Owner.Done)
			}
		}
		if !at.IsZero() {
			w.arm(&retry, at)
		}
	}
	return func(t *virtualTask) {
		queue.Add(&linkq.Request[*virtualTask]{Owner: t, Deadline: t.Deadline, Left: int(t.left / time.Microsecond)}, w.time)
		retry.Value()
	}, queue.Time(queue.Chunk())
}
