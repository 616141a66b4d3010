package exec

import (
	"time"

	"github.com/goirs/go-irs/internal/edf"
	"github.com/goirs/go-irs/internal/stats"
	"github.com/goirs/go-irs/sched"
)

// This file runs the executor alone in virtual time. Package scenario runs it with the rest.

var dawn = time.Unix(1e9, 0)

// A world is a virtual clock.
type world struct {
	time   time.Time
	timers edf.Queue[func()]
}

func (w *world) now() time.Time       { return w.time }
func (w *world) Disarm(t *Timer) bool { return w.timers.Remove(t) }

func (w *world) Arm(t *Timer, at time.Time) {
	w.Disarm(t)
	t.Deadline = at
	w.timers.Push(t)
}

func (w *world) at(t time.Time, fn func()) { w.Arm(&Timer{Value: fn}, t) }

func (w *world) runUntil(d time.Duration) {
	for t := w.timers.Head(); t != nil && t.Deadline.Before(dawn.Add(d)); t = w.timers.Head() {
		w.fire(t)
	}
}

func (w *world) fire(t *Timer) {
	w.Disarm(t)
	w.time = later(w.time, t.Deadline)
	t.Value()
}

// A virtualHost hands on what an executor reports.
type virtualHost struct {
	record  func(*Record)
	skipped func(int64)
	asked   *int // counts the calls of Interrupted
}

func (h *virtualHost) Interrupted() bool            { *h.asked++; return false }
func (h *virtualHost) Failed(int, error)            {}
func (h *virtualHost) Skipped(s Skip)               { h.skipped(s.Count) }
func (h *virtualHost) Draining() bool               { return false }
func (h *virtualHost) Reachable() bool              { return true }
func (h *virtualHost) Fatal(_ int, err error) error { return err }
func (h *virtualHost) Record(r *Record)             { h.record(r) }

// executorFor returns an executor of tasks whose Op and Children are set.
func (w *world) executorFor(tasks []Task, p *Plan, record func(*Record)) *Executor {
	return w.executorWith(Config{Tasks: tasks}, p, record)
}

func (w *world) executorWith(cfg Config, p *Plan, record func(*Record)) *Executor {
	for i := range cfg.Tasks {
		cfg.Tasks[i].Label, cfg.Tasks[i].Kind = new(stats.Label), Use
	}
	cfg.Host, cfg.Now = &virtualHost{record, func(int64) {}, new(int)}, w.now
	e := New(cfg)
	e.SetPlan(w.complete(p))
	return e
}

// complete gives a plan the world's clock, unless it has one.
func (w *world) complete(p *Plan) *Plan {
	if p.Clock == nil {
		p.Clock = w
	}
	return p
}

// A virtualTask takes as long as need says, on the resource that serve stands for.
type virtualTask struct {
	need  func() time.Duration
	serve func(*virtualTask)
	sched.Request
	left  time.Duration
	began time.Time
	busy  bool // its resource never idles
}

func (t *virtualTask) IdleSince(time.Time) bool { return !t.busy }

// atOnce returns a task that completes inside Start.
func atOnce() *virtualTask {
	return &virtualTask{need: func() time.Duration { return 0 }, serve: func(t *virtualTask) { t.Done() }}
}

func (t *virtualTask) Resource() sched.Resource { return nil }
func (t *virtualTask) Cost() time.Duration      { return 0 }
func (t *virtualTask) Finish() sched.Result     { return sched.Result{Began: t.began} }
func (t *virtualTask) Cancel()                  {}

func (t *virtualTask) Start(r sched.Request) {
	t.Request, t.left, t.began = r, t.need(), time.Time{}
	t.serve(t)
}
