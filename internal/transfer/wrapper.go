package transfer

import (
	"time"

	"github.com/goirs/go-irs/sched"
)

// A backlog hides none of its task's optional methods.

func (b *Backlog) inner() sched.Task { return *b.task.Load() }

// Resource is that of the task.
func (b *Backlog) Resource() sched.Resource { return b.inner().Resource() }

// Cost is that of the task.
func (b *Backlog) Cost() time.Duration { return b.inner().Cost() }

// CPUCost is that of the task, if it states one, and of copying a full request
// in and a share out at 4 bytes per nanosecond.
func (b *Backlog) CPUCost() time.Duration {
	cost := time.Duration(b.cfg.Size/4 + b.cfg.Average/4)
	if t, ok := b.inner().(CPUCoster); ok {
		cost += t.CPUCost()
	}
	return cost
}

// Blocking is that of the task, if it states one.
func (b *Backlog) Blocking() time.Duration {
	if t, ok := b.inner().(Blocker); ok {
		return t.Blocking()
	}
	return 0
}

// Place places the task, if it can be.
func (b *Backlog) Place(core Core) {
	if t, ok := b.inner().(Placed); ok {
		t.Place(core)
	}
}
