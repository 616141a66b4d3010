package exec

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/goirs/go-irs/internal/platform"
	"github.com/goirs/go-irs/internal/transfer"
	"github.com/goirs/go-irs/sched"
)

// A foreignTask is a task of the program's own resource. It turns that code's
// panics into errors, since they would otherwise unwind a scheduler's thread.
type foreignTask struct {
	task        sched.Task
	resource    sched.Resource
	announce    func() // complete, bound once
	done        func()
	outstanding atomic.Bool
	broken      atomic.Pointer[error]
}

// A costedTask is a foreignTask that states its CPU time.
type costedTask struct {
	*foreignTask
	coster transfer.CPUCoster
}

// Foreign returns task in a form that is safe to run, whatever its code does, and that has the
// optional methods which admission asks of it.
func Foreign(task sched.Task) (_ sched.Task, err error) {
	defer platform.Recover(&err)
	f := &foreignTask{task: task, resource: task.Resource()}
	f.announce = f.complete
	if cost := task.Cost(); cost <= 0 {
		return nil, fmt.Errorf("its Cost is %v: have it return a positive duration", cost)
	}
	coster, ok := task.(transfer.CPUCoster)
	if !ok {
		return f, nil
	}
	if cost := coster.CPUCost(); cost < 0 {
		return nil, fmt.Errorf("its CPUCost is %v: have it return the CPU time of one request", cost)
	}
	return costedTask{f, coster}, nil
}

func (c costedTask) CPUCost() (cost time.Duration) {
	c.call(func() { cost = c.coster.CPUCost() })
	return max(0, cost)
}

func (f *foreignTask) Blocking() (d time.Duration) {
	if b, ok := f.task.(transfer.Blocker); ok {
		f.call(func() { d = b.Blocking() })
	}
	return d
}

func (f *foreignTask) Resource() sched.Resource { return f.resource }

// Cost is zero after a panic, which admission refuses.
func (f *foreignTask) Cost() (cost time.Duration) {
	f.call(func() { cost = f.task.Cost() })
	return cost
}

func (f *foreignTask) Start(r sched.Request) {
	f.done, r.Done = r.Done, f.announce
	f.outstanding.Store(true)
	f.call(func() { f.task.Start(r) })
}

func (f *foreignTask) Cancel() { f.call(f.task.Cancel) }

func (f *foreignTask) Finish() (r sched.Result) {
	if f.broken.Load() == nil {
		f.call(func() { r = f.task.Finish() })
	}
	if err := f.broken.Load(); err != nil {
		r.Err = *err
	}
	return r
}

// complete passes on one completion per request, however many there are.
func (f *foreignTask) complete() {
	if f.outstanding.Swap(false) {
		f.done()
	}
}

func (f *foreignTask) call(fn func()) {
	if err := platform.Protect(func() error { fn(); return nil }); err != nil {
		broken := err
		f.broken.Store(&broken)
		f.complete()
	}
}
