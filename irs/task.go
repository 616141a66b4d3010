package irs

import (
	"time"

	"github.com/goirs/go-irs/internal/cpu"
	"github.com/goirs/go-irs/internal/transfer"
	"github.com/goirs/go-irs/tpg"
)

// A task describes a step of an admitted graph to admission and to the monitor.
type task struct {
	id       int
	name     string
	kind     kind
	children []tpg.ID
	jitter   time.Duration
	yields   time.Duration
	fn       *cpu.Func // of a compute task

	ioOptions // of a read or a write

	// Under Scheduler.mu, since Change can replace them.
	binding
	backlog *transfer.Backlog // the one that the executor has been given
}

// find returns the app's task for one of its graph's.
func (a *App) find(t Task) (*task, error) {
	switch {
	case t.graph == nil || t.graph.serial != a.graph:
		return nil, (*Graph)(nil).check(t)
	case int(t.id) >= len(a.tasks):
		return nil, invalid("task %q was added after the graph was admitted: leave it out, or admit the graph again", t.name())
	}
	return &a.tasks[t.id], nil
}

// shape returns the app's tasks as a precedence graph.
func (a *App) shape(node func(*task) (tpg.Task, error)) (*tpg.Graph, error) {
	g := new(tpg.Graph)
	for i := range a.tasks {
		n, err := node(&a.tasks[i])
		if err != nil {
			return nil, taskError(a.tasks[i].name, err)
		}
		g.Add(n)
	}
	for i := range a.tasks {
		for _, child := range a.tasks[i].children {
			if err := g.Depend(child, tpg.ID(i)); err != nil {
				return nil, invalid("%w", err)
			}
		}
	}
	return g, nil
}
